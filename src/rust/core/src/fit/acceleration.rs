//! Anderson's (1965) acceleration of local scoring.
//!
//! Under a wrong law, the information of a shape can be several times too large or too small. Steps
//! then oscillate or creep. The last few show by how much, in their own directions.

use crate::linalg::{add_scaled, as_matrix, invert_positive, product, Matrix};

/// The changes that are remembered.
const DEPTH: usize = 6;

/// A step's solution, the step itself, and half the penalty's gradient at that solution, in the rows.
pub type Iterate = [Vec<f64>; 3];

#[derive(Default)]
pub struct History {
    last: Option<Iterate>,
    changes: Vec<Iterate>,
}

impl History {
    pub fn is_empty(&self) -> bool {
        self.last.is_none() && self.changes.is_empty()
    }

    /// Keeps the next step from being compared with the last, since it has other smoothers.
    pub fn interrupt(&mut self) {
        self.last = None;
    }

    /// Adds an `iterate`. Returns the combination of all whose step is shortest under some `weights`.
    pub fn extrapolate(&mut self, iterate: Iterate, weights: &[f64]) -> Option<Iterate> {
        if let Some(mut change) = self.last.replace(iterate.clone()) {
            (change.iter_mut().zip(&iterate)).for_each(|(old, new)| add_scaled(old, -1.0, new));
            self.changes.insert(0, change);
            self.changes.truncate(DEPTH);
        }
        let inner = |a: &[f64], b: &[f64]| -> f64 {
            (a.iter().zip(b).zip(weights).map(|((a, b), w)| a * b * w)).sum()
        };
        let steps: Vec<&[f64]> = self.changes.iter().map(|change| &change[1][..]).collect();
        let gram = Matrix::from_fn(steps.len(), steps.len(), |i, j| {
            inner(steps[i], steps[j]) * if i == j { 1.0 + 1e-6 } else { 1.0 }
        });
        let sums: Vec<f64> = steps.iter().map(|step| inner(step, &iterate[1])).collect();
        let inverse = invert_positive(&gram).filter(|_| !steps.is_empty())?;
        let mut combined = iterate;
        for (change, factor) in self
            .changes
            .iter()
            .zip(&product(&inverse, &as_matrix(&sums)))
        {
            (combined.iter_mut().zip(change))
                .for_each(|(sum, part)| add_scaled(sum, -factor, part));
        }
        Some(combined)
    }
}
