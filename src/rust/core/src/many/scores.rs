//! One response's test: the loss function statistic's scan, by the saddlepoint.

use super::prior::FREE;
use super::regression::{degrees_of, factor, Beside, Regression};
use super::response::{in_rows, Point, Response};
use super::{Outcome, Prior, Remark};
use crate::calibration::{root_of, small_sample_factor, ScoreLaw, LEAST_RANDOM_KEPT};
use crate::dependence::{power_sums, ClusterLeverage, Correction, LEAST_KEPT};
use crate::design::independent;
use crate::hypothesis::weight_at;
use crate::likelihood::Edge;
use crate::linalg::{
    block, block_product, congruent, cross, invert_lower, leading_product, outer, positive_root,
    product, select_columns, solve_lower, solve_transposed, Matrix,
};
use crate::search::Scale;

/// The units with the largest scores, whose signs are allowed for. That of the others would
/// hardly narrow a statistic's law.
const SIGNED_UNITS: usize = 128;

/// An alternative's numerator, as a form in the scores of its columns, and its degrees of freedom.
/// `change` holds the products of those columns once the null's smoother is taken from them.
fn numerator(
    beside: &Beside,
    change: &Matrix,
    (prior, root): (&Prior, Matrix),
) -> Option<(Matrix, f64)> {
    let (size, free) = (root.nrows(), root.columns(0, prior.free) / FREE);
    let mut kept = independent(
        &congruent(&free.transpose(), &block(&beside.gram, 0..size, 0..size)),
        1e-8,
    );
    kept.extend(prior.free..root.ncols());
    let root = root.select_columns(&kept);
    let lower = factor(&beside.gram, &root)?;
    let half = solve_lower(&lower, root.transpose());
    Some((
        congruent(&cross(&half, &half), &block(change, 0..size, 0..size)),
        degrees_of(&lower).iter().sum(),
    ))
}

/// The forms of the alternatives that add to the one before, within the `room` that the rows leave.
fn informative(forms: impl Iterator<Item = (Matrix, f64)>, room: f64) -> Vec<Matrix> {
    let (mut roots, mut last) = (Vec::new(), 1e-6);
    for (form, degrees) in forms {
        if degrees > 1.02 * last && (roots.is_empty() || degrees < room) {
            roots.push(root_of(&form));
            last = degrees;
        }
    }
    roots
}

