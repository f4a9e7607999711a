//! Bootstrap errors, drawn straight into the small space.

use std::ops::Range;

use rand::rngs::Xoshiro256PlusPlus as Generator;
use rand::{Rng, SeedableRng};
use rand_distr::{Distribution, StandardNormal};

use serde::{Deserialize, Serialize};

use super::basis::Basis;
use super::laws::Law;
use crate::error::require;
use crate::linalg::{
    block, column_mut, column_squares, dot, outer, positive_root, product, Matrix,
};
use crate::rows::Additive;
use crate::thresholds::DRAWN_UNITS;
use crate::Result;

/// Beyond [`DRAWN_UNITS`], only this many of the largest scores keep their signs. The sum of the
/// others is drawn at a cost that is free of n.
const KEPT_SIGNS: usize = 256;

/// A row whose leverage times its excess kurtosis is below this joins the Gaussian
/// limit. All such rows change a statistic's variance by under half this share.
pub const NEARLY_GAUSSIAN: f64 = 0.01;

/// How a bootstrap draws its errors.
#[derive(Debug, Clone, Copy)]
pub enum Resampling<'a> {
    /// Null residuals with random signs, one for each cluster if these are given.
    Wild { clusters: Option<&'a [usize]> },
    /// The paper's scheme: centred residuals of the full model, with replacement.
    Conditional,
    /// Fresh binomial responses with the null fit's probabilities.
    Binomial { means: &'a [f64], trials: &'a [f64] },
    /// Fresh Poisson responses with the null fit's means.
    Poisson { means: &'a [f64] },
}

impl Resampling<'_> {
    pub(super) fn check(&self, data: &crate::rows::Data) -> Result<()> {
        let rows = data.rows();
        let within = |values: &[f64], top: f64| {
            values.len() == rows && values.iter().all(|&value| value > 0.0 && value < top)
        };
        let valid = match *self {
            Self::Wild { clusters } => {
                clusters.is_none_or(|labels| data.check_labels(labels).is_ok())
            }
            Self::Conditional => true,
            Self::Binomial { means, trials } => within(means, 1.0) && within(trials, 1e15),
            Self::Poisson { means } => within(means, 1e15),
        };
        require(
            valid,
            "The clusters, means or trials of the bootstrap do not suit the data.",
        )
    }
}

/// The errors that are drawn one by one: a column of `loadings` for each.
pub struct Singles<'a> {
    pub loadings: Matrix,
    /// Their law and their rows. Without one, each is a random sign.
    pub law: Option<(Law<'a>, Vec<usize>)>,
}

impl Singles<'_> {
    /// The coordinates of `count` draws. With a law, also the errors' sums of squares.
    pub fn draw(&self, generator: &mut Generator, count: usize) -> (Matrix, Vec<f64>) {
        let mut squares = vec![0.0; count];
        let Some((law, rows)) = &self.law else {
            let mut signs = Matrix::zeros(self.loadings.ncols(), count);
            for word in signs.as_mut_slice().chunks_mut(64) {
                let bits = generator.next_u64();
                for (bit, sign) in word.iter_mut().enumerate() {
                    *sign = f64::from_bits(1f64.to_bits() | (bits >> bit) << 63);
                }
            }
            return (product(&self.loadings, &signs), squares);
        };
        let mut errors = Matrix::zeros(count, rows.len());
        for (k, &row) in rows.iter().enumerate() {
            let errors = column_mut(&mut errors, k);
            law.draw(row, generator, errors);
            (squares.iter_mut().zip(errors)).for_each(|(sum, error)| *sum += *error * *error);
        }
        (outer(&self.loadings, &errors), squares)
    }
}

/// A bootstrap's errors: some drawn singly, and the sum of the others from its
/// Gaussian limit.
pub struct Noise<'a> {
    pub singles: Singles<'a>,
    /// The covariance of the others' coordinates, if there are any.
    pub rest: Option<Matrix>,
    /// The errors' sum of squares, as far as it is not drawn.
    pub total: f64,
}

