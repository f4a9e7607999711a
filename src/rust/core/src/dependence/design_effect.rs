//! The design effect: how far the noise in a term's scores exceeds what the model supposes.
//!
//! Sampling weights, clusters and overdispersion all make noise look like signal to a search,
//! which then counts the rows as that many times fewer.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::members;
use crate::design::{Design, RowColumns, RowReader, Unknown};
use crate::frame::{chunks, Combination, Frame, FrameSum};
use crate::linalg::{add_scaled, column_squares, dot};
use crate::Result;

/// For some `residuals`: the sum of their squares, and for each term's columns the total variance
/// of their scores: under the model, as it is found, and as it is found with the levels of each of
/// the `groups` as clusters.
#[derive(Serialize, Deserialize)]
pub struct DesignEffect {
    pub residuals: Vec<Combination>,
    pub terms: Vec<RowColumns>,
    /// Sources that have levels.
    pub groups: Vec<usize>,
    /// Of independent rows, one run in this many stands for the others.
    pub stride: usize,
}

/// The rows in such a run.
const RUN: usize = 256;

/// The shrunk columns of a model's term, if it has any.
pub fn shrunk_columns(design: &Design, unknowns: &[Unknown], index: usize) -> Option<RowColumns> {
    let own = unknowns
        .iter()
        .filter(|unknown| unknown.shrunk && unknown.term == Some(index));
    let columns: Vec<usize> = own.map(|unknown| unknown.left).collect();
    (!columns.is_empty()).then(|| RowReader::new(design, &columns).columns)
}

impl DesignEffect {
    /// For each of the residuals and each term, a factor of at least one. `variance` takes their
    /// mean square to the variance that the model supposes.
    pub fn factors(&self, frame: &Frame, variance: impl Fn(f64) -> f64) -> Result<Vec<Vec<f64>>> {
        let (squares, variances) = frame.sum(self)?;
        let factors = |(k, residuals): (usize, &Combination)| {
            // The rows' own sum would have what the frame's leaves out.
            let squares =
                (frame.products.between.as_ref()).map_or(squares[k], |_| frame.squares(residuals));
            let scale = variance(squares / frame.sample.count() as f64);
            let factor = |(supposed, found): &(f64, Vec<Vec<f64>>)| {
                (found.iter()).fold(1.0, |most, found| (found[k] / (supposed * scale)).max(most))
            };
            variances.iter().map(factor).collect()
        };
        Ok(self.residuals.iter().enumerate().map(factors).collect())
    }
}

impl FrameSum for DesignEffect {
    type Total = (Vec<f64>, Vec<(f64, Vec<Vec<f64>>)>);

    fn over(&self, frame: &Frame) -> Result<Self::Total> {
        let sample = frame.sample;
        let is_plain = sample.clusters.is_none() && self.groups.is_empty() && !sample.is_whitened();
        let stride = if is_plain { self.stride.max(1) } else { 1 };
        let runs = || chunks(sample.rows(), RUN).step_by(stride);
        let rows: Vec<usize> = runs().flatten().collect();
        let scale = sample.rows() as f64 / rows.len().max(1) as f64;
        let read = |own: &Combination| match stride {
            1 => frame.scaled_rows(own),
            _ => runs().flat_map(|run| frame.scaled_run(own, run)).collect(),
        };
        let residuals: Vec<Vec<f64>> = self.residuals.par_iter().map(read).collect();
        let clusters = sample.clusters.map(|own| members(own.labels));
        let groups: Vec<_> = (self.groups.iter())
            .filter_map(|&source| Some(members(sample.tensor(source)?.levels()?.0)))
            .collect();
        let of_term = |columns: &RowColumns| {
            let reader = columns.on(frame);
            let within = |clusters: &Vec<Vec<usize>>| -> Vec<f64> {
                let mut totals = vec![0.0; residuals.len()];
                for rows in clusters {
                    let scores = reader.sum(&residuals, rows);
                    add_scaled(&mut totals, 1.0, &column_squares(&scores));
                }
                totals
            };
            let mut squares = reader.squares(&rows);
            squares.iter_mut().for_each(|square| *square *= scale);
            let by_rows = |own: &Vec<f64>| {
                own.iter()
                    .zip(&squares)
                    .map(|(e, square)| e * e * square)
                    .sum()
            };
            let found = clusters
                .as_ref()
                .map_or_else(|| residuals.iter().map(by_rows).collect(), within);
            (
                squares.iter().sum(),
                [found]
                    .into_iter()
                    .chain(groups.iter().map(within))
                    .collect(),
            )
        };
        Ok((
            residuals.iter().map(|own| scale * dot(own, own)).collect(),
            self.terms.par_iter().map(of_term).collect(),
        ))
    }
}
