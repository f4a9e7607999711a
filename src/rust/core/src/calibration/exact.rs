//! The tail of a weighted sum of chi-squares, to full relative accuracy.

use nalgebra::Complex;

/// `P(sum of weight * chi-squared(count) > 0)` for `(weight, count)` terms.
///
/// This inverts the moment generating function as Imhof does, but on a contour
/// through the saddlepoint. The integrand there has the size of the answer, so
/// nothing cancels however far out the tail is. The contour bends to the right,
/// which damps the oscillation that a large count causes.
pub fn upper_tail(terms: &[(f64, f64)]) -> f64 {
    let terms: Vec<_> = terms
        .iter()
        .filter(|(w, count)| *w != 0.0 && *count > 0.0)
        .collect();
    let largest = terms.iter().map(|term| term.0).fold(0.0, f64::max);
    if largest == 0.0 {
        return 0.0;
    }
    if terms.iter().all(|term| term.0 > 0.0) {
        return 1.0;
    }
    // Scaled so that the first singularity is at s = 1.
    let terms: Vec<(f64, f64)> = terms
        .iter()
        .map(|(w, count)| (w / largest, 0.5 * count))
        .collect();
    let sum =
        |term: &dyn Fn(f64) -> f64| terms.iter().map(|(w, half)| half * term(*w)).sum::<f64>();
    let (mut low, mut high) = (0.0, 1.0);
    for _ in 0..200 {
        let s = 0.5 * (low + high);
        match sum(&|w| w / (1.0 - w * s)) > 1.0 / s {
            true => high = s,
            false => low = s,
        }
    }
    let saddle = low;
    let width = (sum(&|w| (w / (1.0 - w * saddle)).powi(2)) + saddle.powi(-2)).powf(-0.5);
    let peak = -sum(&|w| (-w * saddle).ln_1p());

    const STEP: f64 = 0.02;
    const BEND: f64 = 0.3;
    let mut integral = 0.0;
    for k in 0..10_000 {
        let u = k as f64 * STEP;
        let shift = Complex::new(BEND * (u.cosh() - 1.0), u.sinh()) * width;
        let slope = Complex::new(BEND * u.sinh(), u.cosh()) * width;
        let exponent: Complex<f64> = (terms.iter())
            .map(|(w, half)| -half * (1.0 - shift * (w / (1.0 - w * saddle))).ln())
            .sum();
        let term = exponent.exp() * slope / (saddle + shift);
        integral += if k == 0 { 0.5 * term.im } else { term.im };
        if term.norm() < 1e-14 * integral.abs() {
            break;
        }
    }
    (peak.exp() * integral * STEP / std::f64::consts::PI).clamp(0.0, 1.0)
}
