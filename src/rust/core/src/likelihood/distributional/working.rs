//! The least-squares problem of a step of Fisher scoring, in stacked rows.

use rayon::prelude::*;

use super::{packed, Coupling, Distributional, Row};
use crate::likelihood::{Totals, Working, ROWS};
use crate::runtime::checkpoint;
use crate::sample::Sample;

/// An observation's predictors keep at least this share of their information beside the earlier ones.
const LEAST_PIVOT: f64 = 1e-6;

/// What a family says of each observation in turn.
pub struct Evaluation {
    pub log_densities: Vec<f64>,
    scores: Vec<f64>,
    information: Vec<f64>,
}

impl Evaluation {
    /// For some responses `y`, and stacked predictors `eta`.
    pub fn new(family: &dyn Distributional, y: &[f64], eta: &[f64], constants: &[f64]) -> Self {
        let (count, predictors) = (y.len(), (eta.len() / y.len().max(1)).max(1));
        let size = packed(predictors, 0);
        let [mut log_densities, mut scores, mut information] =
            [1, predictors, size].map(|width| vec![0.0; width * count]);
        let pieces = (
            log_densities.par_chunks_mut(ROWS),
            scores.par_chunks_mut(ROWS * predictors),
            information.par_chunks_mut(ROWS * size),
        );
        (pieces.into_par_iter().enumerate()).for_each(|(piece, (logs, scores, information))| {
            checkpoint();
            let (mut row, mut at) = (Row::new(predictors), vec![0.0; predictors]);
            for (j, i) in (piece * ROWS..).take(logs.len()).enumerate() {
                (0..predictors).for_each(|k| at[k] = eta[k * count + i]);
                logs[j] = family.evaluate(y[i], &at, constants, &mut row);
                scores[j * predictors..][..predictors].copy_from_slice(&row.scores);
                information[j * size..][..size].copy_from_slice(&row.information);
                if !(row.scores.iter().chain(&row.information)).all(|value| value.abs() < 1e140) {
                    logs[j] = f64::NAN;
                }
            }
        });
        Self {
            log_densities,
            scores,
            information,
        }
    }
}

/// Replaces an `information` by the Cholesky factor of its correlations, for a diagonal with these
/// `roots`, and the `scores` by the step. Returns the step's squared length.
fn solve(information: &mut [f64], roots: &[f64], scores: &mut [f64]) -> f64 {
    let count = roots.len();
    for k in 0..count {
        let (mut left, mut rest) = (1.0, scores[k] / roots[k]);
        for l in 0..k {
            let shared = (0..l).map(|j| information[packed(k, j)] * information[packed(l, j)]);
            let entry = (information[packed(k, l)] / (roots[k] * roots[l]) - shared.sum::<f64>())
                / information[packed(l, l)];
            let most = (left - LEAST_PIVOT).max(0.0).sqrt();
            let entry = entry.min(most).max(-most);
            information[packed(k, l)] = entry;
            (left, rest) = (left - entry * entry, rest - entry * scores[l]);
        }
        information[packed(k, k)] = left.sqrt();
        scores[k] = rest / left.sqrt();
    }
    let squares = scores.iter().map(|score| score * score).sum();
    for k in (0..count).rev() {
        let later = (k + 1..count).map(|l| information[packed(l, k)] * scores[l] * roots[l]);
        scores[k] = (scores[k] - later.sum::<f64>()) / (information[packed(k, k)] * roots[k]);
    }
    squares
}

/// The problem at `eta`. Only the first `moving` predictors take a step.
pub fn stacked_working(
    family: &dyn Distributional,
    sample: &Sample,
    (eta, constants): (&[f64], &[f64]),
    moving: usize,
) -> Working {
    let (predictors, count) = (sample.predictors(), sample.first_rows());
    let size = packed(predictors, 0);
    let Evaluation {
        log_densities,
        mut scores,
        mut information,
    } = Evaluation::new(family, &sample.response[..count], eta, constants);
    let floor = |k: usize| {
        let diagonals = information.iter().skip(packed(k, k)).step_by(size);
        (super::super::LEAST_WEIGHT * diagonals.sum::<f64>() / count as f64).max(1e-200)
    };
    let floors: Vec<f64> = (0..predictors).map(floor).collect();
    let [mut response, mut weights] = [(); 2].map(|()| vec![0.0; eta.len()]);
    let (mut totals, mut roots, mut is_coupled) = (Totals::default(), floors.clone(), false);
    let rows = (scores.chunks_exact_mut(predictors)).zip(information.chunks_exact_mut(size));
    for (i, (scores, information)) in rows.enumerate() {
        let prior = sample.weight(i);
        for k in 0..predictors {
            let diagonal = information[packed(k, k)].max(floors[k]);
            (weights[k * count + i], roots[k]) = (prior * diagonal, diagonal.sqrt());
            let between = &mut information[packed(k, 0)..packed(k, k)];
            is_coupled |= between.iter().any(|&entry| entry != 0.0);
            if k >= moving {
                between.fill(0.0);
                scores[k] = 0.0;
            }
        }
        let pearson = prior * solve(information, &roots, scores);
        for (row, step) in (i..).step_by(count).zip(scores) {
            response[row] = eta[row] + *step - sample.likelihood.offset(row);
        }
        totals.include(Totals {
            deviance: match log_densities[i].is_finite() {
                true => -2.0 * prior * log_densities[i],
                false => f64::NAN,
            },
            pearson,
            fourth: pearson * pearson,
            squares: pearson,
        });
    }
    Working {
        response,
        weights,
        means: eta.to_vec(),
        totals,
        hazards: None,
        coupling: is_coupled.then_some(Coupling {
            predictors,
            observations: count,
            factors: information,
        }),
    }
}
