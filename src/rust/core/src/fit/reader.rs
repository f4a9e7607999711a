//! A design's columns in chosen rows.

use super::Design;
use crate::linalg::{add_scaled, column, column_mut, cross, Matrix};
use crate::rows::Entries;

/// Evaluates chosen design columns, times the root of the weight and whitened.
pub struct RowReader<'a> {
    design: &'a Design<'a>,
    /// The chosen columns fall into runs that belong to one source each.
    runs: Vec<Run>,
    /// The position of each chosen column among the runs' columns.
    order: Vec<usize>,
    /// For each raw function, its run.
    run_of: Vec<u16>,
    /// What is taken from the rows of each absorbed level (a column).
    absorbed: Option<Matrix>,
}

struct Run {
    /// The first of its raw functions, and of its columns.
    raw: usize,
    first: usize,
    /// Columns by raw functions.
    transposed: Matrix,
}

impl<'a> RowReader<'a> {
    pub fn new(design: &'a Design<'a>, columns: &[usize]) -> Self {
        Self::with_shares(design, columns, &design.frame.whitening_shares())
    }

    /// The same, taking these `shares` of each absorbed level's sums from its rows.
    pub fn with_shares(design: &'a Design<'a>, columns: &[usize], shares: &[f64]) -> Self {
        let frame = design.frame;
        let identity = Matrix::identity(frame.columns.len(), frame.columns.len());
        let sources = (0..frame.data.sources()).map(|s| (frame.span(s).start, design.raw(s)));
        let (mut runs, mut run_of) = (Vec::<Run>::new(), Vec::new());
        let (mut order, mut first) = (vec![0; columns.len()], 0);
        for (raw, (start, coefficients)) in [(0, (0, &identity))].into_iter().chain(sources) {
            let own = start..start + coefficients.ncols();
            let mut chosen = Vec::new();
            for (k, column) in columns.iter().enumerate().filter(|(_, c)| own.contains(c)) {
                order[k] = first + chosen.len();
                chosen.push(column - start);
            }
            run_of.resize(raw + coefficients.nrows(), runs.len() as u16);
            let transposed = coefficients.select_columns(&chosen).transpose();
            runs.push(Run {
                raw,
                first,
                transposed,
            });
            first += chosen.len();
        }
        let absorbed = frame.absorption().map(|(sums, _, _)| {
            let mut taken = Matrix::zeros(columns.len(), shares.len());
            for run in &runs {
                let own = sums.rows(run.raw, run.transposed.ncols()).into_owned();
                let part = cross(&run.transposed.transpose(), &own);
                taken.rows_mut(run.first, part.nrows()).copy_from(&part);
            }
            (taken.column_iter_mut().zip(shares)).for_each(|(mut level, share)| level *= *share);
            taken
        });
        Self {
            design,
            runs,
            order,
            run_of,
            absorbed,
        }
    }

    /// What is taken from each absorbed level (a column), if there are any.
    pub fn absorbed(&self) -> Option<Matrix> {
        Some(self.absorbed.as_ref()?.select_rows(&self.order))
    }

    /// A column for each of `rows`.
    pub fn read(&self, rows: &[usize]) -> Matrix {
        read_rows(self, rows)
    }

    /// For each cluster, the sum over its rows of the columns times `factors`.
    pub fn sums(&self, factors: &[f64], clusters: &[Vec<usize>]) -> Matrix {
        let mut sums = Matrix::zeros(self.order.len(), clusters.len());
        for (index, members) in clusters.iter().enumerate() {
            for rows in members.chunks(1024) {
                crate::runtime::checkpoint();
                let values = self.read(rows);
                for (k, &row) in rows.iter().enumerate() {
                    add_scaled(
                        column_mut(&mut sums, index),
                        factors[row],
                        column(&values, k),
                    );
                }
            }
        }
        sums
    }
}

#[rustversion::attr(
    since(1.89),
    multiversion::multiversion(targets("x86_64+avx512f", "x86_64+avx2"))
)]
fn read_rows(reader: &RowReader, rows: &[usize]) -> Matrix {
    let frame = reader.design.frame;
    let mut result = Matrix::zeros(reader.order.len(), rows.len());
    let (mut all, mut entries) = (vec![0.0; reader.order.len()], Entries::new());
    let absorbed = reader.absorbed.as_ref().zip(frame.absorbed_levels());
    for (index, &row) in rows.iter().enumerate() {
        let lag = (frame.data.dependence).and_then(|d| d.lag(row, frame.parameter));
        let scale = lag.map_or(1.0, |(_, r)| 1.0 / (1.0 - r * r).sqrt());
        entries.clear();
        frame.push_difference(row, lag, scale, &mut entries);
        all.fill(0.0);
        for &(raw, value) in &entries {
            let run = &reader.runs[reader.run_of[raw] as usize];
            add_scaled(
                &mut all[run.first..],
                value,
                column(&run.transposed, raw - run.raw),
            );
        }
        if let Some((taken, (tensor, (codes, _)))) = absorbed {
            let loading = frame.data.weight(row).sqrt() * tensor.multiplier(row);
            add_scaled(&mut all, -loading, column(taken, codes[row]));
        }
        for (target, &source) in column_mut(&mut result, index).iter_mut().zip(&reader.order) {
            *target = all[source];
        }
    }
    result
}
