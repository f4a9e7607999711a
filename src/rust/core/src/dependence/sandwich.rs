//! The sandwich's covariance of the scores, and Bell and McCaffrey's degrees of freedom.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Correction, Directions, Scores, Summary, UnitScores};
use crate::design::{places_among, Design, RowReader, System, RIDGE};
use crate::linalg::{
    as_matrix, column, column_squares, cross, dot, inverse_root, leading_product, outer, select,
    Matrix,
};
use crate::sample::Additive;
use crate::thresholds::{PAIRED_UNITS, PAIR_SUMS};
use crate::{Error, Result};

/// The covariance of the scores, and the [`Sizes`] of some contrasts (columns) of them.
#[derive(Serialize, Deserialize)]
pub struct Sandwich(Matrix);

/// That of the scores of some design `columns`, which start with a system's own.
pub fn sandwich(
    design: &Design,
    (system, columns): (&System, &[usize]),
    correction: Correction,
    contrasts: &Matrix,
) -> Result<(Matrix, Vec<Sizes>)> {
    let (mut read, mut matrix, mut row_leverage) = (columns.to_vec(), system.matrix.clone(), None);
    if !system.is_symmetric() {
        // For clusters, a ridge regression stands in for the classical estimator.
        matrix = select(&design.gram, &system.rights(), &system.rights());
        for (k, unknown) in system.unknowns.iter().enumerate() {
            matrix[(k, k)] += if unknown.shrunk { 1.0 } else { RIDGE };
        }
        let lefts = places_among(&mut read, &system.lefts());
        let left = Matrix::identity(read.len(), read.len()).select_rows(&lefts);
        row_leverage = Some([
            left,
            system
                .inverse()
                .clone()
                .resize_horizontally(read.len(), 0.0),
        ]);
    }
    let root = inverse_root(&matrix).ok_or(Error::Singular)?;
    let scores = Scores {
        columns: RowReader::new(design, &read).columns,
        residuals: system.residuals(design, design.frame.response(0)),
        map: None,
        bulk: None,
        leverage: root,
        row_leverage,
        correction,
        has_directions: true,
    };
    let contrasts = Sandwich(contrasts.clone().resize_vertically(read.len(), 0.0));
    let (covariance, sizes) = scores.summarise(design.frame, contrasts)?;
    Ok((covariance.resize(columns.len(), columns.len(), 0.0), sizes))
}

impl Summary for Sandwich {
    type Total = (Matrix, Vec<Sizes>);

    fn of(&self, request: &Scores, mut scores: UnitScores) -> Self::Total {
        let (values, contrasts) = (&scores.directions.values, &self.0);
        let loadings = leading_product(&request.leverage, values);
        let pairs_add_up = contrasts.ncols() * loadings.nrows().pow(2) < PAIR_SUMS.get();
        let sizes = |k: usize| {
            let influence = cross(values, &as_matrix(column(contrasts, k)));
            let (mut sizes, paired) = sizes(&scores, request.correction, &influence, &loadings);
            let own = column_squares(&paired);
            sizes.squares -= dot(&own, &own);
            match pairs_add_up {
                true => sizes.paired = outer(&paired, &paired),
                false => sizes.squares += cross(&paired, &paired).norm_squared(),
            }
            sizes
        };
        let sizes = (0..contrasts.ncols()).into_par_iter().map(sizes).collect();
        scores.rest.add(outer(&scores.single, &scores.single));
        (scores.rest, sizes)
    }
}

/// The units' parts in the variance of a contrast with this `influence` in each direction, and
/// the `loadings` (columns) of the most influential units.
fn sizes(
    scores: &UnitScores,
    correction: Correction,
    influence: &Matrix,
    loadings: &Matrix,
) -> (Sizes, Matrix) {
    let Directions {
        leverages, starts, ..
    } = &scores.directions;
    let corrected = |k: usize| influence[k] * correction.factor(leverages[k]);
    let own = |k: usize| corrected(k).powi(2) * (1.0 - leverages[k]);
    let sizes: Vec<f64> = (starts.windows(2))
        .map(|ends| (ends[0]..ends[1]).map(own).sum())
        .collect();
    let (mut order, most): (Vec<usize>, _) = ((0..sizes.len()).collect(), PAIRED_UNITS.get());
    if order.len() > most {
        order.select_nth_unstable_by(most, |&a, &b| sizes[b].total_cmp(&sizes[a]));
        order.truncate(most);
    }
    let mut paired = Matrix::zeros(loadings.nrows(), order.len());
    for (mut target, &unit) in paired.column_iter_mut().zip(&order) {
        for k in starts[unit]..starts[unit + 1] {
            target.axpy(corrected(k), &loadings.column(k), 1.0);
        }
    }
    let sizes = Sizes {
        squares: dot(&sizes, &sizes),
        paired: Matrix::default(),
        covered: influence.norm_squared(),
        others: scores.others as f64,
    };
    (sizes, paired)
}

/// How the variance of a contrast's score is spread over the units.
#[derive(Serialize, Deserialize)]
pub struct Sizes {
    /// With the squares of `paired`, the sum of the squared covariances of the
    /// corrected units. That matrix pairs the units of different parts.
    squares: f64,
    paired: Matrix,
    /// The variance that the corrected units have, and the number of the others.
    covered: f64,
    others: f64,
}

impl Additive for Sizes {
    fn add(&mut self, other: Self) {
        self.squares += other.squares;
        self.paired.add(other.paired);
        self.covered += other.covered;
        self.others += other.others;
    }
}

impl Sizes {
    /// The degrees of freedom of the estimated variance, which under the model is `whole`.
    pub fn degrees_of_freedom(&self, whole: f64) -> f64 {
        // The units left out are many and small, and taken to have a normal kurtosis.
        let rest = (whole - self.covered).max(0.0);
        let rest = if self.others > 0.0 {
            3.0 * rest * rest / self.others
        } else {
            0.0
        };
        whole * whole / (self.squares + self.paired.norm_squared() + rest).max(f64::MIN_POSITIVE)
    }
}
