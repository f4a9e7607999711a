//! The kernel integrals in the asymptotic null distributions.

use super::{gauss_legendre, Kernel};
use crate::linalg::{dot, inverse_root, Matrix, Vector};

/// Limits of the traces, per unit of range over bandwidth.
///
/// Both variances are twice the paper's integrals: the variance of a Gaussian
/// quadratic form `e' A e` is `2 tr(A^2)`.
#[derive(Debug)]
pub struct KernelConstants {
    /// mu_n, the limit of `tr(C) / 2`.
    pub glr_mean: f64,
    /// sigma_n^2, the limit of `tr(C^2) / 2`.
    pub glr_variance: f64,
    /// nu_n, the limit of `tr(E'E)`.
    pub lf_mean: f64,
    /// delta_n^2, the limit of `2 tr((E'E)^2)`.
    pub lf_variance: f64,
}

/// Steps of the grid in half the support of the equivalent kernel.
const STEPS: usize = 800;

pub fn kernel_constants(kernel: Kernel, degree: usize) -> KernelConstants {
    let reach = if kernel == Kernel::Gaussian { 9.0 } else { 1.0 };
    let rule = gauss_legendre(64);
    let integrate = |from: f64, to: f64, integrand: &dyn Fn(f64) -> f64| -> f64 {
        let (centre, half) = (0.5 * (from + to), 0.5 * (to - from));
        let term = |(u, weight): &(f64, f64)| half * weight * integrand(centre + half * u);
        rule.iter().map(term).sum()
    };
    let mass = integrate(-reach, reach, &|v| kernel.shape(v));
    let density = |v: f64| kernel.shape(v) / mass;
    let moments = Matrix::from_fn(degree + 1, degree + 1, |i, j| {
        integrate(-reach, reach, &|v| v.powi((i + j) as i32) * density(v))
    });
    let root = inverse_root(&moments).expect("a kernel's moment matrix is positive definite");
    let weighted =
        |v: f64| &root * Vector::from_fn(degree + 1, |k, _| v.powi(k as i32)) * density(v);

    // The kernel of H* in the interior, on a symmetric grid.
    let step = 2.0 * reach / STEPS as f64;
    let equivalent: Vec<f64> = (0..=2 * STEPS)
        .map(|i| i.abs_diff(STEPS) as f64 * step)
        .map(|u| integrate(u - reach, reach, &|v| weighted(v).dot(&weighted(v - u))))
        .collect();
    let (mut glr_variance, mut lf_variance) = (0.0, 0.0);
    for lag in 0..=2 * STEPS {
        let squared = step * dot(&equivalent[lag..], &equivalent);
        let single = equivalent.get(STEPS + lag).unwrap_or(&0.0);
        let width = if lag == 0 { step } else { 2.0 * step };
        glr_variance += 2.0 * width * (single - 0.5 * squared).powi(2);
        lf_variance += 2.0 * width * squared.powi(2);
    }
    let lf_mean = step * dot(&equivalent, &equivalent);
    KernelConstants {
        glr_mean: equivalent[STEPS] - 0.5 * lf_mean,
        glr_variance,
        lf_mean,
        lf_variance,
    }
}
