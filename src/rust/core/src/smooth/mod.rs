//! Univariate smoothers on a compressed covariate.

mod basis;
mod blend;
mod centring;
mod component;
mod constants;
mod curve;
mod kernel;
mod smoother;
mod spectrum;
mod tail;
mod window;

pub use basis::Basis;
pub use centring::{less_constants, Centring};
pub use component::Component;
pub use constants::{kernel_constants, KernelConstants};
pub use curve::{Curve, PIECE};
pub use kernel::{Accuracy, Estimator, Kernel, Method};
pub use smoother::Smoother;
pub use spectrum::Spectrum;
pub use window::{Polynomials, MAX_DEGREE};
