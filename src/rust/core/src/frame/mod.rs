//! A frame: the sums to which a sample's rows are compressed.
//!
//! Each covariate is cut into cells about a bandwidth wide. Within a cell a smooth function is
//! a polynomial with [`ORDER`] coefficients, so the rows enter only through their moments.

mod axis;
mod between;
mod column;
mod combination;
mod exposure;
mod gram;
mod joint;
mod outer;
mod pass;
mod products;
mod sums;
mod tensor;
#[cfg(test)]
mod tests;
mod whitening;

use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};

use rayon::prelude::*;

pub use self::axis::{near, Axis, Measure, STRETCH};
pub use self::between::Between;
pub use self::column::Column;
pub use self::combination::Combination;
use self::exposure::Bulk;
pub use self::joint::Entries;
pub use self::pass::{accumulate, column_products, margin, table, AxisSums, PairSums, Table};
pub use self::products::{pairs, Products};
use self::sums::Sums;
pub use self::sums::{FrameSum, Plan, ResidualSums, View};
use self::tensor::TensorAxes;
pub use self::tensor::TensorSums;
pub use self::whitening::{Joint, Lagged, Whitening};
use crate::error::require;
use crate::layout::Layout;

use crate::runtime::checkpoint;
use crate::sample::{Cell, Sample};
use crate::Result;

/// Coefficients of the polynomial in each cell, and the most nodes it has.
pub const ORDER: usize = 8;

/// Rows handled at a time. Sums are formed chunk by chunk in a fixed order,
/// which bounds rounding error and makes them independent of the threads.
pub const CHUNK: usize = 2048;

/// The ranges that cut `rows` rows into chunks of `size`.
pub fn chunks(rows: usize, size: usize) -> impl Iterator<Item = Range<usize>> {
    (0..rows).step_by(size).map(move |start| {
        checkpoint();
        start..rows.min(start + size)
    })
}

/// One of a frame's responses, whose column is `(value - centre) / scale`.
#[derive(Debug, Clone, Copy)]
pub struct Response {
    pub column: usize,
    pub centre: f64,
    pub scale: f64,
}

/// All that the fits and tests need from the rows.
pub struct Frame<'a> {
    pub sample: &'a Sample<'a>,
    /// The ones, then the parametric columns, then the responses.
    pub columns: Vec<Column<'a>>,
    pub axes: Vec<Axis<'a>>,
    pub tensors: Vec<TensorAxes<'a>>,
    /// The number of each source's first raw function, and then of all.
    pub(crate) starts: Vec<usize>,
    pub products: Products,
    /// That of the dependence, for which the sums are whitened.
    pub parameter: f64,
    /// It counts the times that the sums have changed, from one.
    pub version: usize,
    /// Whether the columns are centred.
    pub(crate) centred: bool,
    /// What has been found of the rows at hand: [`Self::single_rows`], and [`Self::bulk`].
    single_rows: OnceLock<Vec<usize>>,
    bulk: Mutex<Option<Arc<Bulk>>>,
}

impl<'a> Frame<'a> {
    /// Compresses `sample` on the cells and knots of a `plan`.
    pub fn new(
        sample: &'a Sample<'a>,
        layout: &Layout,
        plan: Plan,
        parameter: f64,
    ) -> Result<Self> {
        check_size(sample, &plan.cells)?;
        let mut frame = Self::bare(sample, &plan, Some(layout));
        frame.check_joint_size()?;
        let sums = sample.total(&plan, || Ok(Vec::new()), || Ok(frame.gather()))?;
        frame.standardise(&sums.scaling);
        frame.products = sums.products;
        (frame.axes.par_iter_mut().enumerate())
            .for_each(|(index, axis)| axis.place_nodes(frame.products.moments(index)));
        (frame.tensors.iter_mut().zip(sums.tensors))
            .for_each(|(tensor_axes, sums)| tensor_axes.finish(sums));
        let margins = frame
            .tensors
            .iter()
            .flat_map(|tensor_axes| &tensor_axes.margins);
        require(
            (frame.axes.iter().map(|axis| &axis.measure).chain(margins))
                .all(|m| !m.nodes.is_empty())
                && frame
                    .tensors
                    .iter()
                    .all(|tensor_axes| tensor_axes.mass > 0.0),
            "The weights or a `by` variable are too close to zero.",
        )?;
        frame.whiten(parameter);
        Ok(frame)
    }

