//! How the covariates are spread, which decides where cells and knots go.

use rayon::prelude::*;

use super::{Data, Mesh, Support};
use crate::Result;

pub struct Layout<'a> {
    /// One for each curve's covariate.
    pub supports: Vec<Support<'a>>,
    /// For each tensor, one for each of its covariates.
    pub meshes: Vec<Vec<Mesh>>,
}

impl<'a> Layout<'a> {
    pub fn new(data: &Data<'a>) -> Result<Self> {
        let supports = data.covariates.par_iter().map(|&c| Support::new(c));
        let meshes = data.tensors.par_iter().map(|t| t.meshes(data.count()));
        Ok(Self {
            supports: supports.collect::<Result<_>>()?,
            meshes: meshes.collect::<Result<_>>()?,
        })
    }

    /// The meshes of a source that is a tensor.
    pub fn meshes_of(&self, source: usize) -> &[Mesh] {
        &self.meshes[source - self.supports.len()]
    }

    /// The standard deviation and the range of each of a source's covariates.
    pub fn spreads(&self, source: usize) -> Vec<(f64, f64)> {
        match self.supports.get(source) {
            Some(support) => vec![(support.sd, support.range)],
            None => (self.meshes_of(source).iter())
                .map(|mesh| (mesh.sd, mesh.range))
                .collect(),
        }
    }
}
