//! The statistics that a test can use.

use super::Loss;
use crate::linalg::Matrix;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Statistic {
    /// The generalised likelihood ratio, lambda_n.
    Glr,
    /// The loss function statistic, q_n.
    Lf(Loss),
    /// The smooth backfitting statistic, S_n.
    Backfit,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Form {
    Standard,
    F,
    /// The F form from the leading terms of C, D and E.
    Leading,
}

/// The quadratic forms whose ratio a statistic is, to second order. Outside the
/// space the numerator is zero and the denominator is the identity.
#[derive(Clone)]
pub struct Forms {
    pub numerator: Matrix,
    pub denominator: Matrix,
}
