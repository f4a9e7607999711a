//! A quick look at whether a scan's fine alternatives could matter.
//!
//! They cost most, and seldom hold the best evidence. So a table first tests the stiff ones, and
//! asks whether neighbouring residuals agree at each finer scale. Alternatives that it leaves out
//! still keep their share of the level, so a wrong answer here costs only power.

use std::f64::consts::SQRT_2;

use serde::{Deserialize, Serialize};
use statrs::function::erf::erfc;

use crate::design::Model;
use crate::frame::{near, Combination, Frame, FrameSum};
use crate::layout::Layout;
use crate::linalg::{dot, select};
use crate::sample::{Cell, Locator};
use crate::smooth::{Kernel, Method};
use crate::statistic::Comparison;
use crate::term::Term;
use crate::Result;

/// The factor by which a rough p-value may be off.
pub const SLACK: f64 = 20.0;

/// A Gaussian kernel of this many bandwidths passes the finest waves that a scan's statistic does.
const WIDTH: f64 = 0.85;

/// In the bins of some covariates: the rows' weights, and the first, second and fourth powers of
/// their scores.
#[derive(Serialize, Deserialize)]
pub struct BinSums {
    residuals: Combination,
    bins: Vec<(usize, Vec<Cell>)>,
}

impl FrameSum for BinSums {
    type Total = Vec<[Vec<f64>; 4]>;

    fn over(&self, frame: &Frame) -> Result<Self::Total> {
        let residuals = frame.scaled_rows(&self.residuals);
        let sums = |(covariate, cells): &(usize, Vec<Cell>)| {
            let (covariate, locator) = (frame.axes[*covariate].covariate, Locator::new(cells));
            let mut sums = [(); 4].map(|()| vec![0.0; cells.len()]);
            for (row, (&x, residual)) in covariate.x.iter().zip(&residuals).enumerate() {
                let root = covariate.multiplier(row) * frame.sample.weight(row).sqrt();
                let (bin, score) = (locator.locate(x), root * residual);
                for (sum, value) in
                    sums.iter_mut()
                        .zip([root * root, score, score * score, score.powi(4)])
                {
                    sum[bin] += value;
                }
            }
            sums
        };
        Ok(self.bins.iter().map(sums).collect())
    }
}

/// The sum of the products of two rows' scores, under a kernel at bandwidth `h`. Then that of each
/// row's own square, and half the first sum's variance.
fn agreement(
    places: &[f64],
    [masses, scores, squares, fourths]: &[Vec<f64>; 4],
    h: f64,
) -> [f64; 3] {
    let window = |&place: &f64| {
        let bins = near(places, place, 3.5 * WIDTH * h);
        (
            Kernel::Gaussian.roots(&places[bins.clone()], place, WIDTH * h / SQRT_2),
            bins,
        )
    };
    let windows: Vec<_> = places.iter().map(window).collect();
    let scales: Vec<f64> = (windows.iter())
        .map(|(kernel, bins)| {
            dot(kernel, &masses[bins.clone()])
                .max(f64::MIN_POSITIVE)
                .sqrt()
                .recip()
        })
        .collect();
    let mut sums = [0.0; 3];
    for (bin, (mut weights, bins)) in windows.into_iter().enumerate() {
        let own = scales[bin].powi(2);
        (weights.iter_mut().zip(&scales[bins.clone()]))
            .for_each(|(weight, scale)| *weight *= scale * scales[bin]);
        sums[0] += scores[bin] * dot(&weights, &scores[bins.clone()]) - own * squares[bin];
        sums[1] += own * squares[bin];
        weights.iter_mut().for_each(|weight| *weight *= *weight);
        sums[2] += squares[bin] * dot(&weights, &squares[bins]) - own * own * fourths[bin];
    }
    sums
}

/// The chance of such agreement, by Wilson and Hilferty's cube root.
fn chance([excess, mean, half_variance]: [f64; 3]) -> f64 {
    let spread = (2.0 * half_variance).sqrt() / mean / 3.0;
    let z = ((1.0 + excess / mean).cbrt() - 1.0) / spread + spread;
    Some(0.5 * erfc(z / SQRT_2))
        .filter(|p| !p.is_nan())
        .unwrap_or(0.0)
}

/// The share of some terms' columns that the null takes, beyond what it would by chance. Under
/// such confounding, neighbouring residuals agree less.
fn share_taken(comparison: &Comparison, model: &Model, terms: &[usize]) -> f64 {
    let (design, null) = (comparison.space.design, comparison.null);
    let unknowns = design.unknowns(model).into_iter();
    let own =
        unknowns.filter(|own| own.shrunk && own.term.is_some_and(|term| terms.contains(&term)));
    let columns: Vec<usize> = own.map(|own| own.left).collect();
    let taken = null
        .system
        .leverages(|rows| select(&design.gram, &rows, &columns));
    let whole: f64 = columns.iter().map(|&k| design.gram[(k, k)]).sum();
    (taken.iter().sum::<f64>() / whole - null.degrees_of_freedom() / comparison.space.rows() as f64)
        .max(0.0)
}

/// For each of the alternatives that are `finer` than the `last` one tested, a rough p-value.
/// It is zero where there is no telling, and one where that last has far more evidence.
pub fn screen(
    comparison: &Comparison,
    (layout, method): (&Layout, Method),
    last: &Model,
    finer: &[&Model],
) -> Result<Vec<f64>> {
    let design = comparison.space.design;
    let finest = finer[finer.len() - 1];
    let h = |term: &Term| term.fixed().unwrap_or(f64::NAN) / method.kernel.unit_bandwidth();
    let moving: Vec<usize> = (0..last.terms.len())
        .filter(|&k| last.terms[k] != finest.terms[k])
        .collect();
    let bins = |&k: &usize| {
        let term = &finest.terms[k];
        Some((
            term.covariate,
            layout
                .supports
                .get(term.covariate)?
                .cells(0.5 * h(term), 2048)?,
        ))
    };
    let Some(bins) = moving.iter().map(bins).collect::<Option<Vec<_>>>() else {
        return Ok(vec![0.0; finer.len()]);
    };
    let places = |(covariate, cells): &(usize, Vec<Cell>)| -> Vec<f64> {
        let place = |cell: &Cell| {
            layout.supports[*covariate].distance(cells[0].lower, cell.lower + 0.5 * cell.width())
        };
        cells.iter().map(place).collect()
    };
    let places: Vec<_> = bins.iter().map(places).collect();
    let residuals = design.combination(&comparison.residual);
    let sums = design.frame.sum(&BinSums { residuals, bins })?;
    let (share, most) = (
        share_taken(comparison, last, &moving),
        0.5 * comparison.null.degrees_of_freedom(),
    );
    let variance = comparison.null_rss / comparison.space.rows() as f64;
    let of_model = |model: &&Model| {
        let of_term = |((&k, places), sums): ((&usize, &Vec<f64>), _)| {
            agreement(places, sums, h(&model.terms[k]))
        };
        let terms = moving.iter().zip(&places).zip(&sums).map(of_term);
        let [excess, mean, spread] =
            terms.fold([0.0; 3], |all, own| [0, 1, 2].map(|k| all[k] + own[k]));
        chance([excess + (share * mean).min(most * variance), mean, spread])
    };
    // A strong smooth effect shows at every scale, but less and less.
    let known = SLACK * of_model(&last);
    Ok((finer.iter().map(of_model))
        .map(|own| if own > known { 1.0 } else { own })
        .collect())
}
