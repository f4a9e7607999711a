//! The bootstraps' p-values without their replicates.

use rayon::prelude::*;

use super::{
    root_of, wild_noise, Calibration, Draws, NullMean, Resampling, ScoreLaw, Tail, Tails,
};
use crate::error::require;
use crate::linalg::{block, cross, outer, sorted_eigen, Matrix};
use crate::sample::Additive;
use crate::statistic::{Comparison, Contrast, Form, Statistic, TestStatistic};
use crate::{Error, Result};

/// Below this, a table does not ask whether finer alternatives have still more evidence.
const SMALL_ENOUGH: f64 = 2e-16;

pub struct Saddlepoint {
    /// The bootstraps that it stands for. At each alternative the largest p-value counts.
    pub resamplings: Vec<Resampling>,
    pub may_stop: bool,
}

/// The scores' law under a resampling, and their mean.
fn law_of(comparison: &Comparison, resampling: Resampling) -> Result<(ScoreLaw, Matrix)> {
    let (null, size) = (
        NullMean::new(comparison, resampling),
        comparison.space.dimension(),
    );
    let mut law = ScoreLaw {
        covariance: outer(&null.effects, &null.effects),
        signed: Matrix::zeros(size, 0),
        factor: 1.0,
    };
    if resampling == Resampling::Wild {
        let noise = wild_noise(
            comparison,
            null.carries_effects,
            Draws {
                replicates: 0,
                seed: 0,
            },
        )?;
        law.factor = null.factor(comparison, noise.powers);
        law.covariance.add(noise.rest);
        law.covariance.add(outer(&noise.loadings, &noise.loadings));
        law.signed = noise.loadings;
    } else {
        let variance = if comparison.test.known_scale {
            1.0
        } else {
            null.variance
        };
        law.covariance += Matrix::from_diagonal_element(size, size, variance);
    }
    Ok((law, null.mean))
}

/// `R` with `R' R` the positive part of the form in a statistic's numerator.
fn numerator_root(comparison: &Comparison, contrast: &Contrast) -> Matrix {
    let full = &contrast.residual_maker.block;
    let size = full.nrows();
    let numerator = match (comparison.test.statistic, comparison.test.form) {
        (Statistic::Backfit, _) | (_, Form::Leading) => contrast.forms().numerator,
        (Statistic::Glr, _) => block(&contrast.forms().numerator, 0..size, 0..size),
        (Statistic::Lf(_), _) => {
            let change = comparison.null.residual_maker.padded(size) - full;
            return root_of(&cross(&change, &change));
        }
    };
    let (values, vectors) = sorted_eigen(numerator);
    let count = values
        .iter()
        .take_while(|&&own| own > 1e-4 * values[0].abs())
        .count();
    Matrix::from_fn(count, values.len(), |k, j| {
        values[k].sqrt() * vectors[(j, k)]
    })
}

impl Calibration for Saddlepoint {
    fn check(&self, test: TestStatistic, _: bool) -> Result<()> {
        require(
            test.is_quadratic(),
            "The saddlepoint needs a quadratic loss, linex(s = 0).",
        )
    }

    fn tail(&self, comparison: &Comparison) -> Result<Tail> {
        let laws = self.resamplings.iter().map(|&own| law_of(comparison, own));
        let laws: Vec<_> = laws.collect::<Result<_>>()?;
        let roots: Vec<Matrix> = (comparison.contrasts.par_iter().with_max_len(1))
            .map(|contrast| numerator_root(comparison, contrast))
            .collect();
        let tails = (laws.iter())
            .map(|(law, mean)| law.tails(&roots, &comparison.observed.coordinates, mean))
            .reduce(Tails::most_cautious)
            .ok_or(Error::NothingToTest)?;
        let weights = &comparison.weights;
        let best = tails.best(weights);
        Ok(Tail {
            statistic: if comparison.is_scan {
                (weights[best] / weights.iter().sum::<f64>() / tails.p_values[best]).ln()
            } else {
                comparison.statistics()[0]
            },
            p_value: tails.joined(weights),
            best,
            p_values: tails.p_values,
            ..Tail::default()
        })
    }

    fn reads_residuals(&self) -> bool {
        self.resamplings.contains(&Resampling::Wild)
    }

    fn may_stop(&self) -> bool {
        self.may_stop
    }

    fn at_floor(&self, comparison: &Comparison) -> Result<Option<Tail>> {
        Ok(Some(self.tail(comparison)?).filter(|tail| tail.p_value < SMALL_ENOUGH))
    }
}
