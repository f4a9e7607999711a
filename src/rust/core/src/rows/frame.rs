//! The compressed sample: standardised columns, axes, and their products.

use std::ops::Range;

use rayon::prelude::*;

use super::sheet::SheetSums;
use super::{Axis, Cell, Column, Data, Layout, Plan, Products, Sheet, CHUNK};
use crate::linalg::{as_matrix, block, block_product, product, sparse_product, Matrix};
use crate::runtime::checkpoint;
use crate::{limits, Error, Result};

/// All that the fits and tests need from the rows.
pub struct Frame<'a> {
    pub data: &'a Data<'a>,
    /// The ones, then the parametric columns, then the response.
    pub columns: Vec<Column<'a>>,
    pub axes: Vec<Axis<'a>>,
    pub sheets: Vec<Sheet<'a>>,
    /// The number of each source's first raw function, and then of all.
    pub(super) starts: Vec<usize>,
    pub products: Products,
    /// That of the dependence, for which the sums are whitened.
    pub parameter: f64,
    /// Whether the columns are centred.
    pub(super) centred: bool,
}

impl<'a> Frame<'a> {
    /// Compresses `data` on the given cells of each covariate. Columns are
    /// `centred` when every model to be fitted has an intercept.
    pub fn new(
        data: &'a Data<'a>,
        layout: &Layout,
        cells: Vec<Vec<Cell>>,
        centred: bool,
        parameter: f64,
    ) -> Result<Self> {
        check_size(data, &cells)?;
        let plan = Plan {
            cells,
            meshes: layout.meshes.clone(),
            centred,
        };
        let (mut frame, sheets) = match data.elsewhere() {
            Some(parts) => {
                let mut frame = Self::bare(data, &plan, Some(layout), Vec::new());
                frame.check_joint_size()?;
                let sheets = parts.ask(&plan)?.standardise(&mut frame);
                (frame, sheets)
            }
            None => Self::gather(data, &plan, Some(layout))?,
        };
        (frame.axes.par_iter_mut().enumerate())
            .for_each(|(index, axis)| axis.place_nodes(frame.products.moments(index)));
        (frame.sheets.iter_mut().zip(sheets)).for_each(|(sheet, sums)| sheet.finish(sums));
        let margins = frame.sheets.iter().flat_map(|sheet| &sheet.margins);
        crate::error::require(
            (frame.axes.iter().map(|axis| &axis.measure).chain(margins))
                .all(|m| !m.nodes.is_empty())
                && frame.sheets.iter().all(|sheet| sheet.mass > 0.0),
            "The weights or a `by` variable are too close to zero.",
        )?;
        frame.whiten(parameter);
        Ok(frame)
    }

    /// A frame whose raw functions can be read in the rows, but that has no sums yet.
    /// Without a `scaling`, its columns are as they are.
    pub(super) fn bare(
        data: &'a Data<'a>,
        plan: &Plan,
        layout: Option<&Layout>,
        scaling: Vec<(f64, f64)>,
    ) -> Self {
        let axis = |(index, (&covariate, cells)): (usize, (_, &Vec<Cell>))| {
            checkpoint();
            let warp = layout.and_then(|layout| layout.supports[index].warp.as_ref());
            Axis::new(covariate, cells.clone(), warp)
        };
        let values = [None].into_iter().chain(
            data.columns
                .iter()
                .chain([&data.response])
                .copied()
                .map(Some),
        );
        let scaling = scaling.into_iter().chain(std::iter::repeat((0.0, 1.0)));
        let mut frame = Self {
            data,
            columns: values
                .zip(scaling)
                .map(|(values, own)| Column::given(values, own))
                .collect(),
            axes: data
                .covariates
                .par_iter()
                .zip(&plan.cells)
                .enumerate()
                .map(axis)
                .collect(),
            sheets: (data.tensors.iter().zip(&plan.meshes))
                .map(|(tensor, meshes)| Sheet::bare(tensor, meshes))
                .collect(),
            starts: Vec::new(),
            products: Products::default(),
            parameter: 0.0,
            centred: plan.centred,
        };
        frame.number();
        frame
    }

