//! The information between the predictors of one observation.

use super::packed;

/// For each observation, the Cholesky factor `L` of its information, once that has a unit diagonal.
/// `L'` whitens its stacked rows, each times the root of its weight.
pub struct Coupling {
    pub(super) predictors: usize,
    pub(super) observations: usize,
    pub(super) factors: Vec<f64>,
}

impl Coupling {
    #[inline(always)]
    fn factor(&self, observation: usize) -> &[f64] {
        let size = packed(self.predictors, 0);
        &self.factors[observation * size..][..size]
    }

    /// The `step`th row that whitening blends into a stacked `row`, and its factor.
    #[inline(always)]
    pub fn partner(&self, row: usize, step: usize) -> (usize, f64) {
        let predictor = row / self.observations;
        match predictor + step < self.predictors {
            true => (
                row + step * self.observations,
                self.factor(row - predictor * self.observations)
                    [packed(predictor + step, predictor)],
            ),
            false => (row, 0.0),
        }
    }

    /// The transpose of [`Self::whiten`].
    pub fn transposed(&self, values: &mut [f64]) {
        for predictor in (0..self.predictors).rev() {
            for observation in 0..self.observations {
                let part = |l: usize| {
                    self.factor(observation)[packed(predictor, l)]
                        * values[l * self.observations + observation]
                };
                values[predictor * self.observations + observation] =
                    (0..=predictor).map(part).sum();
            }
        }
    }

    pub fn whiten(&self, values: &mut [f64]) {
        for predictor in 0..self.predictors {
            for observation in 0..self.observations {
                let part = |k: usize| {
                    self.factor(observation)[packed(k, predictor)]
                        * values[k * self.observations + observation]
                };
                values[predictor * self.observations + observation] =
                    (predictor..self.predictors).map(part).sum();
            }
        }
    }
}
