//! A margin's functions in the order of their roughness, which serve every bandwidth at once.
//!
//! With `w` the rows' weights as a measure on the kernel's axis, they solve the eigenproblem
//! `int f''^2 dw = omega^4 int f^2 dw` among the splines (Demmler and Reinsch 1975), or for local
//! parabolas that of the third derivative. Away from the
//! boundary, the smoother H* multiplies a wave of frequency `omega` by a factor that depends only
//! on its *stiffness* `(omega h)^2`.

use std::f64::consts::PI;

use super::Spectrum;
use crate::layout::Knots;
use crate::linalg::{
    as_matrix, congruent, cross, extremes, inverse_root, outer, product, sorted_eigen, Matrix,
};
use crate::tuning::INTERPOLATING_SPACINGS;
use crate::{Error, Result};

/// That factor, for local polynomials of this `degree` and the Gaussian kernel: the chance that a
/// Poisson variable whose mean is the `stiffness` does not exceed the degree.
pub fn shrinkage(degree: usize, stiffness: f64) -> f64 {
    let terms = (1..=degree).rev();
    let sum = terms.fold(1.0, |sum, k| 1.0 + sum * stiffness.min(1e3) / k as f64);
    (sum * (-stiffness).exp()).min(1.0 - 1e-9)
}

/// The bandwidth that acts on an endless, continuous axis as `h` does on the data of some `knots`. A
/// kernel that is wider than the data is cut off by them, so its eigenvalues fall only as powers of
/// `h`. One that spans only two values interpolates them.
pub fn effective_bandwidth(h: f64, knots: &Knots) -> f64 {
    let cut_off = match knots.spline.period {
        Some(_) => h,
        None => 2.0 * knots.sd * (0.5 * h / knots.sd).powi(2).ln_1p().sqrt(),
    };
    match knots.spacing {
        0.0 => {
            cut_off
                * -(-(INTERPOLATING_SPACINGS * h / extremes(&knots.lengths()).0).powi(3)).exp_m1()
        }
        _ => cut_off,
    }
}

/// The constant and, unless the margin wraps, the line, orthonormal under the splines' `gram` matrix.
fn polynomials(knots: &Knots, gram: &Matrix) -> Matrix {
    let mut line = as_matrix(&knots.spline.abscissae());
    line.add_scalar_mut(-product(gram, &line).sum());
    line /= line.dot(&product(gram, &line)).sqrt();
    let count = 1 + usize::from(knots.spline.period.is_none());
    Matrix::from_fn(line.len(), count, |k, power| [1.0, line[k]][power])
}

impl Spectrum {
    /// From the `gram` matrix of the splines. Roughness is that of this `derivative`.
    pub fn ordered(knots: &Knots, gram: &Matrix, derivative: i32) -> Result<Self> {
        let (size, is_cyclic) = (knots.spline.size(), knots.spline.period.is_some());
        let gram = &(gram / gram.sum());
        let (masses, lengths) = (gram.row_sum(), knots.lengths());
        // A length between those of the shortest and the longest wave keeps both accurate.
        let mut sorted = lengths.clone();
        sorted.sort_unstable_by(f64::total_cmp);
        let unit = sorted[sorted.len() / 2] * (size as f64).sqrt() / PI;
        let share = |k: usize| {
            masses[k % size]
                * if is_cyclic || k % (size - 1) > 0 {
                    0.5
                } else {
                    1.0
                }
        };
        let weight = |k: usize| {
            (share(k) + share(k + 1)) * (unit / lengths[k]).powi(2 * derivative).min(1e30)
        };
        let mut both = gram + knots.spline.roughness(derivative, weight);
        (0..size).for_each(|k| both[(k, k)] += 1e-14 * both[(k, k)] + 1e-30);
        let root = inverse_root(&both).ok_or(Error::Singular)?;

        let first = polynomials(knots, gram);
        let overlaps = product(gram, &first);
        let (shares, vectors) =
            sorted_eigen(congruent(&root, &(gram - outer(&overlaps, &overlaps))));
        let count = shares
            .partition_point(|&share| share > 1e-9)
            .min(size - first.ncols());
        let mut rest = cross(&root, &vectors.columns(0, count).into_owned());
        rest -= product(&first, &cross(&overlaps, &rest));
        (rest.column_iter_mut().zip(&shares))
            .for_each(|(mut function, share)| function /= share.sqrt());

        let exponent = 0.5 / f64::from(derivative);
        let of_share = |share: &f64| (share.recip() - 1.0).max(0.0).powf(exponent) / unit;
        // A local constant shrinks the line as it does half a wave.
        let mut frequencies = [0.0, PI / knots.range][..first.ncols()].to_vec();
        frequencies.extend(shares[..count].iter().map(of_share));
        let functions = first.iter().chain(&rest).copied();
        Ok(Self {
            functions: Matrix::from_iterator(size, frequencies.len(), functions),
            values: vec![1.0; frequencies.len()],
            frequencies,
        })
    }
}
