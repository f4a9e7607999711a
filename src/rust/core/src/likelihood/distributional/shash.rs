//! The sinh-arcsinh law of Jones and Pewsey (2009), as mgcv writes it.
//!
//! With `z = (y - mu) / (sigma delta)`, `sinh(delta asinh(z) - epsilon)` is standard normal. The
//! predictors are `mu`, the logarithm of `sigma` above a floor, `epsilon` and `log(delta)`. The last has
//! a quadratic penalty in each row, since tails that are light enough leave it free.

use super::{floored_scale, Distributional, Row, HALF_LOG_TAU};
use crate::likelihood::parameters;

pub struct SinhArcsinh;

/// The spacing of the trapezoid rule in the arcsinh of the normal variable, and its nodes on each side.
const SPACING: f64 = 0.2;
const NODES: i32 = 12;

/// The scores of `mu / sigma`, `log(sigma)`, `epsilon` and `log(delta)`, from `z`, the root of
/// `1 + z^2` and its `arcsinh`, and the `sinh` and `cosh` of the normal variable's arcsinh.
#[inline(always)]
fn scores([z, root, arcsinh]: [f64; 3], [sinh, cosh]: [f64; 2], delta: f64) -> [f64; 4] {
    let skew = sinh * cosh - sinh / cosh;
    let pull = (delta * skew + z / root) / root;
    let spread = z * pull - 1.0;
    [
        pull / delta,
        spread,
        skew,
        spread + 1.0 - delta * arcsinh * skew,
    ]
}

fn sinh_and_cosh(x: f64) -> [f64; 2] {
    let half = 0.5 * x.exp();
    [half - 0.25 / half, half + 0.25 / half]
}

/// The covariance of those scores.
fn information(epsilon: f64, delta: f64) -> [f64; 10] {
    static RULE: std::sync::LazyLock<Vec<(f64, [f64; 2], f64)>> = std::sync::LazyLock::new(|| {
        let node = |k: i32| {
            let place = SPACING * f64::from(k);
            let [sinh, cosh] = sinh_and_cosh(place);
            let chance = SPACING * cosh * (-0.5 * sinh * sinh - HALF_LOG_TAU).exp();
            (place, [sinh, cosh], chance)
        };
        (-NODES..=NODES).map(node).collect()
    });
    let mut sums = [0.0; 10];
    for &(place, normal, chance) in RULE.iter() {
        let arcsinh = (place + epsilon) / delta;
        let [z, root] = sinh_and_cosh(arcsinh);
        Row::add_outcome(
            &mut sums,
            chance,
            &scores([z, root, arcsinh], normal, delta),
        );
    }
    sums
}

impl Distributional for SinhArcsinh {
    fn name(&self) -> &'static str {
        "shash"
    }

    fn takes(&self, predictors: usize) -> bool {
        predictors == 4
    }

    fn leading(&self) -> usize {
        2
    }

    fn spread_power(&self) -> Option<f64> {
        Some(2.0)
    }

    fn evaluate(&self, y: f64, eta: &[f64], constants: &[f64], row: &mut Row) -> f64 {
        let [floor, penalty] = parameters(constants);
        let ((scale, slope), epsilon, delta) = (floored_scale(eta[1], floor), eta[2], eta[3].exp());
        let z = (y - eta[0]) / (scale * delta);
        let root = (1.0 + z * z).sqrt();
        let arcsinh = (z.abs() + root).ln().copysign(z);
        let normal = sinh_and_cosh(delta * arcsinh - epsilon);
        let standard = row.remembered([epsilon, delta], || information(epsilon, delta));
        row.set(&scores([z, root, arcsinh], normal, delta), &standard);
        row.rescale(&[scale.recip(), slope]);
        row.scores[3] -= 2.0 * penalty * eta[3];
        row.information[9] += 2.0 * penalty;
        (normal[1] / (root * scale)).ln()
            - 0.5 * normal[0] * normal[0]
            - HALF_LOG_TAU
            - penalty * eta[3] * eta[3]
    }
}
