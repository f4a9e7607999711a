//! The compressed sample: standardised columns, axes, and their products.

use rayon::prelude::*;

use super::{chunks, Axis, Cell, Data, Products, CHUNK};
use crate::linalg::{add_scaled, as_matrix, column, Matrix};
use crate::runtime::checkpoint;
use crate::{limits, Error, Result};

/// A column, read as `(value - centre) / scale` so that it has unit norm.
#[derive(Clone)]
pub struct Column<'a> {
    /// `None` for the column of ones.
    values: Option<&'a [f64]>,
    pub centre: f64,
    pub scale: f64,
}

impl<'a> Column<'a> {
    fn new(values: &'a [f64], data: &Data, total_weight: f64, centred: bool) -> Self {
        let weighted_sum = |term: &dyn Fn(&mut [f64])| -> f64 {
            let mut buffer = [0.0; CHUNK];
            let chunk_sum = |rows: std::ops::Range<usize>| {
                let buffer = &mut buffer[..rows.len()];
                buffer.copy_from_slice(&values[rows.clone()]);
                term(buffer);
                let weights = data.weights.map_or(&[1.0; CHUNK][..], |w| &w[rows]);
                crate::linalg::dot(buffer, weights)
            };
            chunks(values.len(), CHUNK).map(chunk_sum).sum()
        };
        // Summing deviations from one value makes a constant column exactly zero.
        let first = values[0];
        let shift = |chunk: &mut [f64]| chunk.iter_mut().for_each(|v| *v -= first);
        let centre = match centred {
            true => first + weighted_sum(&shift) / total_weight,
            false => 0.0,
        };
        let square = |chunk: &mut [f64]| chunk.iter_mut().for_each(|v| *v = (*v - centre).powi(2));
        let norm = weighted_sum(&square).sqrt();
        Self {
            values: Some(values),
            centre,
            scale: if norm > 0.0 { norm } else { 1.0 },
        }
    }

    /// The standardised value in one row.
    #[inline(always)]
    pub fn value(&self, row: usize) -> f64 {
        (self.values.map_or(1.0, |values| values[row]) - self.centre) / self.scale
    }

    /// Writes the standardised values from row `start` on.
    #[inline(always)]
    pub fn fill(&self, start: usize, target: &mut [f64]) {
        let inverse = 1.0 / self.scale;
        match self.values {
            None => target.fill(inverse),
            Some(values) => {
                for (target, value) in target.iter_mut().zip(&values[start..]) {
                    *target = (value - self.centre) * inverse;
                }
            }
        }
    }
}

/// All that the fits and tests need from the rows.
pub struct Frame<'a> {
    pub data: &'a Data<'a>,
    /// The ones, then the parametric columns, then the response.
    pub columns: Vec<Column<'a>>,
    pub axes: Vec<Axis<'a>>,
    pub products: Products,
}

impl<'a> Frame<'a> {
    /// Compresses `data` on the given cells of each covariate. Columns are
    /// `centred` when every model to be fitted has an intercept.
    pub fn new(data: &'a Data<'a>, cells: Vec<Vec<Cell>>, centred: bool) -> Result<Self> {
        check_size(data, &cells)?;
        let total_weight = data.weights.map_or(data.rows() as f64, |w| w.iter().sum());
        let mut columns = vec![Column {
            values: None,
            centre: 0.0,
            scale: total_weight.sqrt(),
        }];
        let vectors = data.columns.par_iter().chain([&data.response]);
        let (standardised, mut axes): (Vec<_>, Vec<_>) = rayon::join(
            || {
                vectors
                    .map(|values| Column::new(values, data, total_weight, centred))
                    .collect()
            },
            || {
                (data.covariates.par_iter().zip(cells))
                    .map(|(&covariate, cells)| {
                        checkpoint();
                        Axis::new(covariate, cells)
                    })
                    .collect()
            },
        );
        columns.extend(standardised);
        let products = Products::new(&columns, &axes, data.weights, data.rows());
        (axes.par_iter_mut().enumerate())
            .for_each(|(index, axis)| axis.place_nodes(products.moments(index)));
        crate::error::require(
            axes.iter().all(|axis| !axis.measure.nodes.is_empty()),
            "The weights or a `by` variable are too close to zero.",
        )?;
        Ok(Self {
            data,
            columns,
            axes,
            products,
        })
    }

    /// Moves to new `cells` on the axes that are `changed`, and reads the rows
    /// again for those alone.
    pub fn recut(&mut self, cells: Vec<Vec<Cell>>, changed: &[bool]) -> Result<()> {
        check_size(self.data, &cells)?;
        let axes = self.axes.par_iter_mut().zip(cells).zip(changed);
        axes.filter(|(_, &changed)| changed)
            .for_each(|((axis, cells), _)| *axis = Axis::new(axis.covariate, cells));
        self.products
            .update(&self.columns, &self.axes, self.data.weights, changed);
        for (index, axis) in self
            .axes
            .iter_mut()
            .enumerate()
            .filter(|(index, _)| changed[*index])
        {
            axis.place_nodes(self.products.moments(index));
        }
        Ok(())
    }

