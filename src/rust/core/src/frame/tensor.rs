//! The marginal sums of a source whose raw functions are splines and levels.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{chunks, Axis, Measure, Purpose, CHUNK, ORDER};
use crate::layout::{Knots, TensorBasis, TensorRows};
use crate::linalg::{add_sparse, column_mut, Matrix, OuterSums, SparseRow};
use crate::sample::{Additive, Covariate, Sample, Tensor};

/// A tensor, ready for its functions to be built.
#[derive(Clone)]
pub struct TensorAxes<'a> {
    pub tensor: Tensor<'a>,
    /// One for each covariate.
    pub knots: Arc<Vec<Knots>>,
    pub grid: Arc<TensorBasis>,
    pub rows: Arc<TensorRows<'a>>,
    /// For smoothers: the compressed data of each covariate, on the cells between its knots.
    pub margins: Vec<Measure>,
    pub sums: TensorSums,
}

/// Sums under the weights times the squared multiplier.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct TensorSums {
    pub mass: f64,
    /// Of each raw function. If the margins have references, a second column has its plain sum
    /// over all rows, whatever the multiplier.
    pub functions: Matrix,
    /// For a basis: the Gram matrix of each covariate's splines.
    pub grams: Vec<Matrix>,
    /// For smoothers: the power sums of each covariate's cells.
    moments: Vec<Vec<[f64; 2 * ORDER]>>,
}

impl Additive for TensorSums {
    fn add(&mut self, other: Self) {
        self.mass += other.mass;
        self.functions.add(other.functions);
        self.grams.add(other.grams);
        self.moments.add(other.moments);
    }
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn function_sums(axes: &TensorAxes, sample: &Sample, has_grams: bool) -> (Matrix, Vec<Matrix>) {
    let mut sums = Matrix::zeros(
        axes.grid.size(),
        1 + usize::from(axes.tensor.has_reference()),
    );
    let margins = axes.rows.margins.iter().filter(|_| has_grams);
    let mut grams: Vec<_> = margins
        .map(|margin| (margin, OuterSums::new(margin.spline.size(), 0)))
        .collect();
    let mut entries = SparseRow::new();
    for row in chunks(sample.rows(), CHUNK).flatten() {
        let mass = sample.weight(row) * axes.tensor.multiplier(row).powi(2);
        for (k, factor) in [mass, 1.0].into_iter().enumerate().take(sums.ncols()) {
            entries.clear();
            axes.rows.push_plain(row, (0, factor), &mut entries);
            add_sparse(column_mut(&mut sums, k), &entries);
        }
        for (margin, gram) in grams.iter_mut().filter(|_| mass > 0.0) {
            entries.clear();
            margin
                .spline
                .push(margin.quartet(row), (0, mass.sqrt()), &mut entries);
            gram.add(&entries);
        }
    }
    (
        sums,
        grams.into_iter().map(|gram| gram.1.finish()).collect(),
    )
}

impl<'a> TensorAxes<'a> {
    /// One whose raw functions can be read, but that has no sums yet.
    pub(crate) fn bare(tensor: Tensor<'a>, knots: &[Knots]) -> Self {
        let grid = TensorBasis::new(&tensor, knots);
        Self {
            rows: Arc::new(grid.in_rows(&tensor)),
            grid: Arc::new(grid),
            knots: Arc::new(knots.to_vec()),
            tensor,
            margins: Vec::new(),
            sums: TensorSums::default(),
        }
    }

    fn axis(covariate: Covariate<'a>, knots: &Knots) -> Axis<'a> {
        Axis::new(covariate, knots.cells.clone(), knots.warp.as_ref())
    }

    pub(crate) fn gather(&self, sample: &Sample, purpose: Purpose) -> TensorSums {
        let mass = |row: usize| sample.weight(row) * self.tensor.multiplier(row).powi(2);
        let mut sums = TensorSums {
            mass: (0..sample.rows()).map(mass).sum(),
            ..TensorSums::default()
        };
        if purpose != Purpose::Reweighting {
            (sums.functions, sums.grams) = function_sums(self, sample, purpose == Purpose::Basis);
        }
        if purpose == Purpose::Smoothers {
            sums.moments = (self.tensor.covariates().zip(self.knots.iter()))
                .map(|((covariate, _), knots)| Self::axis(covariate, knots).moments(sample.weights))
                .collect();
        }
        sums
    }

    pub(crate) fn finish(&mut self, sums: TensorSums) {
        let margins = self
            .tensor
            .covariates()
            .zip(self.knots.iter())
            .zip(&sums.moments);
        self.margins = margins
            .map(|(((covariate, _), knots), moments)| {
                let mut axis = Self::axis(
                    Covariate {
                        x: &[],
                        ..covariate
                    },
                    knots,
                );
                axis.place_nodes(moments);
                axis.measure
            })
            .collect();
        self.sums = sums;
    }

    /// The mean of each raw function, as a column: over any reference if that is wanted, and
    /// otherwise over its own rows.
    pub fn means(&self, on_reference: bool) -> Matrix {
        let k = if on_reference {
            self.sums.functions.ncols() - 1
        } else {
            0
        };
        self.sums.functions.columns(k, 1) / self.sums.functions.column(k).sum()
    }
}
