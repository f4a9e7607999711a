//! An adaptive curve beyond the range of its data.
//!
//! A tangent rides the curve's last wiggle for ever. Instead, the value at a
//! distance beyond the end comes from a line fitted to the curve over a stretch
//! that grows with that distance. It starts as the tangent, keeps to it the
//! longer the smoother the curve is, and reproduces straight lines.

use crate::linalg::{product, Matrix};

pub struct Extrapolation {
    /// Distances inwards from the end, and the length that each stands for.
    distances: Vec<f64>,
    lengths: Vec<f64>,
    /// The functions (rows) at each of them.
    values: Matrix,
    /// The distance up to which the tangent is trusted.
    trust: f64,
}

impl Extrapolation {
    /// `inside` gives the functions at a distance inwards from the end, where
    /// the kernel has the given `bandwidth`.
    pub fn new(inside: impl Fn(f64) -> Vec<f64>, bandwidth: f64, range: f64) -> Self {
        let bandwidth = bandwidth.min(range);
        let widest = (0.25 * bandwidth).max(range / 1500.0);
        let mut distances = vec![0.0, 1e-4 * bandwidth];
        while let Some(&last) = distances.last().filter(|&&last| last < range) {
            distances.push((last + (0.2 * last).min(widest)).min(range));
        }
        let last = distances.len() - 1;
        let length = |k: usize| distances[(k + 1).min(last)] - distances[k.max(1) - 1];
        let values: Vec<f64> = distances.iter().flat_map(|&d| inside(d)).collect();
        Self {
            lengths: (0..=last).map(length).collect(),
            values: Matrix::from_vec(values.len() / (last + 1), last + 1, values),
            trust: bandwidth * (1.0 + 400.0 * bandwidth / range),
            distances,
        }
    }

    /// Each function at `beyond` past the end.
    pub fn at(&self, beyond: f64) -> Vec<f64> {
        let stretch = self.distances[1] + beyond / (1.0 + self.trust / beyond);
        let points = || self.distances.iter().zip(&self.lengths);
        let weights: Vec<f64> = points()
            .map(|(d, length)| length * (-d / stretch).exp())
            .collect();
        let sum = |term: &dyn Fn(f64) -> f64| -> f64 {
            weights
                .iter()
                .zip(&self.distances)
                .map(|(w, &d)| w * term(d))
                .sum()
        };
        let (mass, first) = (sum(&|_| 1.0), sum(&|d| d));
        let mean = first / mass;
        let lever = (beyond + mean) / sum(&|d| (d - mean).powi(2));
        let factor = |k: usize, _| weights[k] * (1.0 / mass - lever * (self.distances[k] - mean));
        product(&self.values, &Matrix::from_fn(weights.len(), 1, factor))
            .data
            .into()
    }
}
