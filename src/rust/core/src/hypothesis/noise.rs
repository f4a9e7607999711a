//! Bootstrap errors, drawn straight into the small space.

use rand::rngs::Xoshiro256PlusPlus as Generator;
use rand::{Rng, RngExt, SeedableRng};
use rand_distr::{Binomial, ChiSquared, Distribution, Poisson, StandardNormal};

use super::space::{Space, FEW_ROWS};
use crate::error::require;
use crate::linalg::{column_squares, product, Matrix};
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
    pub(super) fn check(&self, rows: usize) -> Result<()> {
        let within = |values: &[f64], top: f64| {
            values.len() == rows && values.iter().all(|&value| value > 0.0 && value < top)
        };
        let valid = match *self {
            Self::Wild { clusters } => {
                clusters.is_none_or(|c| c.len() == rows && c.iter().all(|&label| label < rows))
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
    /// Independent errors, row by row.
    Rows(RowLaw<'a>),
    /// The large-sample limit of the above, with this standard deviation.
    Spherical(f64),
}

impl<'a> Noise<'a> {
    /// Errors drawn with replacement from `residuals`, once they are centred.
    pub fn resampled(mut residuals: Vec<f64>) -> Self {
        let rows = residuals.len();
        let mean = residuals.iter().sum::<f64>() / rows as f64;
        residuals.iter_mut().for_each(|residual| *residual -= mean);
        if rows > FEW_ROWS {
            let squares = crate::linalg::dot(&residuals, &residuals);
            return Self::Spherical((squares / rows as f64).sqrt());
        }
        Self::Rows(Box::new(move |_, generator| {
            residuals[generator.random_range(0..rows)]
        }))
    }

    /// Pearson residuals of fresh binomial responses.
    pub fn binomial(means: &'a [f64], trials: &'a [f64]) -> Self {
        Self::standardised(means.len(), move |row, generator| {
            let (chance, trials) = (means[row], trials[row].round().max(1.0));
            let count = match Binomial::new(trials as u64, chance) {
                Ok(law) if trials > 1.0 => law.sample(generator) as f64,
                _ => f64::from(generator.random_bool(chance)),
            };
            (count - trials * chance) / (trials * chance * (1.0 - chance)).sqrt()
        })
    }

    /// Pearson residuals of fresh Poisson responses.
    pub fn poisson(means: &'a [f64]) -> Self {
        Self::standardised(means.len(), move |row, generator| {
            let count = Poisson::new(means[row]).map_or(0.0, |law| law.sample(generator));
            (count - means[row]) / means[row].sqrt()
        })
    }

    fn standardised(rows: usize, law: impl Fn(usize, &mut Generator) -> f64 + Sync + 'a) -> Self {
        match rows > FEW_ROWS {
            true => Self::Spherical(1.0),
            false => Self::Rows(Box::new(law)),
        }
    }

    /// The coordinates of `count` error vectors, and their sums of squares
    /// outside the space. Each batch has its own stream, so the draws do not
    /// depend on which thread makes them.
    pub fn draw(&self, space: &Space, seed: u64, batch: usize, count: usize) -> (Matrix, Vec<f64>) {
        let stream = (batch as u64).wrapping_mul(0xD134_2543_DE82_EF95);
        let generator = &mut Generator::seed_from_u64(seed ^ stream);
        let mut normals =
            |rows: usize| Matrix::from_fn(rows, count, |_, _| StandardNormal.sample(generator));
        let (coordinates, totals) = match self {
            Self::Spherical(sd) => {
                let coordinates = normals(space.dimension()) * *sd;
                let law = ChiSquared::new(space.codimension());
                let outside =
                    (0..count).map(|_| law.map_or(0.0, |law| sd * sd * law.sample(generator)));
                return (coordinates, outside.collect());
            }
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
            Self::Rows(law) => {
                let errors = Matrix::from_fn(space.rows(), count, |row, _| law(row, generator));
                (product(space.basis(), &errors), column_squares(&errors))
            }
        };
        // A draw inside the space would leave a zero to divide by.
        let outside = (totals.iter().zip(column_squares(&coordinates)))
            .map(|(total, inside)| (total - inside).max(1e-12 * total).max(f64::MIN_POSITIVE))
            .collect();
        (coordinates, outside)
    }
}
