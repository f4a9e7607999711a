//! One response's choice of priors, for its fit and for its nulls.

use super::regression::{degrees_of, Candidate, Regression, Sums};
use super::response::Response;
use super::shared::{Kept, Test};
use super::{Outcome, Prior, Remark};
use crate::confounding::{choose, Fitted};

impl<'a> Response<'a> {
    /// The rows, less the functions of some `priors` that are not shrunk.
    pub fn free_rows(&self, priors: &[&Prior]) -> f64 {
        (self.rows as f64 - priors.iter().map(|own| own.free).sum::<usize>() as f64).max(1.0)
    }

    /// Each of `choices` in place of the prior at `index`.
    fn candidates(
        sums: &Sums,
        priors: &[&Prior],
        index: usize,
        choices: &[Prior],
    ) -> Outcome<Vec<Candidate>> {
        let others = [&priors[..index], &priors[index + 1..]].concat();
        let end = choices
            .iter()
            .map(|own| own.columns().end)
            .max()
            .unwrap_or(0);
        let beside = Regression::new(sums, &others)
            .ok_or(Remark::Unsettled)?
            .beside(sums, choices[0].start..end);
        let weight = sums.weight_of(&choices[choices.len() - 1]).sqrt();
        choices
            .iter()
            .map(|own| {
                beside
                    .candidate(&(&own.root / weight))
                    .ok_or(Remark::Unsettled)
            })
            .collect()
    }

    pub fn priors(&self, positions: &[usize]) -> Vec<&'a Prior> {
        self.shared
            .terms
            .iter()
            .zip(positions)
            .map(|(term, &k)| &term.priors[k])
            .collect()
    }

    /// Moves each term to the prior with the largest marginal likelihood, until none moves.
    pub fn search(&self, sums: &Sums, positions: &mut [usize]) -> Outcome<()> {
        let (terms, request) = (&self.shared.terms, &self.shared.request);
        let free: Vec<usize> = (0..terms.len())
            .filter(|&k| terms[k].priors.len() > 1)
            .collect();
        let mut still = 0;
        for &index in free.iter().cycle().take(6 * free.len()) {
            let priors = self.priors(positions);
            let rows = self.free_rows(&priors);
            let criterion = |own: &Candidate| {
                let total = own.total.max(1e-12 * sums.total);
                let scale = request.scale.given(total / rows);
                (total / scale + rows * scale.ln()) / request.gamma + own.log_determinant
            };
            let found: Vec<f64> = Self::candidates(sums, &priors, index, &terms[index].priors)?
                .iter()
                .map(criterion)
                .collect();
            let best =
                (0..found.len()).fold(0, |best, k| if found[k] < found[best] { k } else { best });
            still = if std::mem::replace(&mut positions[index], best) == best {
                still + 1
            } else {
                1
            };
            if still >= free.len() {
                break;
            }
        }
        Ok(())
    }

    /// A null's priors, each with its term's position. Any that the response chooses is as fine as
    /// the fit's, as the test asks, and as the response asks under the null.
    pub fn null_priors(
        &self,
        test: &'a Test,
        sums: &Sums,
        positions: &[usize],
    ) -> Outcome<(Vec<&'a Prior>, Vec<usize>)> {
        let terms = &self.shared.terms;
        let kept = |(k, kept): (usize, &'a Kept)| match kept {
            Kept::From(least) => Some((&terms[k].priors[positions[k].max(*least)], k)),
            Kept::Only(prior) => Some((prior, k)),
            Kept::Nothing => None,
        };
        let (mut priors, owners): (Vec<_>, Vec<_>) =
            test.null.iter().enumerate().filter_map(kept).unzip();
        for (index, &k) in owners.iter().enumerate() {
            let Kept::From(least) = test.null[k] else {
                continue;
            };
            let choices = &terms[k].priors[positions[k].max(least)..];
            if choices.len() > 1 && !choices[0].is_random {
                let free = self.free_rows(&priors);
                let fitted = |(position, own): (usize, Candidate)| Fitted {
                    position,
                    df: degrees_of(&own.lower).iter().sum(),
                    free,
                    totals: vec![own.total / sums.total],
                };
                let found = Self::candidates(sums, &priors, index, choices)?
                    .into_iter()
                    .enumerate()
                    .map(fitted);
                let most = free / (1 + self.shared.functions.len()) as f64;
                let found: Vec<_> = found
                    .take_while(|own| own.position == 0 || own.df <= most)
                    .collect();
                priors[index] = &choices[choose(&found, 0, 1, 1.0).enough];
            }
        }
        Ok((priors, owners))
    }
}