impl Response<'_> {
    /// The corrected scores (columns) of each unit (rows). The null takes `L L'` of the errors,
    /// where `L` is its functions times `leverage`.
    fn unit_scores(
        &self,
        [null, tested]: [&Matrix; 2],
        leverage: &Matrix,
        residuals: &Matrix,
        correction: Correction,
    ) -> Matrix {
        if self.shared.clusters.is_empty() {
            let mut taken = vec![0.0; residuals.len()];
            for own in product(null, leverage).as_slice().chunks_exact(taken.len()) {
                taken
                    .iter_mut()
                    .zip(own)
                    .for_each(|(sum, value)| *sum += value * value);
            }
            let corrected = taken
                .iter()
                .zip(residuals)
                .map(|(taken, own)| own * correction.factor(*taken));
            return in_rows(tested.as_slice(), &corrected.collect::<Vec<_>>());
        }
        let (map, mut all) = (leverage.transpose(), null.clone());
        all.extend(tested.iter().copied());
        let (all, mut scores) = (all.transpose(), Vec::new());
        for rows in &self.shared.clusters {
            let values = select_columns(&all, rows);
            let own = ClusterLeverage::along(
                &leading_product(&map, &values),
                &values,
                &residuals.select_rows(rows),
            );
            scores.extend_from_slice(&own.corrected(correction).0.as_slice()[null.ncols()..]);
        }
        Matrix::from_row_slice(self.shared.clusters.len(), tested.ncols(), &scores)
    }

    /// For a null with these `priors`, of the terms at the positions `owners`, whose fit is `point`.
    pub fn p_value(
        &self,
        point: &Point,
        (priors, owners): (&[&Prior], &[usize]),
        alternatives: &[Prior],
    ) -> Outcome<f64> {
        let (shared, sums, rows) = (self.shared, &point.sums, point.roots.len());
        let null = Regression::new(sums, priors).ok_or(Remark::Unsettled)?;
        let own = alternatives[0].start
            ..alternatives
                .iter()
                .map(|own| own.columns().end)
                .max()
                .unwrap_or(0);
        let beside = null.beside(sums, own.clone());
        let mut solution = solve_transposed(&null.lower, null.half(&sums.scores, 0..1));
        // The null's coefficients for each tested column.
        let slopes = solve_transposed(&null.lower, beside.links.clone());
        let functions = in_rows(
            block_product(&shared.columns, 0..rows, 0..null.root.nrows(), &null.root).as_slice(),
            &point.roots,
        );
        let residuals = &point.response - product(&functions, &solution);
        if residuals.norm_squared() <= 1e-16 * sums.total {
            return Err(Remark::Noiseless);
        }
        let (change, degrees) = (
            &beside.gram - cross(&slopes, &slopes),
            degrees_of(&null.lower),
        );
        let free = self.rows as f64 - degrees.iter().sum::<f64>();
        let forms = alternatives
            .iter()
            .filter_map(|own| numerator(&beside, &change, (own, sums.root_of(own))));
        let roots = informative(forms, 0.5 * free);
        if roots.is_empty() || free < 1.0 {
            return Ok(f64::NAN);
        }

        let found = residuals.norm_squared() / free;
        let has_scale = shared.request.scale == Scale::Estimated;
        let (mut effects, mut least, mut fixed_df) =
            (change.clone() * 0.0, LEAST_KEPT, self.rows as f64 - free);
        for (k, place) in null
            .places
            .iter()
            .enumerate()
            .filter(|own| priors[own.0].is_random)
        {
            // The clusters' signs carry the effects within them, and the others are drawn anew.
            let links = block(&slopes, place.clone(), 0..own.len());
            match shared.terms[owners[k]].is_nested {
                true => least = LEAST_RANDOM_KEPT,
                false => {
                    effects +=
                        cross(&links, &links) * if has_scale { found } else { found.max(1.0) }
                }
            }
            solution.rows_mut(place.start, place.len()).fill(0.0);
            fixed_df -= degrees[place.clone()].iter().sum::<f64>();
        }
        let tested = in_rows(
            &shared.columns.as_slice()[rows * own.start..rows * own.end],
            &point.roots,
        ) - product(&functions, &slopes);
        let scores = self.unit_scores(
            [&functions, &tested],
            &leverage_root(&null.lower),
            &residuals,
            Correction::AtLeast(least),
        );
        let law = ScoreLaw {
            covariance: cross(&scores, &scores) + &effects,
            signed: largest_units(&scores),
            factor: small_sample_factor(
                power_sums(residuals.as_slice()),
                self.rows as f64,
                fixed_df,
            ),
            drift: 0.0,
            modelled: (shared.sample.likelihood.edge != Edge::None)
                .then(|| change * if has_scale { found } else { 1.0 } + &effects),
        };
        let tails = law.tails(&roots, &beside.scores, &cross(&slopes, &solution));
        Ok(tails.joined(&(0..roots.len()).map(weight_at).collect::<Vec<_>>()))
    }
}

/// With `K` the inverse of a regression's matrix, its residuals lack `X (K + K K) X'` of the
/// errors' covariance. This is a root of the middle part, from the matrix's factor.
fn leverage_root(lower: &Matrix) -> Matrix {
    let inverse = invert_lower(lower);
    cross(
        &inverse,
        &positive_root(
            &(outer(&inverse, &inverse) + Matrix::identity(lower.nrows(), lower.nrows())),
        ),
    )
}

/// The scores (rows) of the [`SIGNED_UNITS`] (columns).
fn largest_units(scores: &Matrix) -> Matrix {
    let (mut sizes, mut order) = (
        vec![0.0; scores.nrows()],
        (0..scores.nrows()).collect::<Vec<_>>(),
    );
    for own in scores.as_slice().chunks_exact(sizes.len()) {
        sizes
            .iter_mut()
            .zip(own)
            .for_each(|(sum, value)| *sum += value * value);
    }
    if order.len() > SIGNED_UNITS {
        order.select_nth_unstable_by(SIGNED_UNITS, |&a, &b| sizes[b].total_cmp(&sizes[a]));
        order.truncate(SIGNED_UNITS);
    }
    Matrix::from_fn(scores.ncols(), order.len(), |k, unit| {
        scores[(order[unit], k)]
    })
}