    /// The frame with the sums of the rows at hand, and those of its sheets.
    pub(super) fn gather(
        data: &'a Data<'a>,
        plan: &Plan,
        layout: Option<&Layout>,
    ) -> Result<(Self, Vec<SheetSums>)> {
        let total_weight = data.weights.map_or(data.rows() as f64, |w| w.iter().sum());
        let vectors = data.columns.par_iter().chain([&data.response]);
        let standardise =
            |values: &&'a [f64]| Column::new(values, data, total_weight, plan.centred);
        let (columns, mut frame): (Vec<_>, _) = rayon::join(
            || vectors.map(standardise).collect(),
            || Self::bare(data, plan, layout, Vec::new()),
        );
        frame.check_joint_size()?;
        frame.columns = [vec![Column::ones(total_weight)], columns].concat();
        frame.products = Products::new(&frame.columns, &frame.axes, data.weights, data.rows());
        frame.products.joint = frame.joint_sums();
        let sheets = frame
            .sheets
            .par_iter()
            .map(|sheet| sheet.gather(data))
            .collect();
        Ok((frame, sheets))
    }

    /// Numbers the raw functions.
    fn number(&mut self) {
        let sizes =
            (self.axes.iter().map(Axis::size)).chain(self.sheets.iter().map(|s| s.grid.size()));
        self.starts = vec![self.columns.len()];
        for (source, size) in sizes.enumerate() {
            let absorbed = self.data.absorbed() == Some(source);
            self.starts
                .push(self.starts[source] + if absorbed { 0 } else { size });
        }
    }

    /// Whether the products of a source's functions are those of their plain node values.
    pub fn is_plain(&self, source: usize) -> bool {
        let has_reference = |axis: &Axis| axis.covariate.reference.is_some();
        self.data.dependence.is_none() && !self.axes.get(source).is_some_and(has_reference)
    }

