//! What a fit leaves that a finer curve might take.

use super::Descent;
use crate::frame::Frame;
use crate::linalg::{add_scaled, dot};

/// A fit's residuals, as far as a curve's cells can express them. A wave too fine for every step
/// so far shows here.
pub struct Pattern {
    /// Their share of the residuals' squares, and their mean square over that of the others.
    pub share: f64,
    ratio: f64,
    /// The standard deviation of that ratio's logarithm, for noise.
    spread: f64,
}

impl Pattern {
    /// From the residuals' node `values` on an `axis`. Their mean is no part of it: a level that
    /// has no column of its own leaves one, which its centred curve cannot take at any bandwidth.
    pub fn new(frame: &Frame, descent: &Descent, axis: usize, values: &[f64]) -> Self {
        let roots = &frame.axes[axis].measure.roots;
        let noise = frame.node_variance(axis).max(1.0) * frame.overwhitening(axis);
        let whole = dot(values, values) / noise;
        let inside = (whole - dot(values, roots).powi(2) / dot(roots, roots) / noise).max(0.0);
        let nodes = values.len() as f64;
        let others = (frame.sample.count() as f64 - descent.trace - nodes).max(1.0);
        Self {
            share: inside / descent.rss,
            ratio: (inside / nodes) / ((descent.rss - whole).max(1e-13) / others),
            spread: (2.0 / nodes + 2.0 / others).sqrt(),
        }
    }

    pub fn of(frame: &Frame, descent: &Descent, axis: usize) -> Self {
        let mut values = frame.project(axis, &descent.residuals);
        add_scaled(
            &mut values,
            1.0,
            &frame.node_values(axis, &descent.residuals.functions[axis]),
        );
        Self::new(frame, descent, axis, &values)
    }

    /// Whether it is plainly more than noise with this `design_effect`, and `least` times that.
    pub fn stands_out(&self, design_effect: f64, least: f64) -> bool {
        (self.ratio / design_effect).ln() > (3.0 * self.spread).max(least.ln())
    }
}
