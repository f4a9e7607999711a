//! Replicates of the statistics under the null, and p-values from them.

use rayon::prelude::*;

use super::contrast::Contrast;
use super::noise::{draw_effects, Sampler};
use super::null::{Null, Responses};
use super::sample::{Errors, Sample};
use super::space::Space;
use super::{scan, wild, Outcome, Procedure, Resampling};
use crate::linalg::{add_scaled, product, Matrix};

use crate::runtime::{advance, checkpoint, expect_steps};
use crate::Result;

/// Replicates that are drawn and refitted as one matrix product.
const BATCH: usize = 200;

/// The null's law, ready to be drawn from.
pub struct Bootstrap<'a> {
    null: &'a Null<'a>,
    /// At least one.
    contrasts: &'a [Contrast<'a>],
    noise: Sampler<'a>,
    /// The coordinates of the null fit, less its random terms.
    mean: Matrix,
    /// The columns of the random terms that the noise does not carry, times
    /// their standard deviations.
    effects: Matrix,
    /// By which the replicates' statistics are enlarged.
    factor: f64,
}

impl<'a> Bootstrap<'a> {
    /// `residuals` are the null's in the rows at hand, scaled by the roots of the weights.
    /// The errors' variance is one if it is `known`.
    pub fn new(
        (sample, space): (&Sample<'a>, &'a Space<'a>),
        (null, contrasts): (&'a Null<'a>, &'a [Contrast<'a>]),
        (data, residuals): (&Responses, &[f64]),
        draws @ (resampling, _, _): (Resampling<'a>, usize, u64),
        (known, is_scan): (bool, bool),
    ) -> Result<Self> {
        let (design, system, rows) = (space.design, &null.system, space.rows() as f64);
        let squares = data.null_residuals.norm_squared() + data.outside[0];
        // For each random term, whether the clusters' signs carry it.
        let is_clustered = matches!(resampling, Resampling::Wild { clusters: Some(_) });
        let carried: Vec<Option<bool>> = (null.model.terms.iter())
            .map(|term| {
                term.kind
                    .is_random()
                    .then(|| is_clustered && sample.nested[term.covariate])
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
            let variance = squares / (rows - fixed_df).max(1.0);
            let variance = if known { variance.max(1.0) } else { variance };
            for (mut effect, (_, slot, _)) in
                effects.column_iter_mut().zip(random().filter(|r| !r.2))
            {
                effect *= (variance / slot.penalty).sqrt();
            }
            fixed_df -= unknowns.iter().map(|&k| shares[k]).sum::<f64>();
        }
        let is_wild = matches!(resampling, Resampling::Wild { .. });
        let errors = Errors {
            residuals: system.residuals(design),
            variance: squares / rows,
            absorption: if is_wild {
                wild::absorption(&null.residual_maker)
            } else {
                Matrix::default()
            },
            has_random: random().any(|r| r.2),
        };
        let fuller = || {
            // A scan has no one full model; take the best by generalised cross-validation.
            let score = |c: &&Contrast| c.rss(data) / c.residual_df().powi(2);
            let best = contrasts
                .iter()
                .min_by(|a, b| score(a).total_cmp(&score(b)));
            let best = best.unwrap_or(&contrasts[0]);
            (best.system.residuals(design), best.rss(data) / rows)
        };
        let (noise, powers) = sample.sampler(&space.basis, (errors, residuals), fuller, draws)?;
        let factor = if is_wild && is_scan {
            wild::small_sample_factor(powers, rows, fixed_df)
        } else {
            1.0
        };
        Ok(Self {
            null,
            contrasts,
            noise,
            mean,
            effects,
            factor,
        })
    }

    /// Adds to each rung's `statistics` until it has `count`. It must hold whole batches.
    pub fn replicate(&self, statistics: &mut [Vec<f64>], count: usize, seed: u64) {
        let run = |batch: usize| {
            checkpoint();
            let size = BATCH.min(count - batch * BATCH);
            let (mut coordinates, outside) =
                self.noise
                    .draw(seed, batch, batch * BATCH..batch * BATCH + size);
            if !self.effects.is_empty() {
                coordinates += draw_effects(&self.effects, seed, batch, size);
            }
            for replicate in coordinates.as_mut_slice().chunks_exact_mut(self.mean.len()) {
                add_scaled(replicate, 1.0, self.mean.as_slice());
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
    fn is_plainly_large(&self) -> bool {
        self.p_value * self.replicates.len() as f64 >= 50.0
    }

    /// Whether a scan's evidence lies so far beyond its replicates' that none of
    /// `wanted` is likely to reach it.  The margin is for the error of a tail fitted to one batch.
    pub(super) fn is_plainly_small(&self, wanted: usize) -> bool {
        self.statistic > (wanted as f64).ln() + 7.0
    }

    /// Whether the best rung's statistic is out of reach of its largest replicate, even
    /// with two rare draws on top. No fitted tail foresees those.
    fn is_beyond_jumps(&self, bootstrap: &Bootstrap, statistics: &[Vec<f64>]) -> bool {
        let rung = &self.rungs[self.best];
        let largest = statistics[self.best]
            .iter()
            .fold(0.0, |most: f64, &v| most.max(v));
        let reach = (largest / rung.statistic).sqrt()
            + 2.0 * (bootstrap.noise.jump / rung.numerator).sqrt();
        reach < 1.0
    }

    /// Draws replicates until the p-value is known as well as it needs to be.
    pub(super) fn calibrate(
        &mut self,
        bootstrap: &Bootstrap,
        procedure: &Procedure,
        (replicates, seed, may_stop): (usize, u64, bool),
        (is_scan, is_probe): (bool, bool),
    ) -> Result<()> {
        let mut statistics = vec![Vec::new(); self.rungs.len()];
        let stops = [1, 3, 5, 7].map(|batches| batches * BATCH).into_iter();
        for count in stops
            .filter(|&stop| may_stop && stop < replicates)
            .chain([replicates])
        {
            bootstrap.replicate(&mut statistics, count, seed);
            procedure.check_finite(statistics.iter().flatten())?;
            self.rank_among(statistics.clone(), is_scan);
            let is_small = is_scan && self.is_plainly_small(replicates);
            if is_small && count < replicates && self.is_beyond_jumps(bootstrap, &statistics) {
                self.p_value = 1.0 / (1 + replicates) as f64;
                break;
            }
            if (is_probe && !is_small) || self.is_plainly_large() {
                break;
            }
        }
        Ok(())
    }

    /// Fills in the p-values from each rung's replicates.
    fn rank_among(&mut self, mut statistics: Vec<Vec<f64>>, is_scan: bool) {
        for (rung, values) in self.rungs.iter_mut().zip(&mut statistics) {
            rung.p_value = bootstrap_p_value(rung.statistic, values);
            values.insert(0, rung.statistic);
        }
        let weights: Vec<f64> = self.rungs.iter().map(|rung| rung.weight).collect();
        (self.replicates, self.best) = match is_scan {
            true => scan::evidence(&statistics, &weights),
            false => (statistics.swap_remove(0), 0),
        };
        self.statistic = self.replicates.remove(0);
        self.p_value = bootstrap_p_value(self.statistic, &self.replicates);
    }
}
