//! The score test of a random effect, for when a scan of its variance will not do.
//!
//! The statistic sums, within each level, the products of the null's residuals in distinct rows
//! or clusters. Random signs give that sum its variance, and it is nearly a chi-squared.

use std::collections::BTreeMap;

use rand::Rng;
use rand_distr::{ChiSquared, Distribution};
use serde::{Deserialize, Serialize};
use statrs::function::erf::erfc_inv;
use statrs::function::gamma::checked_gamma_ur;

use super::{Alternative, Hypothesis, Outcome, Table};
use crate::calibration::{bootstrap_p_value, stream, Tail};
use crate::confounding::Context;
use crate::design::Model;
use crate::fit::{converge, Predictor};
use crate::linalg::{add_scaled, column_mut, Matrix};
use crate::sample::{mix, Sample, Sum};
use crate::{Error, Result};

/// For each effect of each level (a column) of a `source`, the sums that the test needs at a null fit.
#[derive(Serialize, Deserialize)]
pub struct LevelScores {
    at: Predictor,
    source: usize,
    /// The serial correlation.
    parameter: f64,
    /// The number of sets of signs for any clusters.
    draws: usize,
    seed: u64,
}

/// The rows of those sums. The score for the serial correlation, its variance, and its covariance
/// with the test's score, if the errors have unit variance.
const RHO: usize = 0;
/// The squared errors, and the second and fourth powers of the loadings.
const ERRORS: usize = 3;
const LOADINGS: usize = 4;
/// The first, second and fourth powers of the units' scores, and then their totals under each set of signs.
const SCORES: usize = 6;
const SIGNED: usize = 9;

impl Sum for LevelScores {
    type Total = Matrix;

    fn over(&self, sample: &Sample) -> Result<Matrix> {
        let tensor = sample.tensor(self.source).ok_or(Error::NothingToTest)?;
        let (codes, count) = tensor.levels().ok_or(Error::NothingToTest)?;
        let (working, eta) = (self.at.working(sample)?, self.at.values(sample)?);
        let (width, rows) = (tensor.width(), codes.iter().enumerate());
        let plain = |row: usize, effect: usize| {
            let residual = working.response[row] + sample.likelihood.offset(row) - eta[row];
            [residual, tensor.loadings(0, row).values[effect]]
                .map(|value| value * working.weights[row].sqrt())
        };
        let lag = |row: usize, shift: f64| {
            (sample
                .correlation
                .and_then(|series| series.lag(row, self.parameter + shift)))
            .unwrap_or((row, 0.0))
        };
        // Only signs give the covariance between the scores of one level's effects.
        let draws = self.draws * usize::from(sample.clusters.is_some() || width > 1);
        let (mut sums, mut cells) = (
            Matrix::zeros(SIGNED + draws, width * count),
            BTreeMap::new(),
        );
        for ((row, &code), effect) in rows.flat_map(|row| (0..width).map(move |k| (row, k))) {
            let level = width * code + effect;
            let ((previous, r), (now, slope)) = (
                lag(row, 0.0),
                (
                    plain(row, effect),
                    (lag(row, 1e-5).1 - lag(row, -1e-5).1) / 2e-5,
                ),
            );
            let (before, scale) = (plain(previous, effect), (1.0 - r * r).sqrt().recip());
            let [error, loading] = [0, 1].map(|k| scale * (now[k] - r * before[k]));
            let (slope, earlier) = (
                scale * slope,
                if codes[previous] == code {
                    before[1]
                } else {
                    0.0
                },
            );
            let added = [
                slope * error * before[0],
                slope * slope,
                slope * loading * earlier,
                error * error / width as f64,
                loading.powi(2),
                loading.powi(4),
            ];
            add_scaled(column_mut(&mut sums, level), 1.0, &added);
            *cells
                .entry((
                    sample.clusters.map_or(row, |clusters| clusters.labels[row]),
                    level,
                ))
                .or_insert(0.0) += loading * error;
        }
        let (mut generator, mut signs, mut last) = (
            stream(mix(self.seed, sample.position()), 0),
            vec![0.0; draws],
            None,
        );
        for ((unit, level), score) in cells {
            if last.replace(unit) != Some(unit) {
                signs.fill_with(|| f64::from(generator.next_u32() >> 31) * 2.0 - 1.0);
            }
            let sums = column_mut(&mut sums, level);
            add_scaled(
                &mut sums[SCORES..],
                1.0,
                &[score, score.powi(2), score.powi(4)],
            );
            add_scaled(&mut sums[SIGNED..], score, &signs);
        }
        Ok(sums)
    }
}

