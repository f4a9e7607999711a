//! The estimates of a random effect that was taken into the errors.
//!
//! Given the other unknowns, each level is a ridge regression of its own.

use super::{Design, RowReader, System};
use crate::linalg::{as_matrix, cross, Matrix};

pub struct Absorbed {
    /// Each level's variance given the other unknowns, for unit dispersion.
    pub variances: Vec<f64>,
    masses: Vec<f64>,
    /// Design columns by levels: how much of a column each level's effect takes up.
    pub taken: Matrix,
}

impl Absorbed {
    pub fn new(design: &Design) -> Option<Self> {
        let (_, masses, variance) = design.frame.absorption()?;
        let variances: Vec<f64> = masses
            .iter()
            .map(|mass| variance / (1.0 + variance * mass))
            .collect();
        let columns: Vec<usize> = (0..design.size()).collect();
        Some(Self {
            taken: RowReader::with_fractions(design, &columns, &variances).absorbed()?,
            masses: masses.to_vec(),
            variances,
        })
    }

    /// The levels' effects, from the residuals as a combination of columns.
    pub fn effects(&self, residual: &[f64]) -> Matrix {
        cross(&self.taken, &as_matrix(residual))
    }

    /// The variance of each level's effect that comes from the other unknowns.
    fn inherited(&self, system: &System) -> Vec<f64> {
        system.leverages(|columns| self.taken.select_rows(&columns))
    }

    /// The effect's share of the hat matrix's trace, given its prior `variance`.
    pub fn degrees_of_freedom(&self, system: &System, variance: f64) -> f64 {
        let own: f64 = self
            .variances
            .iter()
            .zip(&self.masses)
            .map(|(v, mass)| v * mass)
            .sum();
        own - self.inherited(system).iter().sum::<f64>() / variance
    }

    /// Gives the effect unknowns of its own: a copy of the others', one for its
    /// own error and one that is exactly one. Returns their functions on the
    /// levels. The levels share one error, so only single rows come out right.
    pub fn functions(&self, system: &System, solution: &Matrix, effects: &Matrix) -> Matrix {
        let count = system.unknowns.len();
        let taken = self.taken.select_rows(&system.lefts());
        let mut functions = (-taken.transpose()).resize_horizontally(count + 2, 0.0);
        functions
            .column_mut(count)
            .iter_mut()
            .zip(&self.variances)
            .for_each(|(f, v)| *f = v.sqrt());
        functions.set_column(count + 1, &(effects + cross(&taken, solution)).column(0));
        functions
    }
}
