//! Scores whose variance rests on the few levels of a random term.
//!
//! In a direction where a share `s` of the variance comes from a component with `nu` degrees of
//! freedom, the score is t with `nu / s^2` of them (Satterthwaite). Its variance is raised until the
//! normal tail at the observed score is that of t. The other directions keep their power.

use std::f64::consts::SQRT_2;

use statrs::function::beta::beta_reg;
use statrs::function::erf::erfc_inv;

use super::root_of;
use super::tails::SMALLEST;
use crate::dependence::VarianceComponent;
use crate::linalg::{
    congruent, cross, inverse_root, outer, product, side_by_side, sorted_eigen, Matrix,
};
use crate::statistic::Comparison;
use crate::tuning::AMPLE_DF;

/// The square of `t` over that of the normal quantile with the same tail.
fn variance_ratio(t: f64, df: f64) -> f64 {
    let square = (t * t).clamp(1e-4, 1e100);
    let tails = beta_reg(0.5 * df, 0.5, df / (df + square)).max(SMALLEST);
    square / (SQRT_2 * erfc_inv(tails)).powi(2)
}

/// Further random effects (columns) that do this for some `components`, beside the null's `effects`
/// and errors of this `variance`. The coordinates have this `mean`.
pub fn student_effects(
    comparison: &Comparison,
    components: &[VarianceComponent],
    (effects, variance): (&Matrix, f64),
    mean: &Matrix,
) -> Option<Matrix> {
    let (space, unknowns) = (comparison.space, &comparison.null.system.unknowns);
    let change = &comparison.contrasts.last()?.change;
    let tested = match space.tested {
        Some(count) => Matrix::identity(count, space.dimension()),
        None => root_of(&cross(change, change)),
    };
    let covariance = outer(effects, effects) + space.error_covariance() * variance;
    let whitening = product(&inverse_root(&congruent(&tested, &covariance))?, &tested);
    let scores = product(&whitening, &(&comparison.observed.coordinates - mean));
    let mut added = Vec::new();
    for component in components {
        let columns: Vec<usize> = component
            .unknowns
            .iter()
            .map(|&k| unknowns[k].left)
            .collect();
        let mut loadings = product(&whitening, &space.locate(&columns));
        for (mut loading, spread) in loadings.column_iter_mut().zip(&component.variances) {
            loading *= (variance * spread).sqrt();
        }
        let df = |share: f64| component.df / share.min(1.0).powi(2);
        if df(loadings.norm_squared()) > AMPLE_DF {
            continue;
        }
        let (shares, directions) = sorted_eigen(outer(&loadings, &loadings));
        for (k, &share) in shares
            .iter()
            .enumerate()
            .filter(|pair| df(*pair.1) <= AMPLE_DF)
        {
            let direction = directions.columns(k, 1).into_owned();
            let excess = variance_ratio(direction.dot(&scores), df(share)) - 1.0;
            added.push(
                product(&covariance, &cross(&whitening, &direction)) * excess.max(0.0).sqrt(),
            );
        }
    }
    Some(side_by_side(space.dimension(), added.iter()))
}
