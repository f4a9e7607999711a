//! Univariate smoothers on a compressed covariate.

mod blend;
mod centring;
mod chord;
mod component;
mod constants;
mod curve;
mod factor;
mod kernel;
mod ordered;
mod smoother;
mod spectrum;
mod tail;
#[cfg(test)]
mod tests;
mod window;

use self::blend::{blend_transposed, Blend};
pub use self::centring::{less_constants, Centring};
use self::chord::Chord;
pub use self::component::Component;
pub use self::constants::{kernel_constants, KernelConstants};
pub use self::curve::{Curve, PIECE};
pub use self::factor::Factor;
pub use self::kernel::{gauss_legendre, Accuracy, Estimator, Kernel, Method, Resolution};
pub use self::ordered::{effective_bandwidth, shrinkage};
pub use self::smoother::Smoother;
pub use self::spectrum::Spectrum;
pub use self::tail::Extrapolation;
pub use self::window::{Polynomials, Window, MAX_DEGREE, TERMS};
