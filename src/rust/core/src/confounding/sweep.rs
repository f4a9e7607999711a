//! The sweeps over one null's terms that find its confounders' bandwidths.

use std::collections::HashMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::inseparable::{EXACT, FOLLOWED};
use super::{
    choose, leading_columns, stiff, Adjusted, Choice, Deeper, Fitted, Refinement, Targets, Tested,
};
use crate::dependence::{shrunk_columns, DesignEffect};
use crate::design::{Design, Model};
use crate::frame::Frame;
use crate::layout::Layout;
use crate::linalg::{block, column, Matrix};
use crate::runtime::add_step;
use crate::search::{Candidate, Candidates, Descent, Pattern, Request, Responses, Ridge};
use crate::smooth::{Accuracy, Method};
use crate::term::{Bandwidth, Term};
use crate::thresholds::MEASURED_ROWS;
use crate::{Error, Result};

const MOST_SWEEPS: usize = 3;

/// A pattern that is weaker than this, over the noise, could not pay for a finer curve.
const LEAST_PATTERN: f64 = 1.45;

/// What the searches on one frame share.
pub struct Context<'a> {
    pub frame: &'a Frame<'a>,
    pub layout: &'a Layout<'a>,
    pub method: Method,
    pub request: &'a Request<'a>,
    pub candidates: &'a Candidates,
    /// How many times a typical row occurs.
    pub repeats: f64,
}

/// The search for one null's bandwidths, as far as its grids go.
pub struct Sweep<'a> {
    pub(super) context: &'a Context<'a>,
    pub(super) tested: &'a Tested,
    pub(super) grids: &'a [Refinement],
    /// The tested columns, and the combinations of them that are predicted.
    pub(super) columns: Responses,
    pub(super) targets: Targets,
    /// The response, and then those.
    responses: Responses,
    pub(super) positions: Vec<usize>,
    /// By response and term, where it has been measured.
    design_effect: HashMap<(usize, usize), f64>,
    /// For each term, as [`Frame::overwhitening`].
    overwhitening: Vec<f64>,
    pub(super) result: Adjusted,
    /// The terms whose grids should go on.
    pub(super) deeper: Vec<Option<Deeper>>,
}

/// A term's present bandwidths and some smaller ones, and what each response leaves that finer
/// ones might take.
struct Visit {
    index: usize,
    candidates: Vec<Fitted>,
    patterns: Vec<Pattern>,
}

impl Context<'_> {
    /// On a reference, a group's curve could stand in for the group by swerving where the
    /// group has no rows. That is no confounding, so here it is centred on its own.
    pub(super) fn candidate(&self, term: &Term) -> Arc<Candidate> {
        let term = Term {
            uses_reference: false,
            ..term.clone()
        };
        self.candidates.get(self.frame, self.method, &term)
    }

    fn ridge(&self, model: &Model, responses: &Responses) -> Result<Ridge> {
        let blocks = model.terms.par_iter().map(|term| self.candidate(term));
        Ridge::new(self.frame, model, blocks.collect(), responses)
    }
}

impl<'a> Sweep<'a> {
    pub fn new(
        context: &'a Context<'a>,
        tested: &'a Tested,
        grids: &'a [Refinement],
    ) -> Result<Self> {
        let (frame, null) = (context.frame, &tested.null);
        let columns: Vec<usize> = tested.columns.iter().map(|column| column + 1).collect();
        let all = (tested.terms.iter())
            .map(|term| context.candidate(&stiff(term, context.layout, context.method)))
            .fold(Responses::columns(frame, &columns), |all, block| {
                all.beside(&leading_columns(frame, &block))
            });
        let response = Responses::observed(frame, &[]);
        let left_by = |model: Model| {
            let ridge = context.ridge(&model, &response.beside(&all))?;
            let products = ridge.residual_products();
            Ok(block(&products, 1..products.nrows(), 1..products.ncols()))
        };
        let polynomial = |term: &Term| match term.kind.is_random() {
            true => term.clone(),
            false => term.with_bandwidths(|_| Bandwidth::Infinite),
        };
        let plain: Result<Matrix> = left_by(null.with_terms(null.terms.iter().map(polynomial)));
        let close =
            left_by(null.with_terms(grids.iter().map(|grid| grid.terms[grid.wanted - 1].clone())));
        let targets = Targets::new(&plain?, &close?).ok_or(Error::Singular)?;
        Ok(Self {
            context,
            tested,
            grids,
            responses: response.beside(&all.times(&targets.weights)),
            columns: all,
            targets,
            positions: vec![0; grids.len()],
            design_effect: HashMap::new(),
            overwhitening: (null.terms.iter())
                .map(|term| frame.overwhitening(term.covariate))
                .collect(),
            result: Adjusted {
                model: null.clone(),
                gains: vec![0.0; grids.len()],
                inseparable: Vec::new(),
            },
            deeper: vec![None; grids.len()],
        })
    }