/// The chance that a standardised chi-squared with these `df` exceeds a `statistic`, whose variance
/// has been estimated from some `draws`, if any.
fn tail(statistic: f64, df: f64, draws: usize) -> f64 {
    const NODES: usize = 200;
    let at = |node: usize| {
        let (normal, spread) = (
            2f64.sqrt() * erfc_inv((2 * node + 1) as f64 / NODES as f64),
            2.0 / 9.0 / draws as f64,
        );
        let variance = if draws > 0 {
            (1.0 - spread + normal * spread.sqrt()).powi(3)
        } else {
            1.0
        };
        checked_gamma_ur(
            0.5 * df,
            0.5 * (df + statistic * (2.0 * df * variance).sqrt()),
        )
        .unwrap_or(1.0)
    };
    ((0..NODES).map(at).sum::<f64>() / NODES as f64).max(1e-300)
}

impl Table<'_> {
    pub(super) fn test_levels(
        &self,
        context: &Context,
        hypothesis: &Hypothesis,
        null: &Model,
    ) -> Result<Outcome> {
        let (sample, calibration) = (self.sample, self.procedure.calibration);
        let (at, is_settled) = converge(
            (sample, self.layout),
            null,
            self.null_settings(context),
            &self.start,
            |solution, scored| {
                Ok((
                    Predictor::of(sample, &solution, &self.start.theta),
                    scored.is_settled,
                ))
            },
        )?;
        let sums = sample.sum(&LevelScores {
            at,
            source: hypothesis.full.terms[hypothesis.tested[0]].covariate,
            parameter: null.parameter.unwrap_or(0.0),
            draws: (20_000_000 / sample.count()).clamp(20, 400),
            seed: calibration.draws().map_or(1, |draws| draws.seed),
        })?;
        let (total, draws) = (|k: usize| sums.row(k).sum(), sums.nrows() - SIGNED);
        // Half the sum of the products of distinct parts within the levels.
        let pairs = |totals: usize, squares: usize| {
            0.5 * (sums.row(totals).norm_squared() - total(squares))
        };
        let (mut score, modelled) = (pairs(SCORES, SCORES + 1), pairs(LOADINGS, LOADINGS + 1));
        let mut variance = match draws {
            0 if self.is_robust => pairs(SCORES + 1, SCORES + 2),
            0 => modelled * (total(ERRORS) / sample.count() as f64).powi(2),
            _ => {
                (0..draws)
                    .map(|k| pairs(SIGNED + k, SCORES + 1).powi(2))
                    .sum::<f64>()
                    / draws as f64
            }
        };
        if draws == 0 && hypothesis.null.parameter.is_none() {
            // Only what the score for rho does not explain counts, so an error in rho does no harm.
            let slope = total(RHO + 2) / total(RHO + 1);
            score -= slope * total(RHO);
            variance *= 1.0 - slope * total(RHO + 2) / modelled;
        }
        Some(variance)
            .filter(|&variance| variance > 1e-8 * total(SCORES + 2))
            .ok_or(Error::NothingToTest)?;
        let (statistic, df) = (
            score / variance.sqrt(),
            total(LOADINGS).powi(2) / sums.row(LOADINGS).norm_squared(),
        );
        let mut found = Tail {
            statistic,
            p_value: tail(statistic, df, draws),
            ..Tail::default()
        };
        if let Some(bootstrap) = calibration.draws() {
            let generator = &mut stream(bootstrap.seed, 1);
            let mut mean_square =
                |df: f64| ChiSquared::new(df).map_or(1.0, |law| law.sample(generator) / df);
            let replicate =
                |_| (mean_square(df) - 1.0) * (0.5 * df / mean_square(draws as f64)).sqrt();
            found.replicates = (0..bootstrap.replicates).map(replicate).collect();
            found.p_value = bootstrap_p_value(statistic, &found.replicates);
        }
        let alternative = Alternative {
            model: hypothesis.full_beside(null),
            statistic,
            weight: 1.0,
            added_df: f64::NAN,
            rss: f64::NAN,
            numerator_trace: f64::NAN,
            denominator_trace: f64::NAN,
        };
        Ok(Outcome {
            is_settled,
            ..Outcome::new(found, total(ERRORS), vec![alternative])
        })
    }
}
