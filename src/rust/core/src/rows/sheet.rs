//! The marginal sums of a tensor.

use super::{chunks, Axis, Column, Data, Grid, Measure, Mesh, Products, Tensor, CHUNK};
use crate::linalg::Matrix;

/// A tensor, ready for its functions to be built.
#[derive(Clone)]
pub struct Sheet<'a> {
    pub tensor: &'a Tensor<'a>,
    pub grid: Grid,
    /// The compressed data of each covariate, on its mesh's cells.
    pub margins: Vec<(Mesh, Measure)>,
    /// The sum of the weights times the squared multiplier.
    pub mass: f64,
    /// The mean of each raw function under those weights, as a column.
    pub means: Matrix,
}

impl<'a> Sheet<'a> {
    pub(super) fn new(data: &Data, tensor: &'a Tensor<'a>, meshes: &[Mesh]) -> Self {
        let measure = |((covariate, _), mesh): (_, &Mesh)| {
            let mut axes = [Axis::new(covariate, mesh.cells.clone(), mesh.warp.as_ref())];
            let sums = Products::new(&[Column::ones(1.0)], &axes, data.weights, data.rows());
            axes[0].place_nodes(sums.moments(0));
            let [axis] = axes;
            (mesh.clone(), axis.measure)
        };
        let grid = tensor.grid(meshes);
        let (mut sums, mut entries) = (Matrix::zeros(grid.size(), 1), Vec::new());
        for row in chunks(data.rows(), CHUNK).flatten() {
            entries.clear();
            grid.push_row(
                tensor,
                row,
                (0, data.weight(row) * tensor.multiplier(row)),
                &mut entries,
            );
            entries.iter().for_each(|&(k, value)| sums[k] += value);
        }
        Self {
            tensor,
            grid,
            margins: tensor.covariates().zip(meshes).map(measure).collect(),
            mass: sums.sum(),
            means: &sums / sums.sum(),
        }
    }
}
