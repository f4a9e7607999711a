//! The bandwidths of the other terms, for inference on some of a model's terms.
//!
//! With `A` the tested columns and `m` the true mean, the score `A'(I - W0) y` has the bias
//! `A'(I - W0) m`, which is small if the null's smoother fits either. So each other term gets
//! the finest of the bandwidths that predict the response under the null, and that predict
//! the tested columns (double selection). The criterion is a corrected AIC: a marginal
//! likelihood passes over a weak wave, and two weak waves make a large bias.

use rayon::prelude::*;

use super::candidate::Built;
use super::grid::Grid;
use super::request::Request;
use super::sweep::{Context, Search};
use super::targets::stiff;
use super::{first_pieces, most_pieces};
use crate::error::require;
use crate::fit::Model;
use crate::rows::{copies, Data, Frame, Layout};
use crate::smooth::{Accuracy, Estimator, Kernel, Method};
use crate::terms::Term;
use crate::Result;

/// A term whose bandwidths may be lowered.
#[derive(Debug, Clone, Copy)]
pub struct Confounder {
    pub most_df: f64,
    /// Whether it is what the null keeps of a tested term, and so meant to reproduce part of it.
    pub is_remainder: bool,
}

/// What is tested, and beside what.
#[derive(Debug, Clone)]
pub struct Tested {
    /// With the bandwidths to start from.
    pub null: Model,
    /// For each of its terms.
    pub confounders: Vec<Option<Confounder>>,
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
    fn grids(&self, data: &Data, layout: &Layout, method: Method) -> Vec<Grid> {
        // A model must also have room for the tested terms, and a compact kernel takes many columns.
        let room = match method.kernel {
            Kernel::Gaussian => 2,
            _ => 4,
        };
        let most = most_pieces(method, room * self.null.terms.len()).min(data.count() / 3 + 2);
        let pieces = (first_pieces(data, self.null.terms.len()), most);
        let grid = |(term, confounder): (&Term, &Option<Confounder>)| match confounder {
            Some(_) => Grid::new(term, layout, method.kernel.unit_bandwidth(), pieces),
            None => Grid::single(term),
        };
        self.null
            .terms
            .iter()
            .zip(&self.confounders)
            .map(grid)
            .collect()
    }

    /// The models whose bandwidths a frame must serve.
    fn models(&self, grids: &[Grid], layout: &Layout, method: Method) -> [Model; 3] {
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
    data: &'a Data<'a>,
    (frame, layout): (&mut Option<Frame<'a>>, &Layout),
    method: Method,
    request: &Request,
    all: &[Tested],
) -> Result<Vec<Adjusted>> {
    let mut grids: Vec<_> = all
        .iter()
        .map(|own| own.grids(data, layout, method))
        .collect();
    // Only H* is a ridge regression. Its bandwidths will do for the classical smoother.
    let method = Method {
        estimator: Estimator::Simplified,
        ..method
    };
    // Asked before the sums, so that the parts answer both at once.
    let mut repeats = Some(request.clusters.map_or_else(|| copies(data), |_| Ok(1.0)));
    let (mut times, built) = (1.0, Built::default());
    let (mut results, mut open): (Vec<_>, Vec<usize>) = (0..all.len()).map(|k| (None, k)).unzip();
    while !open.is_empty() {
        let models: Vec<Model> = open
            .iter()
            .flat_map(|&k| all[k].models(&grids[k], layout, method))
            .collect();
        let models: Vec<&Model> = models.iter().collect();
        let frame = match frame {
            Some(frame) => {
                built.forget(&Model::refine(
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
                data,
                layout,
                method,
                Accuracy::Search,
            )?),
        };
        times = repeats.take().unwrap_or(Ok(times))?;
        let context = Context {
            frame,
            layout,
            method,
            request,
            built: &built,
            repeats: times,
        };
        let search = |&k: &usize| Search::new(&context, &all[k], &grids[k])?.run();
        let found: Vec<_> = open.par_iter().with_max_len(1).map(search).collect();
        for (k, found) in std::mem::take(&mut open).into_iter().zip(found) {
            let (adjusted, deeper) = found?;
            let wanted = grids[k].iter_mut().zip(&deeper).filter(|own| *own.1);
            wanted.for_each(|(grid, _)| grid.deepen(layout));
            results[k] = Some(adjusted);
            open.extend(deeper.contains(&true).then_some(k));
        }
    }
    Ok(results.into_iter().flatten().collect())
}

/// The bandwidths of each null's terms at which to test what it lacks.
pub fn adjust(
    data: &Data,
    method: Method,
    request: &Request,
    all: &[Tested],
) -> Result<Vec<Adjusted>> {
    for tested in all {
        let Tested {
            null, confounders, ..
        } = tested;
        null.check(data)?;
        Model {
            columns: tested.columns.clone(),
            ..null.with_terms(tested.terms.iter().cloned())
        }
        .check(data)?;
        require(
            null.is_fixed() && confounders.len() == null.terms.len(),
            "The null's bandwidths must be given.",
        )?;
    }
    request
        .clusters
        .map_or(Ok(()), |labels| data.check_labels(labels))?;
    double_selection(data, (&mut None, &Layout::new(data)?), method, request, all)
}