    /// The sheet of a source that is a tensor.
    pub fn sheet(&self, source: usize) -> &Sheet<'a> {
        &self.sheets[source - self.axes.len()]
    }

    /// The products of the columns with each other.
    pub fn column_products(&self, products: &Products) -> Matrix {
        let count = self.columns.len();
        match &products.joint {
            Some(joint) if joint.first == 0 => joint.sums.view((0, 0), (count, count)).into_owned(),
            _ => products.columns.clone(),
        }
    }

    /// The products of two ranges of raw functions, if the joint sums hold them.
    fn joint_block(products: &Products, to: Range<usize>, from: Range<usize>) -> Option<Matrix> {
        let joint = products.joint.as_ref()?;
        let block = |a: Range<usize>, b: Range<usize>| {
            block(&joint.sums, a, b.start - joint.first..b.end - joint.first)
        };
        match (from.start >= joint.first, to.start >= joint.first) {
            (true, _) => Some(block(to, from)),
            (_, true) => Some(block(from, to).transpose()),
            _ => None,
        }
    }

    /// The products of a source's raw functions with each column.
    pub fn mixed(&self, products: &Products, source: usize) -> Matrix {
        match self.span(source) {
            span if span.is_empty() => Matrix::zeros(0, self.columns.len()),
            span => Self::joint_block(products, span, 0..self.columns.len())
                .unwrap_or_else(|| products.mixed(source).clone()),
        }
    }

    /// The products of the raw functions of source `to` with `functions`
    /// (columns of coefficients) of source `from`.
    pub fn apply(&self, products: &Products, to: usize, from: usize, functions: &Matrix) -> Matrix {
        if self.span(to).is_empty() || functions.is_empty() {
            return Matrix::zeros(self.span(to).len(), functions.ncols());
        }
        let own = self.span(from);
        if let Some(joint) = products
            .joint
            .as_ref()
            .filter(|joint| own.start >= joint.first)
        {
            let columns = own.start - joint.first..own.end - joint.first;
            return block_product(&joint.sums, self.span(to), columns, functions);
        }
        match Self::joint_block(products, self.span(to), own) {
            Some(block) => sparse_product(&block, functions),
            None => products.apply(to, from, functions),
        }
    }

    /// Moves to new `cells` on the axes that are `changed`, and reads the rows
    /// again for those alone. Parts are read for all. Returns the axes that were moved.
    pub fn recut(
        &mut self,
        layout: &Layout,
        cells: Vec<Vec<Cell>>,
        changed: Vec<bool>,
    ) -> Result<Vec<bool>> {
        if self.data.elsewhere().is_some() {
            *self = Self::new(self.data, layout, cells, self.centred, self.parameter)?;
            return Ok(vec![true; changed.len()]);
        }
        check_size(self.data, &cells)?;
        let axes = self
            .axes
            .par_iter_mut()
            .zip(cells)
            .zip(&layout.supports)
            .zip(&changed);
        axes.filter(|(_, &changed)| changed)
            .for_each(|(((axis, cells), support), _)| {
                *axis = Axis::new(axis.covariate, cells, support.warp.as_ref())
            });
        self.products
            .update(&self.columns, &self.axes, self.data.weights, &changed);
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
        self.products.joint = self.joint_sums();
        self.whiten(self.parameter);
        Ok(changed)
    }

    /// The position of the response among the columns.
    pub fn response(&self) -> usize {
        self.columns.len() - 1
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
            *residual = residual.powi(2) * self.data.weight(row);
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
            data: self.data,
            columns: self.columns.clone(),
            sheets: self.sheets.clone(),
            starts: self.starts.clone(),
            parameter: self.parameter,
            centred: self.centred,
            axes,
            products,
        }
    }

    /// The node values on `axis` of a sum of columns with these `factors` and
    /// of `functions` (coefficients) of the other sources. With dependent errors,
    /// the axis's own function is only taken out as far as it is plain.
    pub fn project(&self, axis: usize, factors: &[f64], functions: &[Vec<f64>]) -> Vec<f64> {
        let products = &self.products;
        let mut sums = product(&self.mixed(products, axis), &as_matrix(factors));
        for (other, function) in functions.iter().enumerate() {
            if other != axis || self.data.dependence.is_some() {
                sums += self.apply(products, axis, other, &as_matrix(function));
            }
        }
        if self.data.dependence.is_some() {
            sums -= products.apply(axis, axis, &as_matrix(&functions[axis]));
        }
        self.axes[axis].project(sums.as_slice())
    }

    /// The node values of the function on `axis` with these coefficients.
    pub fn node_values(&self, axis: usize, coefficients: &[f64]) -> Vec<f64> {
        let sums = self.products.apply(axis, axis, &as_matrix(coefficients));
        self.axes[axis].project(sums.as_slice())
    }
}

fn check_size(data: &Data, cells: &[Vec<Cell>]) -> Result<()> {
    if data.columns.len() >= limits::BASIS {
        return Err(Error::BasisTooLarge {
            needed: data.columns.len() + 1,
            limit: limits::BASIS,
        });
    }
    let pairs: usize = super::products::pairs(cells.len())
        .map(|(a, b)| (cells[a].len() * cells[b].len()).min(data.count()))
        .sum();
    let total_cells: usize = cells.iter().map(Vec::len).sum();
    crate::error::require(
        pairs <= limits::CELL_PAIRS && total_cells <= 4 * limits::BASIS,
        "The bandwidths are too small for this many terms: the model would pass the limit on \
         memory. Use larger bandwidths or fewer terms.",
    )?;
    // The tables, each axis's sums with the columns, and a few values in each row.
    let columns = data.columns.len() + 2;
    limits::reserve(
        66 * pairs + (16 * total_cells + 4 * columns + CHUNK) * columns + 3 * data.rows(),
    )
}