    /// The position of the response among the columns.
    pub fn response(&self) -> usize {
        self.columns.len() - 1
    }

    /// The products under other row weights, on the same cells.
    pub fn reweighted(&self, weights: &[f64]) -> Products {
        Products::new(&self.columns, &self.axes, Some(weights), weights.len())
    }

    /// The frame of a subsample, given as row weights that may be zero. It
    /// keeps this frame's cells and column scaling.
    pub fn subsample(&self, weights: &[f64]) -> Self {
        let (products, mut axes) = (self.reweighted(weights), self.axes.clone());
        for (index, axis) in axes.iter_mut().enumerate() {
            axis.place_nodes(products.moments(index));
        }
        Self {
            data: self.data,
            columns: self.columns.clone(),
            axes,
            products,
        }
    }

    /// The node values on `axis` of a sum of columns with these `factors` and
    /// of `functions` (coefficients) on the other axes.
    pub fn project(&self, axis: usize, factors: &[f64], functions: &[Vec<f64>]) -> Vec<f64> {
        let mut sums = Matrix::zeros(self.axes[axis].size(), 1);
        for (j, &factor) in factors.iter().enumerate() {
            let with_column = column(self.products.mixed(axis), j);
            add_scaled(sums.as_mut_slice(), factor, with_column);
        }
        for (other, function) in functions.iter().enumerate() {
            if other != axis {
                sums += self.products.apply(axis, other, &as_matrix(function));
            }
        }
        self.axes[axis].project(sums.as_slice())
    }

    /// The `count` rows, in order, that have the least company: those in the
    /// lightest cells or with the most extreme columns. A fit leans on them, so
    /// no central limit covers their errors.
    pub fn exposed_rows(&self, count: usize) -> Vec<usize> {
        let lightness: Vec<Vec<f64>> = (0..self.axes.len())
            .map(|axis| {
                self.products
                    .moments(axis)
                    .iter()
                    .map(|sums| 1.0 / sums[0])
                    .collect()
            })
            .collect();
        let mut best: Vec<(f64, usize)> = Vec::new();
        let mut threshold = f64::NEG_INFINITY;
        let mut trim = |best: &mut Vec<(f64, usize)>| {
            if best.len() > count {
                let (_, next, _) = best.select_nth_unstable_by(count, |a, b| b.0.total_cmp(&a.0));
                threshold = next.0;
                best.truncate(count);
            }
            threshold
        };
        for rows in chunks(self.data.rows(), CHUNK) {
            let (mut exposure, mut buffer) = (vec![0.0; rows.len()], vec![0.0; rows.len()]);
            for column in &self.columns[1..self.response()] {
                column.fill(rows.start, &mut buffer);
                (exposure.iter_mut().zip(&buffer)).for_each(|(sum, value)| *sum += value * value);
            }
            for (axis, lightness) in self.axes.iter().zip(&lightness) {
                for (row, sum) in rows.clone().zip(&mut exposure) {
                    let by = axis.covariate.multiplier(row);
                    *sum += by * by * lightness[axis.cell_of_row[row] as usize];
                }
            }
            let threshold = trim(&mut best);
            best.extend(
                exposure
                    .into_iter()
                    .zip(rows)
                    .filter(|(value, _)| *value > threshold),
            );
        }
        trim(&mut best);
        let mut rows: Vec<usize> = best.into_iter().map(|(_, row)| row).collect();
        rows.sort_unstable();
        rows
    }

    /// Adds a sum of columns to `target`, which starts at row `start`.
    pub fn add_columns(&self, factors: &[f64], start: usize, target: &mut [f64]) {
        let mut buffer = vec![0.0; target.len()];
        for (column, &factor) in self.columns.iter().zip(factors) {
            if factor != 0.0 {
                column.fill(start, &mut buffer);
                add_scaled(target, factor, &buffer);
            }
        }
    }

    /// A sum of columns and of `functions` on the axes, in every row.
    pub fn combine(&self, factors: &[f64], functions: &[Vec<f64>]) -> Vec<f64> {
        let mut result = vec![0.0; self.data.rows()];
        let pieces = result.par_chunks_mut(CHUNK).enumerate();
        pieces.for_each(|(index, target)| {
            checkpoint();
            self.add_columns(factors, index * CHUNK, target);
            for (axis, function) in self.axes.iter().zip(functions) {
                axis.add_function(function, index * CHUNK, target);
            }
        });
        result
    }
}

fn check_size(data: &Data, cells: &[Vec<Cell>]) -> Result<()> {
    if data.columns.len() >= limits::BASIS {
        return Err(Error::BasisTooLarge {
            needed: data.columns.len() + 1,
            limit: limits::BASIS,
        });
    }
    let pairs: usize = super::products::pairs(cells.len())
        .map(|(a, b)| (cells[a].len() * cells[b].len()).min(data.rows()))
        .sum();
    let total_cells: usize = cells.iter().map(Vec::len).sum();
    crate::error::require(
        pairs <= limits::CELL_PAIRS && total_cells <= 4 * limits::BASIS,
        "The bandwidths are too small for this many terms: the model would pass the limit on \
         memory. Use larger bandwidths or fewer terms.",
    )
}
