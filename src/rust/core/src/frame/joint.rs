//! The sums that the tables of cells cannot hold: those of tensors, and all of
//! them when the errors are dependent.
//!
//! The *raw functions* are the frame's columns, then each axis's powers, then
//! each tensor's grid. Few of them are not zero in any one row.

use std::ops::Range;

use super::outer::{add_mirror, RowProducts};
use super::{chunks, Frame, Joint, Lagged, Whitening, CHUNK, ORDER};
use crate::linalg::{column_mut, Matrix};
use crate::sample::{Additive, Correlation};
use crate::{Error, Result};

/// Raw functions, by their numbers, and their values.
pub type Entries = Vec<(usize, f64)>;

impl Frame<'_> {
    /// The numbers of a source's raw functions.
    pub fn span(&self, source: usize) -> Range<usize> {
        self.starts[source]..self.starts[source + 1]
    }

    /// The number of raw functions.
    pub fn raw_size(&self) -> usize {
        self.starts[self.starts.len() - 1]
    }

    /// Appends the raw functions in one row, times `factor`.
    #[inline]
    pub fn push_row(&self, row: usize, factor: f64, entries: &mut Entries) {
        self.push_some(row, factor, &|_| true, entries);
    }

    /// The same, but only the columns and the sources that are `wanted`.
    #[inline]
    fn push_some(
        &self,
        row: usize,
        factor: f64,
        wanted: &impl Fn(usize) -> bool,
        entries: &mut Entries,
    ) {
        let values = self.columns.iter().map(|column| factor * column.value(row));
        entries.extend(values.enumerate());
        for (source, (axis, start)) in self.axes.iter().zip(&self.starts).enumerate() {
            let mut power = factor * axis.covariate.multiplier(row);
            if power != 0.0 && wanted(source) {
                let (cell, u) = axis.place(row);
                entries.extend((start + ORDER * cell..).take(ORDER).map(|k| {
                    let value = power;
                    power *= u;
                    (k, value)
                }));
            }
        }
        for (source, tensor_axes) in (self.axes.len()..).zip(&self.tensors) {
            if self.sample.absorbed() != Some(source) && wanted(source) {
                (tensor_axes.grid).push_row(
                    tensor_axes.tensor,
                    row,
                    (self.starts[source], factor),
                    entries,
                );
            }
        }
    }

    /// Appends a row less `lag` times another, each times the root of its weight.
    pub fn push_difference(
        &self,
        row: usize,
        lag: Option<(usize, f64)>,
        scale: f64,
        entries: &mut Entries,
    ) {
        self.push_sources(row, lag, scale, &|_| true, entries);
    }

    /// The same, but only the columns and the sources that are `wanted`.
    pub fn push_sources(
        &self,
        row: usize,
        lag: Option<(usize, f64)>,
        scale: f64,
        wanted: &impl Fn(usize) -> bool,
        entries: &mut Entries,
    ) {
        self.push_some(row, scale * self.sample.weight(row).sqrt(), wanted, entries);
        if let Some((previous, factor)) = lag.filter(|lag| lag.1 != 0.0) {
            let own = entries.len();
            let factor = -scale * factor * self.sample.weight(previous).sqrt();
            self.push_some(previous, factor, wanted, entries);
            // The columns come first in both rows.
            for k in 0..self.columns.len() {
                entries[k].1 += entries[own + k].1;
            }
            entries.drain(own..own + self.columns.len());
        }
    }

    /// Sums the products of the entries that `fill` gives for each row.
    pub(crate) fn accumulate(
        &self,
        first: usize,
        fill: impl Fn(usize, &mut Entries) + Sync,
    ) -> Matrix {
        let (rows, size) = (self.sample.rows(), self.raw_size());
        let sum = |range: Range<usize>| {
            let mut sums = RowProducts::new(Matrix::zeros(size, size - first), false);
            for row in chunks(range.len(), CHUNK).flatten() {
                sums.add(|entries| fill(range.start + row, entries));
            }
            sums.finish()
        };
        // The split depends on the sizes alone, so threads cannot change a sum.
        let mut sums = match rows > 2 * size {
            true => {
                let (mut sums, other) = rayon::join(|| sum(0..rows / 2), || sum(rows / 2..rows));
                sums.add(other);
                sums
            }
            false => sum(0..rows),
        };
        add_mirror(&mut sums);
        sums
    }

    /// The plain sums of the tensors under the given weights, if there are any.
    pub(crate) fn tensor_sums(&self, weights: Option<&[f64]>) -> Option<Joint> {
        let first = self.starts[self.axes.len()];
        (first < self.raw_size()).then(|| Joint {
            first,
            sums: self.accumulate(first, |row, entries| {
                self.push_row(row, weights.map_or(1.0, |w| w[row].sqrt()), entries)
            }),
            log_determinant: 0.0,
            plain: Matrix::zeros(0, 0),
            whitening: Whitening::None,
        })
    }

    pub(crate) fn check_joint_size(&self) -> Result<()> {
        let (size, sample) = (self.raw_size(), self.sample);
        let width = size
            - sample
                .correlation
                .map_or(self.starts[self.axes.len()], |_| 0);
        let levels = (sample.absorbed()).and_then(|source| sample.tensor(source)?.levels());
        let needed = size * width.max(levels.map_or(0, |levels| levels.1 / 4));
        if needed > crate::limits::JOINT_SUMS {
            return Err(Error::TooManySums { needed });
        }
        crate::limits::reserve(8 * needed)
    }

    /// The sums that the model needs beyond the tables, before any whitening.
    pub(crate) fn joint_sums(&self) -> Option<Joint> {
        let (size, sample) = (self.raw_size(), self.sample);
        let (plain, whitening) = match sample.correlation {
            None => return self.tensor_sums(sample.weights),
            Some(Correlation::Serial { previous, gaps }) => {
                // Rows that are costly to read again are summed for every gap.
                let mut summed = if sample.is_costly_to_read() {
                    gaps.to_vec()
                } else {
                    vec![1.0]
                };
                summed.sort_unstable_by(f64::total_cmp);
                summed.dedup();
                let lagged = |gap: f64| {
                    let has_gap = |&row: &usize| previous[row] != row && gaps[row] == gap;
                    let [own, before, difference] = [0, 1, 2].map(|kind| {
                        self.accumulate(0, |row, entries| match (kind, has_gap(&row)) {
                            (_, false) => {}
                            (0, _) => self.push_difference(row, None, 1.0, entries),
                            (1, _) => self.push_difference(previous[row], None, 1.0, entries),
                            _ => {
                                self.push_difference(row, Some((previous[row], 1.0)), 1.0, entries)
                            }
                        })
                    });
                    let sums = [own, before, difference];
                    let rows = (0..gaps.len()).filter(has_gap).count() as f64;
                    Lagged { gap, rows, sums }
                };
                let differences = summed.into_iter().map(lagged).collect();
                let starts = self.accumulate(0, |row, entries| {
                    if previous[row] == row {
                        self.push_difference(row, None, 1.0, entries);
                    }
                });
                (starts, Whitening::Serial(differences))
            }
            Some(Correlation::Absorbed { .. }) => {
                let (tensor, (codes, count)) = self.absorbed_levels()?;
                let (mut sums, mut masses) = (Matrix::zeros(size, count), vec![0.0; count]);
                let mut entries = Entries::new();
                for row in chunks(sample.rows(), CHUNK).flatten() {
                    let factor = sample.weight(row) * tensor.multiplier(row);
                    entries.clear();
                    self.push_row(row, factor, &mut entries);
                    let target = column_mut(&mut sums, codes[row]);
                    entries.iter().for_each(|&(i, value)| target[i] += value);
                    masses[codes[row]] += factor * tensor.multiplier(row);
                }
                let plain = self.accumulate(0, |row, e| self.push_difference(row, None, 1.0, e));
                (plain, Whitening::Absorbed { sums, masses })
            }
        };
        Some(Joint {
            first: 0,
            sums: Matrix::zeros(0, 0),
            log_determinant: 0.0,
            plain,
            whitening,
        })
    }
}
