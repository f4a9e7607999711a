//! Ordered categories numbered from one, by cumulative logits.
//!
//! The first predictor is the mean of a latent logistic variable, whose first cutpoint is -1, as in
//! mgcv. Each further one is the logarithm of the gap to the next cutpoint.

use super::{logistic, packed, Distributional, Row};

pub struct Ordered;

impl Distributional for Ordered {
    fn name(&self) -> &'static str {
        "ocat"
    }

    fn takes(&self, _: usize) -> bool {
        true
    }

    /// A category between the cutpoints `a` and `b` has the chance `F(b) F(-a) (1 - exp(a - b))`.
    fn evaluate(&self, y: f64, eta: &[f64], _: &[f64], row: &mut Row) -> f64 {
        let (count, seen) = (eta.len(), (y as usize).wrapping_sub(1));
        let mut slopes = std::mem::take(&mut row.spare);
        slopes.resize(2 * count, 0.0);
        let (gaps, scores) = slopes.split_at_mut(count);
        (gaps.iter_mut().zip(eta).skip(1)).for_each(|(gap, eta)| *gap = eta.exp());
        row.information.fill(0.0);
        // The chances below and above the category's lower cutpoint.
        let (mut cutpoint, mut lower, mut density) = (-1.0 - eta[0], [0.0, 1.0], f64::NAN);
        for category in 0..=count {
            let gap = gaps.get(category).filter(|_| category > 0);
            cutpoint += gap.unwrap_or(&0.0);
            let upper = match category < count {
                true => [logistic(cutpoint), logistic(-cutpoint)],
                false => [1.0, 0.0],
            };
            let width = gap.map_or(1.0, |gap| -(-gap).exp_m1());
            let (chance, shift) = (upper[0] * lower[1] * width, upper[1] - lower[0]);
            scores[0] = -shift;
            let reach = count.min(category + 1);
            (1..reach).for_each(|k| scores[k] = gaps[k] * shift);
            if let Some(gap) = gap {
                scores[category] = gap * (upper[1] + (1.0 - width) / width);
            }
            Row::add_outcome(
                &mut row.information[..packed(reach, 0)],
                chance,
                &scores[..reach],
            );
            if category == seen {
                row.scores.fill(0.0);
                row.scores[..reach].copy_from_slice(&scores[..reach]);
                density = chance.ln();
            }
            lower = upper;
        }
        row.spare = slopes;
        density
    }
}
