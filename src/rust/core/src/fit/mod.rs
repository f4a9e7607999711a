//! A fit: local scoring over weighted fits, and the uncertainty of the result.

mod acceleration;
mod budget;
mod components;
mod errors;
mod hat;
mod parameters;
mod predictor;
mod schedule;
mod scoring;
mod settle;
mod solution;
mod step;
mod stored;
#[cfg(test)]
mod tests;
mod uncertainty;

use self::acceleration::History;
pub use self::budget::Secants;
pub use self::errors::{standard_errors, Reading};
pub use self::hat::{leverages, spectrum};
pub use self::parameters::{most_likely_theta, Costs};
pub use self::predictor::{Point, Predictor, Visit};
pub use self::schedule::{largest_move, stage_of, Stage, STIFF_STEPS};
pub use self::scoring::{converge, fit, Scored};
pub use self::settle::settle;
pub use self::solution::{solve, Solution};
pub use self::step::Step;
pub use self::stored::{Stored, TensorFunctions};
pub use self::uncertainty::{
    basis_of, model_covariance, uncertainty, with_system, Contrasts, Inquiry, Uncertainty,
};
use crate::design::{Coefficients, Convergence, Model};
use crate::search::Request;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Solver {
    Direct,
    Backfit,
}

#[derive(Clone, Copy)]
pub struct Settings<'a> {
    /// Chooses what is free.
    pub search: Request<'a>,
    /// Asks for the model's adjustment to be found as well. It has the number of each parametric
    /// column's term.
    pub owners: Option<&'a [usize]>,
    pub solver: Solver,
    pub tolerance: f64,
    pub most_iterations: usize,
    pub precision: Precision,
    /// Whether the family's free parameters are estimated, or kept as they start.
    pub estimates_theta: bool,
}

/// How closely a fit follows the paper's estimator.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Precision {
    Exact,
    /// The fitted values are all that is wanted, to about 1e-3 of the noise.
    Rough,
    /// It is a fit on the basis, and only near enough to its solution for a score test.
    Basis,
}

/// The host's memory for the results that have a value in each row.
pub struct RowOutput<'a> {
    /// The linear predictor, with any offset.
    pub fitted: &'a mut [f64],
    /// Each component less its polynomial part, term after term. A rough fit has none.
    pub effects: &'a mut [f64],
}

pub struct Fit {
    /// With two functions each: the component, and its polynomial part.
    pub components: Vec<Stored>,
    /// With all that was free settled.
    pub model: Model,
    /// For each term, the standard deviation of each covariate on its kernel's axis.
    pub scales: Vec<Vec<f64>>,
    /// For each term with levels, the sum of squares of a typical level's column.
    pub masses: Vec<f64>,
    /// With the covariance for unit dispersion.
    pub coefficients: Coefficients,
    /// Degrees of freedom of the intercept, each column, then each term.
    pub degrees_of_freedom: Vec<f64>,
    /// If the model has an adjustment: each term's degrees of freedom there, and the parametric
    /// coefficients without it.
    /// Then the factor by which its smooth terms inflate each parametric column's variance.
    pub adjusted: Option<[Vec<f64>; 3]>,
    /// The weighted sum of the squared residuals, once they are whitened.
    pub squares: f64,
    /// Of the cycle, if it was run.
    pub convergence: Option<Convergence>,
    /// The terms whose search ended at its limit.
    pub limited: Vec<usize>,
    pub scoring: Scored,
}
