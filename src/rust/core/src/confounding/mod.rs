//! The bandwidths of the other terms, for inference on some of a model's terms.
//!
//! With `A` the tested columns and `m` the true mean, the score `A'(I - W0) y` has the bias
//! `A'(I - W0) m`, which is small if the null's smoother fits either. So each other term gets
//! the finest of the bandwidths that predict the response under the null, and that predict
//! the tested columns (double selection). The criterion is a corrected AIC: a marginal
//! likelihood passes over a weak wave, and two weak waves make a large bias.

mod adjustment;
mod choice;
mod inseparable;
mod refinement;
mod sweep;
mod targets;
#[cfg(test)]
mod tests;

use rayon::prelude::*;

pub use self::adjustment::{adjusted_coefficients, find_adjustment};
pub use self::choice::{choose, Choice, Fitted};
pub use self::refinement::{Deeper, Refinement};
use self::sweep::{Context, Sweep};
pub use self::targets::{leading_columns, stiff, Targets};
use crate::design::Model;
use crate::error::require;
use crate::frame::Frame;
use crate::layout::Layout;
use crate::runtime::expect_steps;
use crate::sample::{copies, Sample};
use crate::search::{first_pieces, most_pieces, Candidates, Request};
use crate::smooth::{Accuracy, Estimator, Kernel, Method};
use crate::term::Term;
use crate::Result;

/// What is tested, and beside what.
#[derive(Debug, Clone)]
pub struct Tested {
    /// With the bandwidths to start from. Its terms say whether they are confounders.
    pub null: Model,
    /// What the null lacks: smooth terms, at any bandwidths, and parametric columns.
    pub terms: Vec<Term>,
    pub columns: Vec<usize>,
}

pub struct Adjusted {
    /// The null, at its new bandwidths.
    pub model: Model,
    /// For each term, by how much its new bandwidths lower the criterion.
    pub gains: Vec<f64>,
    /// The terms that keep their bandwidths, since only smoothness tells them from what is
    /// tested. Each has the tested column that is most to blame, if columns are tested.
    pub inseparable: Vec<(usize, Option<usize>)>,
}

impl Tested {
    fn grids(&self, sample: &Sample, layout: &Layout, method: Method) -> Vec<Refinement> {
        // A model must also have room for the tested terms, and a compact kernel takes many columns.
        let room = match method.kernel {
            Kernel::Gaussian => 2,
            _ => 4,
        };
        let most = most_pieces(method, room * self.null.terms.len()).min(sample.count() / 3 + 2);
        let pieces = (first_pieces(sample, self.null.terms.len()), most);
        let grid = |term: &Term| match term.confounder {
            Some(_) => Refinement::new(term, layout, method.kernel.unit_bandwidth(), pieces),
            None => Refinement::single(term),
        };
        self.null.terms.iter().map(grid).collect()
    }

    /// The models whose bandwidths a frame must serve.
    fn models(&self, grids: &[Refinement], layout: &Layout, method: Method) -> [Model; 3] {
        let stiff = |term: &Term| stiff(term, layout, method);
        [
            self.null
                .with_terms(grids.iter().map(|grid| grid.finest().clone())),
            self.null.with_terms(self.null.terms.iter().map(stiff)),
            self.null.with_terms(self.terms.iter().map(stiff)),
        ]
    }
}

/// Adjusts each null. A `frame` is made if there is none, and is recut as far as need be.
pub fn double_selection<'a>(
    sample: &'a Sample<'a>,
    (frame, layout): (&mut Option<Frame<'a>>, &Layout),
    request: &Request,
    all: &[Tested],
) -> Result<Vec<Adjusted>> {
    let method = request.method;
    let mut grids: Vec<_> = all
        .iter()
        .map(|own| own.grids(sample, layout, method))
        .collect();
    // Only H* is a ridge regression. Its bandwidths will do for the classical smoother.
    let method = Method {
        estimator: Estimator::Simplified,
        ..method
    };
    expect_steps(grids.iter().map(|own| 3 * own.len() + 3).sum());
    let repeats = copies(sample);
    let candidates = Candidates::default();
    let (mut results, mut open): (Vec<_>, Vec<usize>) = (0..all.len()).map(|k| (None, k)).unzip();
    while !open.is_empty() {
        let models: Vec<Model> = open
            .iter()
            .flat_map(|&k| all[k].models(&grids[k], layout, method))
            .collect();
        let models: Vec<&Model> = models.iter().collect();
        let frame = match frame {
            Some(frame) => {
                candidates.forget(&Model::refine(
                    &models,
                    frame,
                    layout,
                    method,
                    Accuracy::Search,
                )?);
                frame
            }
            None => frame.insert(Model::compress(
                &models,
                sample,
                layout,
                method,
                Accuracy::Search,
            )?),
        };

        let context = Context {
            frame,
            layout,
            method,
            request,
            candidates: &candidates,
            repeats: repeats.clone()?,
        };
        let search = |&k: &usize| Sweep::new(&context, &all[k], &grids[k])?.run();
        let found: Vec<_> = open.par_iter().with_max_len(1).map(search).collect();
        for (k, found) in std::mem::take(&mut open).into_iter().zip(found) {
            let (adjusted, deeper) = found?;
            for (grid, reason) in grids[k].iter_mut().zip(&deeper) {
                reason
                    .iter()
                    .for_each(|&reason| grid.deepen(layout, reason));
            }
            results[k] = Some(adjusted);
            open.extend(deeper.iter().any(Option::is_some).then_some(k));
        }
    }
    Ok(results.into_iter().flatten().collect())
}

/// The bandwidths of each null's terms at which to test what it lacks.
pub fn refine_confounders(
    sample: &Sample,
    request: &Request,
    all: &[Tested],
) -> Result<Vec<Adjusted>> {
    for Tested {
        null,
        terms,
        columns,
    } in all
    {
        null.check(sample)?;
        Model {
            columns: columns.clone(),
            ..null.with_terms(terms.iter().cloned())
        }
        .check(sample)?;
        require(null.is_fixed(), "The null's bandwidths must be given.")?;
    }
    double_selection(sample, (&mut None, &Layout::new(sample)?), request, all)
}