    /// A term's present bandwidths, and smaller ones that it has the room for. The first sweep tries
    /// all that are wanted. Otherwise they end where they stop gaining for any response.
    fn candidates(
        &self,
        ridge: &Ridge,
        index: usize,
        most_df: f64,
        is_first: bool,
    ) -> Result<Vec<Fitted>> {
        let (context, terms) = (self.context, &self.grids[index].terms);
        add_step();
        let others = ridge.without(index)?;
        let rest = others.beside(context.frame, terms[0].covariate);
        let candidate = |position: usize| {
            let reduced = rest.reduce(context.frame, context.candidate(&terms[position]));
            let solved = reduced.solve(&rest.misfit, &terms[position])?;
            Some(Fitted {
                position,
                df: solved.degrees(),
                free: solved.misfit.free,
                totals: solved.misfit.totals,
            })
        };
        let rows = rest.misfit.free / context.request.rarity;
        let most_df = most_df
            .min(rows / (1 + self.grids.len()) as f64)
            .min(context.request.most_df / self.grids.len() as f64);
        let has_room = |own: &Fitted| own.position == self.positions[index] || own.df <= most_df;
        let (mut found, start) = (Vec::new(), self.positions[index]);
        let mut end = if is_first {
            self.grids[index].wanted
        } else {
            terms.len().min(start + 3)
        };
        while start + found.len() < end {
            let new: Vec<_> = (start + found.len()..end)
                .into_par_iter()
                .map(candidate)
                .collect();
            found.extend(new.into_iter().map_while(|own| own.filter(has_room)));
            if start + found.len() < end {
                break;
            }
            let best =
                (0..rest.misfit.totals.len()).map(|own| self.choice(&found, own, index).best);
            end = terms.len().min(start + best.max().unwrap_or(0) + 2);
        }
        Ok(found)
    }

    /// A tested column is known exactly in every row. But what is left of it matters only as
    /// far as the response can show a bias, which rare events hardly do.
    fn design_effect(&self, response: usize, index: usize) -> f64 {
        let measured =
            self.context.repeats * self.design_effect.get(&(response, index)).unwrap_or(&1.0);
        match response {
            0 => measured,
            _ => measured * self.context.request.rarity,
        }
    }

    fn choice(&self, candidates: &[Fitted], response: usize, index: usize) -> Choice {
        let (choices, noise) = match response {
            0 => (1, 1.0),
            _ => (self.targets.choices, self.overwhitening[index]),
        };
        choose(
            candidates,
            response,
            choices,
            noise * self.design_effect(response, index),
        )
    }

    /// Weights, clusters and uneven variance make noise look like a curve, and a tested column's
    /// variance is seldom even. This measures by how much, for each response and term that would
    /// otherwise move.
    fn measure_design_effects(&mut self, fits: &[Descent], visits: &[Visit]) -> Result<()> {
        let Context {
            frame,
            layout,
            method,
            ..
        } = *self.context;
        let null = &self.tested.null;
        let random = null.terms.iter().filter(|term| term.kind.is_random());
        let groups: Vec<usize> = random.map(|term| term.covariate).collect();
        let would_move = |response: usize, visit: &Visit| {
            self.choice(&visit.candidates, response, visit.index).best > 0
                || self.finds_pattern(visit, response)
        };
        let is_wanted = |response: usize, visit: &Visit| {
            !self.design_effect.contains_key(&(response, visit.index))
                && would_move(response, visit)
        };
        let responses: Vec<usize> = (0..fits.len())
            .filter(|&k| visits.iter().any(|own| is_wanted(k, own)))
            .collect();
        let wanted = visits
            .iter()
            .filter(|own| responses.iter().any(|&k| is_wanted(k, own)));
        let wanted: Vec<usize> = wanted.map(|own| own.index).collect();
        if wanted.is_empty() {
            return Ok(());
        }
        let pilot = null.with_terms(
            wanted
                .iter()
                .map(|&k| stiff(&null.terms[k], layout, method)),
        );
        let design = Design::new(frame, &[&pilot], method, Accuracy::Search)?;
        let unknowns = design.unknowns(&pilot);
        let columns =
            |(k, &index): (usize, &usize)| Some((index, shrunk_columns(&design, &unknowns, k)?));
        let (indices, terms): (Vec<_>, _) = wanted.iter().enumerate().filter_map(columns).unzip();
        let residuals = responses
            .iter()
            .map(|&k| fits[k].residuals.clone())
            .collect();
        let factors = DesignEffect {
            residuals,
            terms,
            groups,
            stride: (frame.sample.count() as f64 / self.context.request.rarity) as usize
                / MEASURED_ROWS.get().max(1),
        }
        .factors(frame, |found| found)?;
        for (response, factors) in responses.into_iter().zip(factors) {
            for (&index, factor) in indices.iter().zip(factors) {
                self.design_effect
                    .entry((response, index))
                    .or_insert(factor);
            }
        }
        Ok(())
    }

