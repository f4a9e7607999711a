//! A design's columns in chosen rows.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::{places_among, Design};
use crate::frame::{Combination, Frame, Products};
use crate::likelihood::{Hazards, RiskMeans};
use crate::linalg::{
    add_scaled, block_product, column, column_mut, leading_product, nonzeros, product, select,
    side_by_side, Matrix, Quartet, SparseRow,
};
use crate::runtime::{checkpoint, once};

/// Some design columns, as combinations of the raw functions.
#[derive(Clone, Serialize, Deserialize)]
pub struct RowColumns {
    /// They fall into runs: one for the frame's columns, and one for each source.
    runs: Vec<Run>,
    /// The position of each among the runs' columns.
    order: Vec<usize>,
    /// For each raw function, its run.
    run_of: Vec<u16>,
    /// What is taken from the rows of each absorbed level (a column).
    absorbed: Option<Matrix>,
    /// The same for the risk sets, once it has been needed.
    #[serde(skip)]
    risk_means: Arc<OnceLock<RiskMeans>>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Run {
    /// The first of its raw functions, and of its columns.
    raw: usize,
    first: usize,
    /// Columns by raw functions.
    transposed: Matrix,
}

/// Evaluates chosen design columns, times the root of the weight and whitened.
pub struct RowReader<'a> {
    pub frame: &'a Frame<'a>,
    pub columns: RowColumns,
}

/// Evaluates some combinations of a reader's first columns.
pub struct Through<'a> {
    map: &'a Matrix,
    /// Their own reader, if a row has far fewer raw functions than columns.
    reader: Option<RowReader<'a>>,
}

impl Through<'_> {
    /// A column for each of `rows`, in which the reader's columns have these `values`.
    pub fn read(&self, rows: &[usize], values: &Matrix) -> Matrix {
        (self.reader.as_ref())
            .map_or_else(|| leading_product(self.map, values), |own| own.read(rows))
    }
}

impl<'a> RowReader<'a> {
    pub fn new(design: &'a Design<'a>, columns: &[usize]) -> Self {
        Self::with_fractions(design, columns, &design.frame.whitening_fractions())
    }

    /// The same, taking these `fractions` of each absorbed level's sums from its rows.
    pub fn with_fractions(design: &'a Design<'a>, columns: &[usize], fractions: &[f64]) -> Self {
        let frame = design.frame;
        let identity = Matrix::identity(frame.columns.len(), frame.columns.len());
        let sources = (0..frame.sample.sources()).map(|s| (frame.span(s).start, design.raw(s)));
        let (mut runs, mut run_of) = (Vec::<Run>::new(), Vec::new());
        let (mut order, mut first) = (vec![0; columns.len()], 0);
        for (raw, (start, coefficients)) in [(0, (0, &identity))].into_iter().chain(sources) {
            let own = start..start + coefficients.ncols();
            // The frame's own columns are all read.
            let mut chosen: Vec<usize> = own.clone().filter(|_| runs.is_empty()).collect();
            for (k, column) in columns.iter().enumerate().filter(|(_, c)| own.contains(c)) {
                order[k] = first + places_among(&mut chosen, &[column - start])[0];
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
            let mut taken = Matrix::zeros(first, fractions.len());
            for run in &runs {
                let own = sums.rows(run.raw, run.transposed.ncols()).into_owned();
                let part = product(&run.transposed, &own);
                taken.rows_mut(run.first, part.nrows()).copy_from(&part);
            }
            (taken.column_iter_mut().zip(fractions))
                .for_each(|(mut level, fraction)| level *= *fraction);
            taken
        });
        let chosen = RowColumns {
            runs,
            order,
            run_of,
            absorbed,
            risk_means: Arc::default(),
        };
        Self {
            frame,
            columns: chosen,
        }
    }

