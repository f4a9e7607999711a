//! Replicates of the statistics under the null, and p-values from them.

use rayon::prelude::*;

use super::contrast::Contrast;
use super::noise::{draw_effects, Noise};
use super::null::{Null, Responses};
use super::space::Space;
use super::{scan, wild, Outcome, Resampling};
use crate::linalg::{dot, product, Matrix};
use crate::rows::Tensor;
use crate::runtime::{advance, checkpoint, expect_steps};

/// Replicates that are drawn and refitted as one matrix product.
pub const BATCH: usize = 200;

/// The null's law, ready to be drawn from.
pub struct Bootstrap<'a> {
    space: &'a Space<'a>,
    null: &'a Null<'a>,
    /// At least one.
    contrasts: &'a [Contrast<'a>],
    noise: Noise<'a>,
    /// The coordinates of the null fit, less its random terms.
    mean: Matrix,
    /// The columns of the random terms that the noise does not carry, times
    /// their standard deviations.
    effects: Matrix,
    /// By which the replicates' statistics are enlarged.
    factor: f64,
}

/// Whether each level of a tensor's factor lies within one cluster.
fn is_nested(tensor: &Tensor, labels: &[usize]) -> bool {
    tensor.levels().is_some_and(|(codes, count)| {
        let mut homes = vec![None; count];
        (codes.iter().zip(labels)).all(|(&code, &label)| *homes[code].get_or_insert(label) == label)
    })
}

impl<'a> Bootstrap<'a> {
    /// `residuals` are the null's, scaled by the roots of the weights. The errors'
    /// variance is one if it is `known`.
    pub fn new(
        space: &'a Space<'a>,
        null: &'a Null<'a>,
        contrasts: &'a [Contrast<'a>],
        data: &Responses,
        residuals: Vec<f64>,
        (resampling, known, is_scan): (Resampling<'a>, bool, bool),
    ) -> Self {
        let (design, system, maker) = (space.design, &null.system, &null.residual_maker);
        let clusters = match resampling {
            Resampling::Wild { clusters } => clusters,
            _ => None,
        };
        // For each random term, whether the clusters' signs carry it.
        let carried: Vec<Option<bool>> = (null.model.terms.iter())
            .map(|term| {
                design
                    .frame
                    .data
                    .tensor(term.covariate)
                    .filter(|_| term.kind.is_random())
            })
            .map(|tensor| {
                Some(tensor.zip(clusters).is_some_and(|(t, c)| is_nested(t, c)))
                    .filter(|_| tensor.is_some())
            })
            .collect();
        let random = || {
            system
                .slots
                .iter()
                .enumerate()
                .filter_map(|(k, slot)| Some((k, slot, carried[slot.term?]?)))
        };
        let (mut mean, mut fixed_df) = (null.fit(data), null.degrees_of_freedom());
        let mut effects = space.locate(
            &random()
                .filter(|r| !r.2)
                .map(|r| r.1.left)
                .collect::<Vec<_>>(),
        );
        if random().next().is_some() {
            let scale = design.frame.columns[design.frame.response()].scale;
            let (solution, shares) = (
                system.solve(&system.side(design)),
                system.degrees_of_freedom(design),
            );
            let (unknowns, columns): (Vec<_>, Vec<_>) = random().map(|r| (r.0, r.1.left)).unzip();
            mean -= product(&space.locate(&columns), &solution.select_rows(&unknowns)) * scale;
            let variance = dot(&residuals, &residuals) / (space.rows() as f64 - fixed_df).max(1.0);
            let variance = if known { variance.max(1.0) } else { variance };
            for (mut effect, (_, slot, _)) in
                effects.column_iter_mut().zip(random().filter(|r| !r.2))
            {
                effect *= (variance / slot.penalty).sqrt();
            }
            fixed_df -= unknowns.iter().map(|&k| shares[k]).sum::<f64>();
        }
        let factor = match resampling {
            Resampling::Wild { .. } if is_scan => wild::small_sample_factor(&residuals, fixed_df),
            _ => 1.0,
        };
        let noise = match resampling {
            Resampling::Wild { clusters: None } => wild::noise(space, maker, residuals),
            Resampling::Wild {
                clusters: Some(labels),
            } => wild::cluster_noise(space, maker, &residuals, labels, random().any(|r| r.2)),
            Resampling::Binomial { means, trials } => Noise::binomial(space, means, trials),
            Resampling::Poisson { means } => Noise::poisson(space, means),
            Resampling::Conditional => {
                // A scan has no one full model; take the best by generalised cross-validation.
                let score = |c: &&Contrast| c.rss(data) / c.residual_df().powi(2);
                let best = contrasts
                    .iter()
                    .min_by(|a, b| score(a).total_cmp(&score(b)));
                Noise::resampled(
                    space,
                    best.unwrap_or(&contrasts[0])
                        .system
                        .scaled_residuals(design),
                )
            }
        };
        Self {
            space,
            null,
            contrasts,
            noise,
            mean,
            effects,
            factor,
        }
    }

    /// Adds to each rung's `statistics` until it has `count`. It must hold whole batches.
    pub fn replicate(&self, statistics: &mut [Vec<f64>], count: usize, seed: u64) {
        let run = |batch: usize| {
            checkpoint();
            let size = BATCH.min(count - batch * BATCH);
            let (mut coordinates, outside) = self.noise.draw(self.space, seed, batch, size);
            if !self.effects.is_empty() {
                coordinates += draw_effects(&self.effects, seed, batch, size);
            }
            for mut replicate in coordinates.column_iter_mut() {
                replicate += &self.mean;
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
        let batches = statistics[0].len().div_ceil(BATCH)..count.div_ceil(BATCH);
        expect_steps(batches.len());
        for batch in batches.into_par_iter().map(run).collect::<Vec<_>>() {
            for (all, new) in statistics.iter_mut().zip(batch) {
                all.extend(new.iter().map(|value| self.factor * value));
            }
        }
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
    /// Whether more replicates are needless, as the p-value is plainly large.
    /// Stopping then can only make a test more cautious (Besag and Clifford).
    pub(super) fn is_plainly_large(&self) -> bool {
        self.p_value * self.replicates.len() as f64 >= 50.0
    }

    /// Whether a scan's evidence lies so far beyond its replicates' that none of
    /// `wanted` would reach it, but with a chance of about one in 100,000.
    pub(super) fn is_plainly_small(&self, wanted: usize) -> bool {
        self.statistic > (wanted as f64).ln() + 12.0
    }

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
