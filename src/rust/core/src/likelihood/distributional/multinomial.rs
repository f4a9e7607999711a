//! Categories numbered from zero. Each predictor is the log odds of one against the first.

use super::{packed, Distributional, Row};

pub struct Multinomial;

impl Distributional for Multinomial {
    fn name(&self) -> &'static str {
        "multinom"
    }

    fn takes(&self, _: usize) -> bool {
        true
    }

    fn evaluate(&self, y: f64, eta: &[f64], _: &[f64], row: &mut Row) -> f64 {
        let largest = eta.iter().fold(0.0, |most, eta| eta.max(most));
        let chances = &mut row.scores;
        (chances.iter_mut().zip(eta)).for_each(|(chance, eta)| *chance = (eta - largest).exp());
        let total = (-largest).exp() + chances.iter().sum::<f64>();
        chances.iter_mut().for_each(|chance| *chance /= total);
        for (k, &chance) in chances.iter().enumerate() {
            (0..k).for_each(|l| row.information[packed(k, l)] = -chance * chances[l]);
            row.information[packed(k, k)] = chance * (1.0 - chance);
        }
        let seen = (y as usize).checked_sub(1);
        for (k, score) in chances.iter_mut().enumerate() {
            *score = f64::from(u8::from(seen == Some(k))) - *score;
        }
        seen.map_or(0.0, |k| eta.get(k).copied().unwrap_or(f64::NAN)) - largest - total.ln()
    }
}
