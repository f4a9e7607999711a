//! The marginal sums of a tensor.

use rayon::prelude::*;

use super::{chunks, Axis, Measure, CHUNK, ORDER};
use crate::layout::{Knots, TensorBasis};
use crate::linalg::Matrix;
use crate::sample::{Covariate, Sample, Tensor};

/// A tensor, ready for its functions to be built.
#[derive(Clone)]
pub struct TensorAxes<'a> {
    pub tensor: &'a Tensor<'a>,
    pub grid: TensorBasis,
    /// One for each covariate.
    pub knots: Vec<Knots>,
    /// The compressed data of each covariate, on the cells between its knots.
    pub margins: Vec<Measure>,
    /// The sum of the weights times the squared multiplier.
    pub mass: f64,
    /// The mean of each raw function under those weights, as a column.
    pub means: Matrix,
    /// The plain means over all rows, whatever the multiplier, if the margins have references.
    pub reference_means: Option<Matrix>,
}

/// The power sums of each margin's cells, and the sum of each raw function. A second
/// column has its sum over all rows, if the margins have references.
pub type TensorSums = (Vec<Vec<[f64; 2 * ORDER]>>, Matrix);

impl<'a> TensorAxes<'a> {
    /// One whose raw functions can be read, but that has no sums yet.
    pub(crate) fn bare(tensor: &'a Tensor<'a>, knots: &[Knots]) -> Self {
        Self {
            tensor,
            grid: tensor.grid(knots),
            knots: knots.to_vec(),
            margins: Vec::new(),
            mass: 0.0,
            means: Matrix::zeros(0, 0),
            reference_means: None,
        }
    }

    fn axis(covariate: Covariate<'a>, knots: &Knots) -> Axis<'a> {
        Axis::new(covariate, knots.cells.clone(), knots.warp.as_ref())
    }

    pub(crate) fn gather(&self, sample: &Sample) -> TensorSums {
        let Self { tensor, grid, .. } = self;
        let has_reference = tensor.covariates().any(|own| own.0.reference.is_some());
        let everywhere = has_reference.then(|| Tensor {
            by: None,
            ..(*tensor).clone()
        });
        let half = |parity: usize| {
            let mut sums = Matrix::zeros(grid.size(), 1 + usize::from(has_reference));
            let mut entries = Vec::new();
            for row in chunks(sample.rows(), CHUNK)
                .skip(parity)
                .step_by(2)
                .flatten()
            {
                entries.clear();
                let factor = sample.weight(row) * tensor.multiplier(row);
                grid.push_row(tensor, row, (0, factor), &mut entries);
                if let Some(everywhere) = &everywhere {
                    grid.push_row(everywhere, row, (grid.size(), 1.0), &mut entries);
                }
                entries.iter().for_each(|&(k, value)| sums[k] += value);
            }
            sums
        };
        let (even, odd) = rayon::join(|| half(0), || half(1));
        let covariates: Vec<_> = tensor.covariates().map(|own| own.0).collect();
        let moments = (covariates.into_par_iter().zip(&self.knots))
            .map(|(covariate, knots)| Self::axis(covariate, knots).moments(sample.weights));
        (moments.collect(), even + odd)
    }

    pub(crate) fn finish(&mut self, (moments, sums): TensorSums) {
        let margins = self.tensor.covariates().zip(&self.knots).zip(moments);
        self.margins = margins
            .map(|(((covariate, _), knots), moments)| {
                let mut axis = Self::axis(
                    Covariate {
                        x: &[],
                        ..covariate
                    },
                    knots,
                );
                axis.place_nodes(&moments);
                axis.measure
            })
            .collect();
        let means = |k: usize| sums.columns(k, 1) / sums.column(k).sum();
        self.mass = sums.column(0).sum();
        self.means = means(0);
        self.reference_means = (sums.ncols() > 1).then(|| means(1));
    }
}
