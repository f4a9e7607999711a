//! The corrected AIC by which one response chooses a confounder's bandwidths.

/// A stiffer candidate is taken if its criterion is within this of the best. The finest of
/// several noisy choices would otherwise cost power where there is no confounding.
const SLACK: f64 = 4.0;

/// A term at one of its grid's bandwidths, beside the others as they stand.
pub struct Fitted {
    pub position: usize,
    pub df: f64,
    /// The rows, less the unshrunk columns.
    pub free: f64,
    /// Each response's sum of squares and penalty.
    pub totals: Vec<f64>,
}

/// What one response asks of a term's candidates.
pub struct Choice {
    pub best: usize,
    /// The first that is nearly as good.
    pub enough: usize,
    /// If that is not the first of all, how far the best's criterion is below the first's.
    pub gain: f64,
}

/// For a response that was picked from `choices`, and whose scores have this `design_effect`.
pub fn choose(
    candidates: &[Fitted],
    response: usize,
    choices: usize,
    design_effect: f64,
) -> Choice {
    let score = |candidate: &Fitted| {
        let Fitted { df, free, .. } = *candidate;
        let rows = free / design_effect;
        // The last part is about what noise gains in the best of several directions.
        rows * candidate.totals[response].max(1e-12).ln()
            + 2.0 * df / (1.0 - df / rows).max(0.1)
            + 2.0 * ((choices - 1) as f64 * df.max(0.0)).sqrt()
    };
    let scores: Vec<f64> = candidates.iter().map(score).collect();
    let best = (0..scores.len()).fold(0, |best, k| if scores[k] < scores[best] { k } else { best });
    let enough = (0..best)
        .find(|&k| scores[k] <= scores[best] + SLACK)
        .unwrap_or(best);
    Choice {
        best,
        enough,
        gain: if enough > 0 {
            scores[0] - scores[best]
        } else {
            0.0
        },
    }
}