    /// For the combinations (rows) in a `map`, which are to be read in this many `rows`.
    pub fn through(&self, map: &'a Matrix, rows: usize) -> Through<'a> {
        let (frame, mut entries) = (self.frame, SparseRow::new());
        if rows > 2 * frame.raw_size() {
            frame.push_row(0, 1.0, &mut entries);
        }
        let copies = if frame.sample.correlation.is_some() {
            6
        } else {
            3
        };
        let is_sparse = !entries.is_empty() && 4 * copies * entries.len() < map.ncols();
        Through {
            map,
            reader: is_sparse.then(|| Self {
                frame,
                columns: self.columns.combined(map),
            }),
        }
    }

    /// What is taken from each absorbed level (a column), if there are any.
    pub fn absorbed(&self) -> Option<Matrix> {
        Some(
            self.columns
                .absorbed
                .as_ref()?
                .select_rows(&self.columns.order),
        )
    }

    /// The number of columns.
    pub fn size(&self) -> usize {
        self.columns.size()
    }

    /// The columns' inner products under the weights of `products`, which are not whitened.
    pub fn gram(&self, products: &Products) -> Matrix {
        let RowColumns { runs, order, .. } = &self.columns;
        let functions: Vec<Matrix> = runs[1..]
            .iter()
            .map(|run| run.transposed.transpose())
            .collect();
        let gram = self
            .frame
            .gram(products, &functions.iter().collect::<Vec<_>>(), |_| None);
        select(&gram, order, order)
    }

    /// The sample's hazards, if it has any, and the columns' means over their risk sets.
    fn risk_means(&self) -> Option<(&Hazards, &RiskMeans)> {
        let (frame, columns, hazards) = (self.frame, &self.columns, self.frame.sample.hazards?);
        let map = |raw: &[f64], target: &mut [f64]| {
            let mut all = vec![0.0; columns.width()];
            let entries = raw
                .iter()
                .enumerate()
                .map(|(k, &value)| Quartet::single(k, value));
            columns.add_raw(&entries.collect::<SparseRow>(), &mut all);
            columns.pick(&all, target);
        };
        let fill = |row: usize, entries: &mut SparseRow| frame.push_at_risk(hazards, row, entries);
        let means = || RiskMeans::new(hazards, (frame.raw_size(), self.size()), fill, map);
        Some((hazards, once(&columns.risk_means, means)))
    }

    /// Adds what the scores of some `rows` have beyond their columns times their residuals.
    pub fn add_events(&self, rows: &[usize], scores: &mut [f64]) {
        if let Some((hazards, means)) = self.risk_means() {
            rows.iter()
                .for_each(|&row| means.add_event(hazards, row, scores));
        }
    }

    /// A column for each of `rows`.
    pub fn read(&self, rows: &[usize]) -> Matrix {
        let mut values = read_rows(self.frame, &self.columns, rows);
        if let Some((hazards, means)) = self.risk_means() {
            for (k, &row) in rows.iter().enumerate() {
                means.add_average(
                    hazards,
                    row,
                    -self.frame.sample.weight(row).sqrt(),
                    column_mut(&mut values, k),
                );
            }
        }
        values
    }

    /// The sum over some `rows` of the columns times each of the `factors`, as columns.
    pub fn sum(&self, factors: &[impl AsRef<[f64]>], rows: &[usize]) -> Matrix {
        let mut sums = Matrix::zeros(self.size(), factors.len());
        for rows in rows.chunks(256) {
            checkpoint();
            let values = self.read(rows);
            for (j, factors) in factors.iter().enumerate() {
                for (k, &row) in rows.iter().enumerate() {
                    add_scaled(
                        column_mut(&mut sums, j),
                        factors.as_ref()[row],
                        column(&values, k),
                    );
                }
            }
        }
        sums
    }
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn read_rows(frame: &Frame, reader: &RowColumns, rows: &[usize]) -> Matrix {
    let mut result = Matrix::zeros(reader.order.len(), rows.len());
    let mut all = vec![0.0; reader.width()];
    let mut entries = SparseRow::new();
    let is_read =
        |source: usize| (reader.runs.get(source + 1)).is_none_or(|run| run.transposed.nrows() > 0);
    let absorbed = reader.absorbed.as_ref().zip(frame.absorbed_levels());
    for (index, &row) in rows.iter().enumerate() {
        entries.clear();
        frame.push_blend(frame.innovation(row), is_read, &mut entries);
        all.fill(0.0);
        reader.add_raw(&entries, &mut all);
        if let Some((taken, (tensor, (codes, _)))) = absorbed {
            let loading = frame.sample.weight(row).sqrt() * tensor.multiplier(row);
            add_scaled(&mut all, -loading, column(taken, codes[row]));
        }
        reader.pick(&all, column_mut(&mut result, index));
    }
    result
}

impl RowColumns {
    pub fn size(&self) -> usize {
        self.order.len()
    }

    /// Some `combinations` of a frame's raw functions. They can only be read in rows.
    pub fn of(frame: &Frame, combinations: &[Combination]) -> Self {
        let raw = |each: &Combination| [each.factors.clone(), each.functions.concat()].concat();
        let values = combinations.iter().flat_map(raw).collect();
        let transposed = Matrix::from_vec(frame.raw_size(), combinations.len(), values).transpose();
        let levels = |level: usize| combinations.iter().map(move |each| each.levels[level]);
        let absorbed = frame.absorption().map(|(_, masses, _)| {
            Matrix::from_iterator(
                combinations.len(),
                masses.len(),
                (0..masses.len()).flat_map(levels),
            )
        });
        Self::of_one_run(transposed, absorbed)
    }

    fn of_one_run(transposed: Matrix, absorbed: Option<Matrix>) -> Self {
        Self {
            order: (0..transposed.nrows()).collect(),
            run_of: vec![0; transposed.ncols()],
            runs: vec![Run {
                raw: 0,
                first: 0,
                transposed,
            }],
            absorbed,
            risk_means: Arc::default(),
        }
    }

    /// Some combinations (rows) of the first of them, in one run. They can only be read in rows.
    fn combined(&self, map: &Matrix) -> Self {
        let (count, mut spread) = (map.nrows(), Matrix::zeros(map.nrows(), self.width()));
        for (k, &place) in self.order[..map.ncols()].iter().enumerate() {
            add_scaled(column_mut(&mut spread, place), 1.0, column(map, k));
        }
        let of_run = |run: &Run| {
            block_product(
                &spread,
                0..count,
                run.first..run.first + run.transposed.nrows(),
                &run.transposed,
            )
        };
        let transposed = side_by_side(
            count,
            self.runs.iter().map(of_run).collect::<Vec<_>>().iter(),
        );
        Self::of_one_run(
            transposed,
            self.absorbed.as_ref().map(|taken| product(&spread, taken)),
        )
    }

    /// The number of the runs' columns.
    fn width(&self) -> usize {
        self.runs.iter().map(|run| run.transposed.nrows()).sum()
    }

    /// Adds to `all` of those their values at some `raw` functions' values.
    #[inline(always)]
    fn add_raw(&self, raw: &[Quartet], all: &mut [f64]) {
        for quartet in raw {
            let run = &self.runs[self.run_of[quartet.first] as usize];
            let (size, first) = (run.transposed.nrows(), quartet.first - run.raw);
            let target = &mut all[run.first..][..size];
            let values = |k: usize| column(&run.transposed, k);
            match quartet.values {
                [p, q, r, s]
                    if first + 4 <= run.transposed.ncols()
                        && (q != 0.0 || r != 0.0 || s != 0.0) =>
                {
                    let [a, b, c, d] = [0, 1, 2, 3].map(|k| &values(first + k)[..size]);
                    for (i, sum) in target.iter_mut().enumerate() {
                        *sum += (p * a[i] + q * b[i]) + (r * c[i] + s * d[i]);
                    }
                }
                _ => nonzeros(std::slice::from_ref(quartet))
                    .for_each(|(k, value)| add_scaled(target, value, values(k - run.raw))),
            }
        }
    }

    /// Writes the chosen among `all` the runs' columns.
    #[inline(always)]
    fn pick(&self, all: &[f64], target: &mut [f64]) {
        (target.iter_mut().zip(&self.order)).for_each(|(target, &source)| *target = all[source]);
    }

    /// A reader of these on a frame with the raw functions that they were chosen on.
    pub fn on<'a>(&self, frame: &'a Frame<'a>) -> RowReader<'a> {
        RowReader {
            frame,
            columns: self.clone(),
        }
    }
}
