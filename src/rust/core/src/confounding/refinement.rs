//! The bandwidths to which a confounder's may be lowered.

use crate::layout::Layout;
use crate::search::{STEP, WIDEST};
use crate::term::Term;

/// Stiffer steps than this leave little more than a term's polynomial.
const FIRST_STEP: usize = 4;

/// Why a grid should go on.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Deeper {
    /// The residuals hold a pattern that may be far finer.
    Pattern,
    /// Its last step was the best.
    Gaining,
}

/// A term at its own bandwidths, and then at smaller and smaller ones. Its margins step
/// down together, on the candidates of a fit's search.
pub struct Refinement {
    pub terms: Vec<Term>,
    /// The number of those that a search must try. It tries the others while they gain.
    pub wanted: usize,
    /// The next step's bandwidth, over the range.
    share: f64,
    /// The kernel's bandwidth for a standard deviation of one.
    unit: f64,
    /// The most pieces into which a curve's covariate may be cut.
    most: usize,
}

impl Refinement {
    /// With at least one step if there is any, and others down to about `first` pieces.
    pub fn new(term: &Term, layout: &Layout, unit: f64, (first, most): (usize, usize)) -> Self {
        let mut grid = Self {
            terms: vec![term.clone()],
            wanted: 1,
            share: (0..FIRST_STEP).fold(WIDEST, |share, _| share / STEP),
            unit,
            most,
        };
        let margins = term.bandwidths.len() as i32;
        let is_cheap = |grid: &Self| grid.share.powi(-margins) <= first as f64;
        while (grid.terms.len() < 2 || is_cheap(&grid)) && grid.step(layout) {}
        grid.wanted = grid.terms.len();
        grid
    }

    /// The grid of a term that keeps its bandwidths.
    pub fn single(term: &Term) -> Self {
        Self {
            terms: vec![term.clone()],
            wanted: 1,
            share: 0.0,
            unit: 1.0,
            most: 0,
        }
    }

    pub fn finest(&self) -> &Term {
        &self.terms[self.terms.len() - 1]
    }

    /// The next term that the data or the splines can follow, and the share after it.
    fn next(&self, layout: &Layout) -> Option<(Term, f64)> {
        let (last, mut share) = (self.finest(), self.share);
        while share > 0.0 {
            let (lowered, is_last) = match layout.supports.get(last.covariate) {
                Some(support) if support.admits(share * support.range, self.most) => (
                    last.at_most(|_| Some(self.unit * share * support.range)),
                    false,
                ),
                Some(_) => return None,
                None => {
                    let knots = layout.knots_of(last.covariate);
                    let own = |k: usize| (share * knots[k].range).max(knots[k].finest());
                    let is_last = knots.iter().all(|m| share * m.range <= m.finest());
                    (last.at_most(|k| Some(self.unit * own(k))), is_last)
                }
            };
            share = if is_last { 0.0 } else { share / STEP };
            let mut pairs = lowered.bandwidths.iter().zip(&last.bandwidths);
            if pairs.any(|(new, old)| new.fixed() < old.fixed().map(|old| 0.9 * old)) {
                return Some((lowered, share));
            }
        }
        None
    }

    fn step(&mut self, layout: &Layout) -> bool {
        let next = self.next(layout);
        self.share = next.as_ref().map_or(0.0, |next| next.1);
        self.terms.extend(next.map(|next| next.0));
        self.share > 0.0
    }

    pub fn can_deepen(&self, layout: &Layout) -> bool {
        self.next(layout).is_some()
    }

    /// Whether it has steps that a search need not try, or could have more.
    pub fn has_more(&self, layout: &Layout) -> bool {
        self.wanted < self.terms.len() || self.can_deepen(layout)
    }

    /// Adds the steps that about treble the term's columns, unless it has some that are yet to be tried.
    pub fn deepen(&mut self, layout: &Layout, reason: Deeper) {
        let before = self.terms.len();
        if reason == Deeper::Gaining || self.wanted == before {
            for _ in 0..3usize.div_ceil(self.finest().bandwidths.len().max(1)) {
                self.step(layout);
            }
        }
        self.wanted = match reason {
            Deeper::Gaining => self.terms.len().min(before + 1),
            Deeper::Pattern => self.terms.len(),
        };
    }
}