    /// A frame whose raw functions can be read in the rows, but that has no sums yet.
    pub(crate) fn bare(sample: &'a Sample<'a>, plan: &Plan, layout: Option<&Layout>) -> Self {
        let axis = |(index, (&covariate, cells)): (usize, (_, &Vec<Cell>))| {
            checkpoint();
            let warp = layout.and_then(|layout| layout.supports[index].warp.as_ref());
            Axis::new(covariate, cells.clone(), warp)
        };
        let vectors = sample.columns.iter().chain(&sample.responses).copied();
        let mut frame = Self {
            sample,
            columns: [None]
                .into_iter()
                .chain(vectors.map(Some))
                .map(Column::plain)
                .collect(),
            axes: sample
                .covariates
                .par_iter()
                .zip(&plan.cells)
                .enumerate()
                .map(axis)
                .collect(),
            tensors: (sample.tensors.iter().zip(&plan.knots))
                .map(|(tensor, knots)| TensorAxes::bare(tensor, knots))
                .collect(),
            starts: Vec::new(),
            products: Products::default(),
            parameter: 0.0,
            version: 0,
            centred: plan.centred,
            single_rows: OnceLock::new(),
            bulk: Mutex::default(),
        };
        frame.number();
        frame
    }

    /// Gives each column its centre and its scale.
    pub(crate) fn standardise(&mut self, scaling: &[(f64, f64)]) {
        (self.columns.iter_mut().zip(scaling))
            .for_each(|(column, &own)| (column.centre, column.scale) = own);
    }

    /// The sums of the rows at hand.
    pub(crate) fn gather(&mut self) -> Sums {
        let sample = self.sample;
        let weight = sample
            .weights
            .map_or(sample.rows() as f64, |w| w.iter().sum());
        let columns = self.columns.par_iter();
        let scaling: Vec<_> = columns
            .map(|own| own.scaling(sample, weight, self.centred))
            .collect();
        self.standardise(&scaling);
        let (mut products, between) = rayon::join(
            || Products::new(&self.columns, &self.axes, sample.weights, sample.rows()),
            || self.between(),
        );
        (products.joint, products.between) = (self.joint_sums(), between);
        let tensors = self
            .tensors
            .par_iter()
            .map(|own| own.gather(sample))
            .collect();
        Sums {
            scaling,
            products,
            tensors,
        }
    }

    /// Numbers the raw functions.
    fn number(&mut self) {
        let sizes =
            (self.axes.iter().map(Axis::size)).chain(self.tensors.iter().map(|s| s.grid.size()));
        self.starts = vec![self.columns.len()];
        for (source, size) in sizes.enumerate() {
            let absorbed = self.sample.absorbed() == Some(source);
            self.starts
                .push(self.starts[source] + if absorbed { 0 } else { size });
        }
    }

    /// Whether the products of a source's functions are those of their plain node values.
    pub fn is_plain(&self, source: usize) -> bool {
        let has_reference = |axis: &Axis| axis.covariate.reference.is_some();
        !self.sample.is_whitened() && !self.axes.get(source).is_some_and(has_reference)
    }

    /// The sum of the weights times a source's squared multiplier.
    pub fn mass(&self, source: usize) -> f64 {
        match self.axes.get(source) {
            Some(axis) => axis.masses.iter().sum(),
            None => self.tensor_axes(source).mass,
        }
    }