/// Moves the `scores` (columns) that are `small` into the covariance `rest`.
fn fold(scores: &mut Matrix, rest: &mut Matrix, small: &[usize], large: &[usize]) {
    let small = scores.select_columns(small);
    rest.add(outer(&small, &small));
    *scores = scores.select_columns(large);
}

/// Folds all but the largest scores, if they are too many to have a sign each.
fn limit_signs(scores: &mut Matrix, rest: &mut Matrix) {
    if scores.ncols() > DRAWN_UNITS.get().max(KEPT_SIGNS) {
        let sizes = column_squares(scores);
        let mut order: Vec<usize> = (0..sizes.len()).collect();
        order.select_nth_unstable_by(KEPT_SIGNS, |&a, &b| sizes[b].total_cmp(&sizes[a]));
        fold(scores, rest, &order[KEPT_SIGNS..], &order[..KEPT_SIGNS]);
    }
}

impl<'a> Noise<'a> {
    /// The noise of `scores` (columns) with independent random signs, plus Gaussian
    /// noise from other rows, with the covariance `rest` if that is given.
    pub fn signed(mut scores: Matrix, rest: Option<Matrix>, total: f64) -> Self {
        let mut rest = rest.unwrap_or_default();
        limit_signs(&mut scores, &mut rest);
        Self {
            singles: Singles {
                loadings: scores,
                law: None,
            },
            rest: Some(rest).filter(|rest| !rest.is_empty()),
            total,
        }
    }

    /// Independent errors from a `law` of this `variance`.
    pub fn independent(basis: &Basis, law: Law<'a>, variance: f64) -> Self {
        let (values, data) = (basis.values(), basis.reader.frame.data);
        let (count, rows) = (data.count(), data.rows());
        let leverages = column_squares(values);
        let is_drawn = |&k: &usize| {
            let own = law.count_variance(basis.singles[k]).unwrap_or(0.0);
            count <= DRAWN_UNITS.get() || leverages[k] > NEARLY_GAUSSIAN * own
        };
        let drawn: Vec<usize> = (0..leverages.len()).filter(is_drawn).collect();
        let loadings = values.select_columns(&drawn);
        let rest = (drawn.len() < count).then(|| {
            let identity = Matrix::identity(basis.dimension(), basis.dimension());
            // Over all parts, their shares of the identity add up.
            (identity * (rows as f64 / count as f64) - outer(&loadings, &loadings)) * variance
        });
        let total = variance * (rows - drawn.len()) as f64;
        let rows = drawn.iter().map(|&k| basis.singles[k]).collect();
        Self {
            total,
            singles: Singles {
                loadings,
                law: Some((law, rows)),
            },
            rest,
        }
    }

    /// Errors drawn with replacement from `residuals`, once they are centred.
    pub fn resampled(basis: &Basis, mut residuals: Vec<f64>) -> Self {
        let rows = residuals.len() as f64;
        let mean = residuals.iter().sum::<f64>() / rows;
        residuals.iter_mut().for_each(|residual| *residual -= mean);
        let variance = dot(&residuals, &residuals) / rows;
        Self::independent(basis, Law::Resampled(residuals), variance)
    }

    pub fn into_sampler(self) -> Sampler<'a> {
        let none = Matrix::zeros(self.singles.loadings.nrows(), 0);
        let jump = self.singles.law.as_ref().map_or(0.0, |(law, rows)| {
            let jumps = law
                .jumps(rows)
                .into_iter()
                .zip(column_squares(&self.singles.loadings));
            jumps.fold(0.0, |most: f64, (jump, leverage)| most.max(jump * leverage))
        });
        Sampler {
            jump,
            gaussian: self.rest.as_ref().map_or(none, positive_root),
            source: Source::Here(self.singles),
            total: self.total,
        }
    }

    /// A part's share of the noise. In a long sample, scores whose squares are
    /// `negligible` join the Gaussian limit, and the few others are kept for the host
    /// to sign. Any other single errors are drawn here, for all replicates at once.
    pub fn into_drawn(self, negligible: Option<f64>, seed: u64, replicates: usize) -> Drawn {
        let Self {
            singles,
            rest,
            total,
        } = self;
        let size = singles.loadings.nrows();
        let mut drawn = Drawn {
            draws: Default::default(),
            signed: Matrix::zeros(size, 0),
            rest: rest.unwrap_or(Matrix::zeros(size, size)),
            total,
        };
        if let Some(least) = negligible.filter(|_| singles.law.is_none()) {
            let sizes = column_squares(&singles.loadings);
            let (small, large): (Vec<usize>, Vec<usize>) =
                (0..sizes.len()).partition(|&k| sizes[k] < least);
            drawn.signed = singles.loadings;
            fold(&mut drawn.signed, &mut drawn.rest, &small, &large);
        } else if !singles.loadings.is_empty() {
            drawn.draws = singles.draw(&mut stream(seed, usize::MAX), replicates);
        }
        drawn
    }
}

