//! The cells and knots on which the rows are compressed for some models.

use rayon::prelude::*;

use super::Model;
use crate::frame::{Frame, Plan};
use crate::layout::{Knots, Layout};
use crate::sample::{Cell, Sample};
use crate::smooth::{Accuracy, Method};
use crate::thresholds::{CELLS_AHEAD, SAME_CELLS};
use crate::{Error, Result};

/// The bandwidths between a tensor's knots, where only comparisons are wanted. The splines then
/// add a few hundredths to the kernel's own bias.
const KNOT_SPACING: f64 = 1.5;

/// What a plan must serve.
struct Demand<'a> {
    models: &'a [&'a Model],
    sample: &'a Sample<'a>,
    layout: &'a Layout<'a>,
    method: Method,
    accuracy: Accuracy,
}

impl Demand<'_> {
    fn smallest(&self, source: usize, margin: usize) -> f64 {
        let terms = self.models.iter().flat_map(|m| m.all_on(source));
        (terms.filter_map(|term| term.bandwidths[margin].fixed())).fold(f64::INFINITY, f64::min)
    }

    fn is_centred(&self) -> bool {
        self.models.iter().all(|model| model.intercept)
    }

    /// For each source, whether a plan is too coarse for it.
    fn too_coarse(&self, plan: &Plan) -> Result<Vec<bool>> {
        let of_curve = |(source, cells): (usize, &Vec<Cell>)| {
            let cut =
                (self.method).cut(self.smallest(source, 0), self.accuracy, self.sample.count());
            !(cells.iter())
                .all(|cell| self.layout.supports[source].fits(cut, cell.lower, cell.upper))
        };
        let of_tensor = |(own, wanted): (&Vec<Knots>, Vec<Knots>)| {
            (own.iter().zip(wanted)).any(|(own, wanted)| own.cells.len() < wanted.cells.len())
        };
        let tensors = plan
            .knots
            .iter()
            .zip(self.knots(self.accuracy)?)
            .map(of_tensor);
        Ok(plan
            .cells
            .iter()
            .enumerate()
            .map(of_curve)
            .chain(tensors)
            .collect())
    }

    /// A fit has all of a tensor's knots, whatever its bandwidths.
    fn knots(&self, accuracy: Accuracy) -> Result<Vec<Vec<Knots>>> {
        let spacing = match accuracy {
            Accuracy::Fit | Accuracy::LocalFit => return Ok(self.layout.knots.clone()),
            _ => KNOT_SPACING / self.method.kernel.unit_bandwidth(),
        };
        let of_tensor = |source: usize| {
            (self.layout.knots_of(source).iter().enumerate())
                .map(|(margin, knots)| knots.thinned(spacing * self.smallest(source, margin)))
                .collect()
        };
        (self.layout.supports.len()..self.sample.sources())
            .map(of_tensor)
            .collect()
    }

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

    /// With cells for this `share` of each covariate's smallest bandwidth.
    fn cut(&self, share: f64, accuracy: Accuracy) -> Result<Plan> {
        let cut = |(covariate, support)| {
            let h = share * self.smallest(covariate, 0);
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
        Ok(Plan {
            // In order, so that an error always names the same covariate.
            cells: cells.into_iter().collect::<Result<_>>()?,
            knots: self.knots(accuracy)?,
            centred: self.is_centred(),
        })
    }

    /// Where the rows are costly to read, the plan also serves the fit and the bands that are
    /// likely to follow.
    fn ahead(&self) -> Option<Plan> {
        let share = match self.accuracy {
            Accuracy::Search if self.sample.count() > CELLS_AHEAD.get() => 1.0,
            Accuracy::Search | Accuracy::Fit => 0.79,
            _ => return None,
        };
        self.cut(share, Accuracy::Fit).ok()
    }

    fn plan(&self) -> Result<Plan> {
        self.check_knots()?;
        if !self.sample.is_costly_to_read() {
            return self.cut(1.0, self.accuracy);
        }
        if self.accuracy == Accuracy::Search && self.sample.count() <= SAME_CELLS.get() {
            // It gets the cells that the rows at hand would, and the finer ones are asked
            // for in the same pass.
            if let Some(plan) = self.ahead() {
                let _ = self.sample.sum(&plan);
            }
            return self.cut(1.0, self.accuracy);
        }
        let serves = |plan: &Plan| {
            plan.centred == self.is_centred()
                && self.too_coarse(plan).is_ok_and(|own| !own.contains(&true))
        };
        (self.sample.known_sums()?.into_iter().find(serves))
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
        let start = (sample.correlation).map_or(0.0, |correlation| correlation.parameter_at(0.0));
        Frame::new(
            sample,
            layout,
            demand.plan()?,
            models[0].parameter.unwrap_or(start),
        )
    }

    /// Whether its given bandwidths may need more basis functions than the limit, at up to four a
    /// cell. Fails if they need too many cells.
    pub fn nears_limit(&self, sample: &Sample, layout: &Layout, method: Method) -> Result<bool> {
        let demand = Demand {
            models: &[self],
            sample,
            layout,
            method,
            accuracy: Accuracy::Fit,
        };
        let cells = demand.cut(1.0, Accuracy::Fit)?.cells;
        Ok(4 * cells.iter().map(Vec::len).sum::<usize>() > crate::limits::BASIS)
    }

    /// Recuts the sources that are too coarse for `models`, and says which are new.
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
        let coarse = demand.too_coarse(&frame.plan())?;
        if !coarse.contains(&true) {
            return Ok(coarse);
        }
        let plan = Plan {
            centred: frame.centred,
            ..demand.plan()?
        };
        frame.recut(layout, plan, coarse)
    }
}
