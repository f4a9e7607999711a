//! Replicates of the statistics under the null, and p-values from them.

use rayon::prelude::*;

use super::contrast::Contrast;
use super::noise::Noise;
use super::null::{Null, Responses};
use super::space::Space;
use super::{scan, wild, Outcome, Resampling};
use crate::runtime::{advance, checkpoint, expect_steps};

/// Replicates that are drawn and refitted as one matrix product.
const BATCH: usize = 200;

pub struct Bootstrap<'a> {
    pub space: &'a Space<'a>,
    pub null: &'a Null<'a>,
    /// At least one.
    pub contrasts: &'a [Contrast<'a>],
    pub data: &'a Responses,
    pub is_scan: bool,
}

impl Bootstrap<'_> {
    fn noise<'a>(&self, resampling: Resampling<'a>, null_residuals: Vec<f64>) -> Noise<'a> {
        let (space, maker) = (self.space, &self.null.residual_maker);
        match resampling {
            Resampling::Wild { clusters: None } => wild::noise(space, maker, null_residuals),
            Resampling::Wild {
                clusters: Some(labels),
            } => wild::cluster_noise(space, maker, null_residuals, labels),
            Resampling::Binomial { means, trials } => Noise::binomial(space, means, trials),
            Resampling::Poisson { means } => Noise::poisson(space, means),
            Resampling::Conditional => {
                // A scan has no one full model; take the best by generalised cross-validation.
                let score = |c: &&Contrast| c.rss(self.data) / c.residual_df().powi(2);
                let best = self
                    .contrasts
                    .iter()
                    .min_by(|a, b| score(a).total_cmp(&score(b)));
                let system = &best.unwrap_or(&self.contrasts[0]).system;
                Noise::resampled(space, space.scaled_residuals(system))
            }
        }
    }

    /// For each rung, its statistic on the null fit plus each of `count` drawn
    /// errors. `null_residuals` are scaled by the roots of the weights.
    pub fn replicate(
        &self,
        resampling: Resampling,
        null_residuals: Vec<f64>,
        count: usize,
        seed: u64,
    ) -> Vec<Vec<f64>> {
        let factor = match resampling {
            Resampling::Wild { .. } if self.is_scan => {
                wild::small_sample_factor(&null_residuals, self.null.degrees_of_freedom())
            }
            _ => 1.0,
        };
        let (noise, null_fit) = (
            self.noise(resampling, null_residuals),
            self.null.fit(self.data),
        );
        let run = |batch: usize| {
            checkpoint();
            let size = BATCH.min(count - batch * BATCH);
            let (mut coordinates, outside) = noise.draw(self.space, seed, batch, size);
            for mut replicate in coordinates.column_iter_mut() {
                replicate += &null_fit;
            }
            let responses = self.null.responses(coordinates, outside);
            let statistics: Vec<_> = self
                .contrasts
                .iter()
                .map(|c| c.statistics(&responses))
                .collect();
            advance();
            statistics
        };
        expect_steps(count.div_ceil(BATCH));
        let batches: Vec<_> = (0..count.div_ceil(BATCH))
            .into_par_iter()
            .map(run)
            .collect();
        let of_rung = |rung: usize| batches.iter().flat_map(move |batch| &batch[rung]);
        (0..self.contrasts.len())
            .map(|rung| of_rung(rung).map(|value| factor * value).collect())
            .collect()
    }
}

/// `(1 + count) / (B + 1)`, where a replicate that ties up to rounding counts.
fn bootstrap_p_value(observed: f64, replicates: &[f64]) -> f64 {
    let threshold = observed - 1e-10 * observed.abs();
    let count = replicates
        .iter()
        .filter(|&&value| value >= threshold)
        .count();
    (1 + count) as f64 / (1 + replicates.len()) as f64
}

impl Outcome {
    /// Fills in the p-values from each rung's replicates.
    pub(super) fn rank_among(&mut self, mut statistics: Vec<Vec<f64>>, is_scan: bool) {
        for (rung, values) in self.rungs.iter_mut().zip(&mut statistics) {
            rung.p_value = bootstrap_p_value(rung.statistic, values);
            values.insert(0, rung.statistic);
        }
        (self.replicates, self.best) = match is_scan {
            true => scan::evidence(&statistics),
            false => (statistics.swap_remove(0), 0),
        };
        self.statistic = self.replicates.remove(0);
        self.p_value = bootstrap_p_value(self.statistic, &self.replicates);
    }
}