/// The [`Noise`] of rows that are elsewhere.
#[derive(Serialize, Deserialize)]
pub struct Drawn {
    /// As [`Singles::draw`] gives them for all replicates, or empty.
    draws: (Matrix, Vec<f64>),
    /// Without those, the scores that keep their signs.
    signed: Matrix,
    rest: Matrix,
    total: f64,
}

impl Additive for Drawn {
    fn add(&mut self, other: Self) {
        self.draws.add(other.draws);
        self.rest.add(other.rest);
        self.total += other.total;
        self.signed.extend(other.signed.iter().copied());
        limit_signs(&mut self.signed, &mut self.rest);
    }
}

impl Drawn {
    pub fn into_sampler(self) -> Sampler<'static> {
        let noise = Noise::signed(self.signed, Some(self.rest), self.total).into_sampler();
        match self.draws.0.is_empty() {
            true => noise,
            false => Sampler {
                jump: f64::INFINITY,
                source: Source::Elsewhere(self.draws),
                ..noise
            },
        }
    }
}

enum Source<'a> {
    Here(Singles<'a>),
    Elsewhere((Matrix, Vec<f64>)),
}

/// Noise that is ready to be drawn from.
pub struct Sampler<'a> {
    source: Source<'a>,
    /// A root of the covariance of the errors that are not drawn singly.
    gaussian: Matrix,
    total: f64,
    /// The most squared length that one rare draw adds. A few replicates may not show it.
    pub jump: f64,
}

impl Sampler<'_> {
    /// The coordinates of the error vectors of some `replicates`, and their sums of
    /// squares outside the space. Each batch has its own stream, so the draws do not
    /// depend on which thread makes them.
    pub fn draw(&self, seed: u64, batch: usize, replicates: Range<usize>) -> (Matrix, Vec<f64>) {
        let (generator, count) = (&mut stream(seed, batch), replicates.len());
        let mut coordinates = with_normals(&self.gaussian, generator, count);
        let (singles, squares) = match &self.source {
            Source::Here(singles) => singles.draw(generator, count),

            Source::Elsewhere((all, squares)) => (
                block(all, 0..all.nrows(), replicates.clone()),
                squares[replicates].to_vec(),
            ),
        };
        coordinates.add(singles);
        // A draw inside the space would leave a zero to divide by.
        let outside = (squares.iter().zip(column_squares(&coordinates)))
            .map(|(squares, inside)| (squares + self.total, inside))
            .map(|(total, inside)| (total - inside).max(1e-12 * total).max(f64::MIN_POSITIVE))
            .collect();
        (coordinates, outside)
    }
}

/// `count` sums of the `columns` with normal multipliers.
fn with_normals(columns: &Matrix, generator: &mut Generator, count: usize) -> Matrix {
    let normals = Matrix::from_fn(columns.ncols(), count, |_, _| {
        StandardNormal.sample(generator)
    });
    product(columns, &normals)
}

/// `count` draws of the columns of `effects` with normal multipliers, from a
/// stream that no batch of errors uses.
pub fn draw_effects(effects: &Matrix, seed: u64, batch: usize, count: usize) -> Matrix {
    with_normals(effects, &mut stream(!seed, batch), count)
}

fn stream(seed: u64, batch: usize) -> Generator {
    Generator::seed_from_u64(seed ^ (batch as u64).wrapping_mul(0xD134_2543_DE82_EF95))
}
