//! The cells on which the rows are compressed for some models.

use rayon::prelude::*;

use super::Model;
use crate::frame::{Frame, Plan};
use crate::layout::Layout;
use crate::sample::{Cell, Sample};
use crate::smooth::{Accuracy, Method};
use crate::term::Term;
use crate::thresholds::{CELLS_AHEAD, SAME_CELLS};
use crate::{Error, Result};

/// What the cells must serve.
struct Demand<'a> {
    models: &'a [&'a Model],
    sample: &'a Sample<'a>,
    layout: &'a Layout<'a>,
    method: Method,
    accuracy: Accuracy,
}

impl Demand<'_> {
    fn smallest(&self, covariate: usize) -> f64 {
        let bandwidths =
            (self.models.iter().flat_map(|m| m.all_on(covariate))).filter_map(Term::fixed);
        bandwidths.fold(f64::INFINITY, f64::min)
    }

    fn is_centred(&self) -> bool {
        self.models.iter().all(|model| model.intercept)
    }

    fn is_served(&self, (covariate, cells): (usize, &Vec<Cell>)) -> bool {
        let cut = (self.method).cut(self.smallest(covariate), self.accuracy, self.sample.count());
        (cells.iter()).all(|cell| self.layout.supports[covariate].fits(cut, cell.lower, cell.upper))
    }

    /// A tensor's splines do not follow its bandwidths.
    fn check_knots(&self) -> Result<()> {
        for term in (self.models.iter().flat_map(|m| &m.terms)).filter(|term| !term.is_curve()) {
            for (knots, h) in self
                .layout
                .knots_of(term.covariate)
                .iter()
                .zip(&term.bandwidths)
            {
                let least = 0.5 * knots.finest() * self.method.kernel.unit_bandwidth();
                if let Some(bandwidth) = h.fixed().filter(|&h| h < least) {
                    return Err(Error::BandwidthTooSmall {
                        covariate: term.covariate,
                        bandwidth,
                        limit: knots.spline.size(),
                        unit: "knots",
                    });
                }
            }
        }
        Ok(())
    }

    /// Cells for this `share` of each covariate's smallest bandwidth.
    fn cut(&self, share: f64, accuracy: Accuracy) -> Result<Vec<Vec<Cell>>> {
        let cut = |(covariate, support)| {
            let h = share * self.smallest(covariate);
            (self.method).cells(
                support,
                covariate,
                h,
                self.method.cut(h, accuracy, self.sample.count()),
            )
        };
        let cells: Vec<_> = self
            .layout
            .supports
            .par_iter()
            .enumerate()
            .map(cut)
            .collect();
        // In order, so that an error always names the same covariate.
        cells.into_iter().collect()
    }

    /// Where the rows are costly to read, the cells also serve the fit and the bands that are
    /// likely to follow.
    fn ahead(&self) -> Option<Vec<Vec<Cell>>> {
        let share = match self.accuracy {
            Accuracy::Search if self.sample.count() > CELLS_AHEAD.get() => 1.0,
            Accuracy::Search | Accuracy::Fit => 0.79,
            _ => return None,
        };
        self.cut(share, Accuracy::Fit).ok()
    }

    fn cells(&self) -> Result<Vec<Vec<Cell>>> {
        self.check_knots()?;
        if !self.sample.is_costly_to_read() {
            return self.cut(1.0, self.accuracy);
        }
        let centred = self.is_centred();
        if self.accuracy == Accuracy::Search && self.sample.count() <= SAME_CELLS.get() {
            // It gets the cells that the rows at hand would, and the finer ones are asked
            // for in the same pass.
            if let Some(cells) = self.ahead() {
                let _ = self.sample.sum(&Plan {
                    cells,
                    knots: self.layout.knots.clone(),
                    centred,
                });
            }
            return self.cut(1.0, self.accuracy);
        }
        let serves = |plan: &Plan| {
            plan.centred == centred && plan.cells.iter().enumerate().all(|own| self.is_served(own))
        };
        let known = self
            .sample
            .known_sums()?
            .into_iter()
            .find(serves)
            .map(|plan| plan.cells);
        known
            .or_else(|| self.ahead())
            .map_or_else(|| self.cut(1.0, self.accuracy), Ok)
    }
}

impl Model {
    /// Compresses the data finely enough for all `models`.
    pub fn compress<'a>(
        models: &[&Model],
        sample: &'a Sample<'a>,
        layout: &Layout,
        method: Method,
        accuracy: Accuracy,
    ) -> Result<Frame<'a>> {
        let demand = Demand {
            models,
            sample,
            layout,
            method,
            accuracy,
        };
        let (cells, centred) = (demand.cells()?, demand.is_centred());
        let start = (sample.correlation).map_or(0.0, |correlation| correlation.parameter_at(0.0));
        Frame::new(
            sample,
            layout,
            cells,
            centred,
            models[0].parameter.unwrap_or(start),
        )
    }

    /// Recuts the axes that are too coarse for `models`, and says which have new cells.
    pub fn refine(
        models: &[&Model],
        frame: &mut Frame,
        layout: &Layout,
        method: Method,
        accuracy: Accuracy,
    ) -> Result<Vec<bool>> {
        let demand = Demand {
            models,
            sample: frame.sample,
            layout,
            method,
            accuracy,
        };
        let cells = frame.axes.iter().map(|axis| &axis.measure.cells);
        let coarse: Vec<bool> = cells
            .enumerate()
            .map(|own| !demand.is_served(own))
            .collect();
        if !coarse.contains(&true) {
            return Ok(coarse);
        }
        frame.recut(layout, demand.cells()?, coarse)
    }
}
