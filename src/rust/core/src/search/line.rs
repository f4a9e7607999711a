//! The minimum of a smooth function of one number, from a nearby start.

/// Walks downhill from `start` within `bounds`, and narrows in by parabolas
/// until the position is known to `tolerance` or the function is flat.
pub fn minimise(
    mut score: impl FnMut(f64) -> f64,
    start: f64,
    first_step: f64,
    bounds: (f64, f64),
    tolerance: f64,
) -> f64 {
    let mut best = (start, score(start));
    let mut step = first_step.max(tolerance);
    for _ in 0..60 {
        let (at, value) = best;
        let (before, after) = (score(at - step), score(at + step));
        let bend = before + after - 2.0 * value;
        let shift = match bend > 0.0 && bend.is_finite() {
            true => (0.5 * (before - after) / bend).clamp(-3.0, 3.0) * step,
            false => 3.0 * step.copysign(before - after),
        };
        let target = (at + shift).clamp(bounds.0, bounds.1);
        for (position, found) in [
            (at - step, before),
            (at + step, after),
            (target, score(target)),
        ] {
            if found < best.1 && (bounds.0..=bounds.1).contains(&position) {
                best = (position, found);
            }
        }
        let moved = (best.0 - at).abs();
        // A parabola through points `step` apart misses by about their square.
        let is_found = moved.max(step).powi(2) <= tolerance;
        if is_found || (value - best.1 < 1e-3 * tolerance && bend.abs() < 1e-3 * tolerance) {
            break;
        }
        step = moved.clamp(step / 16.0, 2.0);
    }
    best.0
}
