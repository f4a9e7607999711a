//! Bootstrap errors, drawn straight into the small space.

use rand::rngs::Xoshiro256PlusPlus as Generator;
use rand::{Rng, RngExt, SeedableRng};
use rand_distr::{Binomial, Distribution, Poisson, StandardNormal};

use super::space::Space;
use crate::error::require;
use crate::linalg::{column_squares, dot, outer, positive_root, product, Matrix};
use crate::Result;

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

/// Draws one row's error, scaled by the root of its weight.
type RowLaw<'a> = Box<dyn Fn(usize, &mut Generator) -> f64 + Sync + 'a>;

pub enum Noise<'a> {
    /// The columns of `signed` with random signs, plus those of `gaussian` with
    /// normal multipliers. Signs keep the errors' `total` sum of squares.
    Multipliers {
        signed: Matrix,
        gaussian: Matrix,
        total: f64,
    },
    /// Independent errors of one `variance`: from the `law` in the single rows,
    /// and as the columns of `gaussian` with normal multipliers in the others.
    Independent {
        law: RowLaw<'a>,
        variance: f64,
        gaussian: Matrix,
    },
}

impl<'a> Noise<'a> {
    fn independent(
        space: &Space,
        variance: f64,
        law: impl Fn(usize, &mut Generator) -> f64 + Sync + 'a,
    ) -> Self {
        let gaussian = match space.is_short() {
            true => Matrix::zeros(space.dimension(), 0),
            false => {
                let identity = Matrix::identity(space.dimension(), space.dimension());
                positive_root(&(identity - outer(space.basis(), space.basis()))) * variance.sqrt()
            }
        };
        Self::Independent {
            law: Box::new(law),
            variance,
            gaussian,
        }
    }

    /// Errors drawn with replacement from `residuals`, once they are centred.
    pub fn resampled(space: &Space, mut residuals: Vec<f64>) -> Self {
        let rows = residuals.len();
        let mean = residuals.iter().sum::<f64>() / rows as f64;
        residuals.iter_mut().for_each(|residual| *residual -= mean);
        let variance = dot(&residuals, &residuals) / rows as f64;
        Self::independent(space, variance, move |_, generator| {
            residuals[generator.random_range(0..rows)]
        })
    }

    /// Pearson residuals of fresh binomial responses.
    pub fn binomial(space: &Space, means: &'a [f64], trials: &'a [f64]) -> Self {
        Self::independent(space, 1.0, move |row, generator| {
            let (chance, trials) = (means[row], trials[row].round().max(1.0));
            let count = match Binomial::new(trials as u64, chance) {
                Ok(law) if trials > 1.0 => law.sample(generator) as f64,
                _ => f64::from(generator.random_bool(chance)),
            };
            (count - trials * chance) / (trials * chance * (1.0 - chance)).sqrt()
        })
    }

    /// Pearson residuals of fresh Poisson responses.
    pub fn poisson(space: &Space, means: &'a [f64]) -> Self {
        Self::independent(space, 1.0, move |row, generator| {
            let count = Poisson::new(means[row]).map_or(0.0, |law| law.sample(generator));
            (count - means[row]) / means[row].sqrt()
        })
    }

    /// The coordinates of `count` error vectors, and their sums of squares
    /// outside the space. Each batch has its own stream, so the draws do not
    /// depend on which thread makes them.
    pub fn draw(&self, space: &Space, seed: u64, batch: usize, count: usize) -> (Matrix, Vec<f64>) {
        let generator = &mut stream(seed, batch);
        let mut normals =
            |rows: usize| Matrix::from_fn(rows, count, |_, _| StandardNormal.sample(generator));
        let (coordinates, totals) = match self {
            Self::Multipliers {
                signed,
                gaussian,
                total,
            } => {
                let normal_part = product(gaussian, &normals(gaussian.ncols()));
                let mut signs = Matrix::zeros(signed.ncols(), count);
                for word in signs.as_mut_slice().chunks_mut(64) {
                    let bits = generator.next_u64();
                    for (bit, sign) in word.iter_mut().enumerate() {
                        *sign = f64::from_bits(1f64.to_bits() | (bits >> bit) << 63);
                    }
                }
                (product(signed, &signs) + normal_part, vec![*total; count])
            }
            Self::Independent {
                law,
                variance,
                gaussian,
            } => {
                let normal_part = product(gaussian, &normals(gaussian.ncols()));
                let singles = space.singles;
                let errors =
                    Matrix::from_fn(singles.len(), count, |k, _| law(singles[k], generator));
                let others = variance * (space.rows() - singles.len()) as f64;
                let totals = column_squares(&errors)
                    .iter()
                    .map(|sum| sum + others)
                    .collect();
                (product(space.basis(), &errors) + normal_part, totals)
            }
        };
        // A draw inside the space would leave a zero to divide by.
        let outside = (totals.iter().zip(column_squares(&coordinates)))
            .map(|(total, inside)| (total - inside).max(1e-12 * total).max(f64::MIN_POSITIVE))
            .collect();
        (coordinates, outside)
    }
}

/// `count` draws of the columns of `effects` with normal multipliers, from a
/// stream that no batch of errors uses.
pub fn draw_effects(effects: &Matrix, seed: u64, batch: usize, count: usize) -> Matrix {
    let generator = &mut stream(!seed, batch);
    product(
        effects,
        &Matrix::from_fn(effects.ncols(), count, |_, _| {
            StandardNormal.sample(generator)
        }),
    )
}

fn stream(seed: u64, batch: usize) -> Generator {
    Generator::seed_from_u64(seed ^ (batch as u64).wrapping_mul(0xD134_2543_DE82_EF95))
}
