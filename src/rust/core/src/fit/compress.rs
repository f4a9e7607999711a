//! The cells on which the rows are compressed for some models.

use rayon::prelude::*;

use super::Model;
use crate::rows::{Cell, Data, Frame, Layout, Plan};
use crate::smooth::{Accuracy, Method};
use crate::terms::Term;
use crate::thresholds::{CELLS_AHEAD, SAME_CELLS};
use crate::{Error, Result};

/// What the cells must serve.
struct Demand<'a> {
    models: &'a [&'a Model],
    data: &'a Data<'a>,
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
        let cut = (self.method).cut(self.smallest(covariate), self.accuracy, self.data.count());
        (cells.iter()).all(|cell| self.layout.supports[covariate].fits(cut, cell.lower, cell.upper))
    }

    /// A tensor's splines do not follow its bandwidths.
    fn check_meshes(&self) -> Result<()> {
        for term in (self.models.iter().flat_map(|m| &m.terms)).filter(|term| !term.is_curve()) {
            for (mesh, h) in self
                .layout
                .meshes_of(term.covariate)
                .iter()
                .zip(&term.bandwidths)
            {
                let least = 0.5 * mesh.finest() * self.method.kernel.unit_bandwidth();
                if let Some(bandwidth) = h.fixed().filter(|&h| h < least) {
                    return Err(Error::BandwidthTooSmall {
                        covariate: term.covariate,
                        bandwidth,
                        limit: mesh.spline.size(),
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
                self.method.cut(h, accuracy, self.data.count()),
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

    /// Parts are dear to read, so their cells also serve the fit and the bands that are
    /// likely to follow.
    fn ahead(&self) -> Option<Vec<Vec<Cell>>> {
        let share = match self.accuracy {
            Accuracy::Search if self.data.count() > CELLS_AHEAD.get() => 1.0,
            Accuracy::Search | Accuracy::Fit => 0.79,
            _ => return None,
        };
        self.cut(share, Accuracy::Fit).ok()
    }

    fn cells(&self) -> Result<Vec<Vec<Cell>>> {
        self.check_meshes()?;
        let Some(parts) = self.data.elsewhere() else {
            return self.cut(1.0, self.accuracy);
        };
        let centred = self.is_centred();
        if self.accuracy == Accuracy::Search && self.data.count() <= SAME_CELLS.get() {
            // It gets the cells that the rows at hand would, and the finer ones are asked
            // for in the same pass.
            if let Some(cells) = self.ahead() {
                let _ = parts.ask(&Plan {
                    cells,
                    meshes: self.layout.meshes.clone(),
                    centred,
                });
            }
            return self.cut(1.0, self.accuracy);
        }
        let serves = |plan: &Plan| {
            plan.centred == centred && plan.cells.iter().enumerate().all(|own| self.is_served(own))
        };
        let known = parts.answered().find(serves).map(|plan| plan.cells);
        known
            .or_else(|| self.ahead())
            .map_or_else(|| self.cut(1.0, self.accuracy), Ok)
    }
}

impl Model {
    /// Compresses the data finely enough for all `models`.
    pub fn compress<'a>(
        models: &[&Model],
        data: &'a Data<'a>,
        layout: &Layout,
        method: Method,
        accuracy: Accuracy,
    ) -> Result<Frame<'a>> {
        let demand = Demand {
            models,
            data,
            layout,
            method,
            accuracy,
        };
        let (cells, centred) = (demand.cells()?, demand.is_centred());
        let start = (data.dependence).map_or(0.0, |dependence| dependence.parameter_at(0.0));
        Frame::new(
            data,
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
            data: frame.data,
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