    fn finds_pattern(&self, visit: &Visit, response: usize) -> bool {
        let design_effect = self.design_effect(response, visit.index);
        (visit.patterns.get(response))
            .is_some_and(|own| own.stands_out(design_effect, LEAST_PATTERN))
    }

    /// Moves a term to the finest bandwidths that any response asks for, or holds it.
    fn visit(&mut self, visit: &Visit) -> Result<()> {
        let (index, candidates) = (visit.index, &visit.candidates);
        let (grid, last) = (&self.grids[index], &candidates[candidates.len() - 1]);
        let is_remainder = self.tested.null.terms[index]
            .confounder
            .is_some_and(|own| own.is_remainder);
        let may_go_on =
            last.position + 1 == grid.terms.len() && grid.can_deepen(self.context.layout);
        let (mut most_gain, mut deeper, mut wants_more) = (0.0, None, false);
        for response in 0..self.responses.count() {
            let Choice { best, enough, gain } = self.choice(candidates, response, index);
            let (candidate, is_target) = (&candidates[best], response > 0);
            let is_exact = is_target && candidate.totals[response] < EXACT;
            if is_exact && is_remainder {
                continue;
            }
            if is_exact && gain > 0.0 {
                let weights = column(&self.targets.weights, response - 1).to_vec();
                self.hold(index, &weights);
                return Ok(());
            }
            let is_last = candidate.position == last.position;
            wants_more |= is_target && is_last && gain > 0.0 && last.totals[response] < FOLLOWED;
            deeper = (deeper.max((may_go_on && is_last).then_some(Deeper::Gaining))).max(
                self.finds_pattern(visit, response)
                    .then_some(Deeper::Pattern),
            );
            self.positions[index] = self.positions[index].max(candidates[enough].position);
            most_gain = gain.max(most_gain);
        }
        self.result.gains[index] += most_gain;
        self.deeper[index] = deeper;
        if wants_more && !may_go_on && !is_remainder {
            if let Some(weights) = self.reproduced(index, last)? {
                self.hold(index, weights.as_slice());
            }
        }
        Ok(())
    }

    /// The result, and the terms whose grids should go on. All terms move at once, so that
    /// their order in the model plays no part.
    pub fn run(mut self) -> Result<(Adjusted, Vec<Option<Deeper>>)> {
        let frame = self.context.frame;
        let sweeps = MOST_SWEEPS * usize::from(self.targets.choices > 0);
        let mut is_cramped = vec![false; self.grids.len()];
        for sweep in 0..sweeps {
            let ridge = self.context.ridge(&self.result.model, &self.responses)?;
            let fits = ridge.fits(frame, &self.result.model.terms);
            let before = self.positions.clone();
            let mut visits = Vec::new();
            for (index, term) in self.tested.null.terms.iter().enumerate() {
                let is_held = self.result.inseparable.iter().any(|own| own.0 == index);
                if let Some(confounder) = term.confounder.filter(|_| !is_held) {
                    let grid = &self.grids[index];
                    let candidates =
                        self.candidates(&ridge, index, confounder.most_df, sweep == 0)?;
                    // Where the room has run out, no pattern can lead further.
                    is_cramped[index] |= sweep == 0 && candidates.len() < grid.wanted;
                    let patterns = match !is_cramped[index]
                        && term.is_curve()
                        && grid.has_more(self.context.layout)
                    {
                        true => ridge.patterns(frame, &fits, term.covariate),
                        false => Vec::new(),
                    };
                    visits.push(Visit {
                        index,
                        candidates,
                        patterns,
                    });
                }
            }
            visits.retain(|visit| !visit.candidates.is_empty());
            self.measure_design_effects(&fits, &visits)?;
            visits.iter().try_for_each(|visit| self.visit(visit))?;
            let terms = self.grids.iter().zip(&self.positions);
            self.result.model.terms = terms.map(|(grid, &at)| grid.terms[at].clone()).collect();
            // A term that has run to the end of its grid is sure to start again on a longer one.
            let is_at_end =
                |k: usize| self.deeper[k] == Some(Deeper::Gaining) && self.positions[k] > before[k];
            if self.positions == before || (0..before.len()).any(is_at_end) {
                break;
            }
        }
        Ok((self.result, self.deeper))
    }
}