    /// The axes of a source that is a tensor.
    pub fn tensor_axes(&self, source: usize) -> &TensorAxes<'a> {
        &self.tensors[source - self.axes.len()]
    }

    /// Moves the sources that are `changed` to a new `plan`, and reads the rows again for those
    /// alone. If a reading is costly, it serves them all. Returns the sources that were moved.
    pub fn recut(&mut self, layout: &Layout, plan: Plan, changed: Vec<bool>) -> Result<Vec<bool>> {
        if self.sample.is_costly_to_read() {
            *self = Self {
                version: self.version + 1,
                ..Self::new(self.sample, layout, plan, self.parameter)?
            };
            return Ok(vec![true; changed.len()]);
        }
        check_size(self.sample, &plan.cells)?;
        let tensors = self.tensors.iter_mut().zip(&plan.knots);
        for ((own, knots), _) in tensors
            .zip(&changed[self.axes.len()..])
            .filter(|own| *own.1)
        {
            *own = TensorAxes::bare(own.tensor, knots);
            own.finish(own.gather(self.sample));
        }
        let axes = self
            .axes
            .par_iter_mut()
            .zip(plan.cells)
            .zip(&layout.supports)
            .zip(&changed);
        axes.filter(|(_, &changed)| changed)
            .for_each(|(((axis, cells), support), _)| {
                *axis = Axis::new(axis.covariate, cells, support.warp.as_ref())
            });
        self.products
            .update(&self.columns, &self.axes, self.sample.weights, &changed);
        for (index, axis) in self
            .axes
            .iter_mut()
            .enumerate()
            .filter(|(index, _)| changed[*index])
        {
            axis.place_nodes(self.products.moments(index));
        }
        self.number();
        self.check_joint_size()?;
        (self.products.joint, self.products.between) = (self.joint_sums(), self.between());
        self.whiten(self.parameter);
        Ok(changed)
    }

    /// The number of columns before the responses.
    pub fn parametric(&self) -> usize {
        1 + self.sample.columns.len()
    }

    /// The response at this position among the sample's.
    pub fn response(&self, position: usize) -> Response {
        let column = self.parametric() + position;
        let Column { centre, scale, .. } = self.columns[column];
        Response {
            column,
            centre,
            scale,
        }
    }

    /// The products under other row weights, on the same cells and not whitened.
    pub fn reweighted(&self, weights: &[f64]) -> Products {
        let mut products = Products::new(&self.columns, &self.axes, Some(weights), weights.len());
        products.joint = self.tensor_sums(Some(weights));
        products
    }

    /// The products of rows that each carry their squared `scaled` residual.
    pub fn under_squares(&self, mut scaled: Vec<f64>) -> Products {
        for (row, residual) in scaled.iter_mut().enumerate() {
            *residual = residual.powi(2) * self.sample.weight(row);
        }
        self.reweighted(&scaled)
    }

    /// The frame of a subsample with these `products`. It keeps this frame's cells
    /// and column scaling.
    pub fn subsample(&self, products: Products) -> Self {
        let mut axes = self.axes.clone();
        for (index, axis) in axes.iter_mut().enumerate() {
            axis.place_nodes(products.moments(index));
        }
        Self {
            sample: self.sample,
            columns: self.columns.clone(),
            tensors: self.tensors.clone(),
            starts: self.starts.clone(),
            parameter: self.parameter,
            version: self.version + 1,
            centred: self.centred,
            axes,
            products,
            single_rows: OnceLock::new(),
            bulk: Mutex::default(),
        }
    }
}

fn check_size(sample: &Sample, cells: &[Vec<Cell>]) -> Result<()> {
    crate::limits::check_basis(sample.columns.len() + 1)?;
    let pairs: usize = pairs(cells.len())
        .map(|(a, b)| (cells[a].len() * cells[b].len()).min(sample.count()))
        .sum();
    let total_cells: usize = cells.iter().map(Vec::len).sum();
    require(
        pairs <= crate::limits::CELL_PAIRS && total_cells <= 4 * crate::limits::BASIS,
        "The bandwidths are too small for this many terms: the model would pass the limit on \
         memory. Use larger bandwidths or fewer terms.",
    )?;
    // The tables, each axis's sums with the columns, and a few values in each row.
    let columns = 1 + sample.columns.len() + sample.responses.len();
    crate::limits::reserve(
        66 * pairs + (16 * total_cells + 4 * columns + CHUNK) * columns + 3 * sample.rows(),
    )
}
