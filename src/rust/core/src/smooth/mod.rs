//! Univariate smoothers on a compressed covariate.

mod basis;
mod blend;
mod constants;
mod curve;
mod kernel;
mod smoother;
mod window;

pub use basis::Basis;
pub use constants::{kernel_constants, KernelConstants};
pub use curve::{Component, Curve};
pub use kernel::{Accuracy, Estimator, Kernel, Method};
pub use smoother::Smoother;
pub use window::{Polynomials, MAX_DEGREE};
