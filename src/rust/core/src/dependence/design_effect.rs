//! The design effect: how far the noise in a term's scores exceeds what the model supposes.
//!
//! Sampling weights, clusters and overdispersion all make noise look like signal to a search,
//! which then counts the rows as that many times fewer.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::members;
use crate::design::{Design, RowColumns, RowReader, Unknown};
use crate::frame::{Combination, Frame, FrameSum};
use crate::linalg::dot;
use crate::Result;

/// The sum of the squared residuals, and for each term's columns the total variance of their
/// scores: under the model, as it is found, and as it is found with the levels of each of the
/// `groups` as clusters.
#[derive(Serialize, Deserialize)]
pub struct DesignEffect {
    pub residuals: Combination,
    pub terms: Vec<RowColumns>,
    /// Sources that have levels.
    pub groups: Vec<usize>,
}

/// The shrunk columns of a model's term, if it has any.
pub fn shrunk_columns(design: &Design, unknowns: &[Unknown], index: usize) -> Option<RowColumns> {
    let own = unknowns
        .iter()
        .filter(|unknown| unknown.shrunk && unknown.term == Some(index));
    let columns: Vec<usize> = own.map(|unknown| unknown.left).collect();
    (!columns.is_empty()).then(|| RowReader::new(design, &columns).columns)
}

impl DesignEffect {
    /// For each term, a factor of at least one. `variance` takes the residuals' mean square to
    /// the variance that the model supposes.
    pub fn factors(&self, frame: &Frame, variance: impl Fn(f64) -> f64) -> Result<Vec<f64>> {
        let (squares, variances) = frame.sum(self)?;
        // The rows' own sum would have what the frame's leaves out.
        let squares =
            (frame.products.between.as_ref()).map_or(squares, |_| frame.squares(&self.residuals));
        let scale = variance(squares / frame.sample.count() as f64);
        let factor = |own: Vec<f64>| {
            (own[1..].iter()).fold(1.0, |most, found| (found / (own[0] * scale)).max(most))
        };
        Ok(variances.into_iter().map(factor).collect())
    }
}

impl FrameSum for DesignEffect {
    type Total = (f64, Vec<Vec<f64>>);

    fn over(&self, frame: &Frame) -> Result<Self::Total> {
        let residuals = frame.scaled_rows(&self.residuals);
        let clusters = frame.sample.clusters.map(|own| members(own.labels));
        let squares: Vec<f64> = residuals.iter().map(|e| e * e).collect();
        let groups: Vec<_> = (self.groups.iter())
            .filter_map(|&source| Some(members(frame.sample.tensor(source)?.levels()?.0)))
            .collect();
        let of_term = |columns: &RowColumns| {
            let reader = columns.on(frame);
            let within = |clusters: &Vec<Vec<usize>>| -> f64 {
                let scores = clusters
                    .chunks(1024)
                    .map(|some| reader.sums(&residuals, some));
                scores.map(|scores| scores.norm_squared()).sum()
            };
            let [supposed, by_rows] = reader.squares([&vec![1.0; squares.len()], &squares]);
            let own = [supposed, clusters.as_ref().map_or(by_rows, within)];
            own.into_iter().chain(groups.iter().map(within)).collect()
        };
        Ok((
            dot(&residuals, &residuals),
            self.terms.par_iter().map(of_term).collect(),
        ))
    }
}
