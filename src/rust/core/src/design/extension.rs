//! Models that extend another, whose equations are then eliminated once for them all.
//!
//! With `M` the residual maker of the base, and `A` and `P` the further columns and their penalty,
//! the hat matrix grows by `M A (A' M A + P)^-1 A' M`.

use super::system::{equations, with_ridges, without_aliases};
use super::{places_among, Design, Model, System, Unknown, RIDGE};
use crate::linalg::{cross, inverse_root, lower_product, product, select, select_columns, Matrix};

pub struct Extension {
    /// The design columns that any of the models adds.
    pub columns: Vec<usize>,
    /// The base's solution (rows) for each of them as a response.
    pub slopes: Matrix,
    /// What the base takes from their products: `A' (I - M) A`.
    explained: Matrix,
    pub additions: Vec<Addition>,
}

/// What one model adds.
pub struct Addition {
    pub unknowns: Vec<Unknown>,
    /// Their places among the [`Extension::columns`].
    pub places: Vec<usize>,
    /// `T` with `T' T` the inverse of `A' M A + P`.
    pub root: Matrix,
}

/// The unknowns that a model has beyond a `base`, if it shrinks what they share alike.
fn further_unknowns(design: &Design, base: &[Unknown], model: &Model) -> Option<Vec<Unknown>> {
    let mut further = design.unknowns(model);
    for kept in base {
        match further.iter().position(|own| own.left == kept.left) {
            Some(k) if further[k].penalty == kept.penalty => drop(further.remove(k)),
            None if !kept.shrunk && kept.penalty == 0.0 => {}
            _ => return None,
        }
    }
    let all = without_aliases(&design.gram, [base, &further].concat());
    let is_symmetric = further.iter().all(|own| own.left == own.right);
    all.get(base.len()..)
        .filter(|_| is_symmetric)
        .map(<[_]>::to_vec)
}

impl Extension {
    /// If each of the `models` extends the `base`, once it has the base's unshrunk columns.
    pub fn new(design: &Design, base: &System, models: &[&Model]) -> Option<Self> {
        let further = (models.iter()).map(|model| further_unknowns(design, &base.unknowns, model));
        let (further, root, mut columns) = (
            further.collect::<Option<Vec<_>>>()?,
            base.root()?,
            Vec::new(),
        );
        let places: Vec<Vec<usize>> = (further.iter())
            .map(|own| {
                places_among(
                    &mut columns,
                    &own.iter().map(|own| own.left).collect::<Vec<_>>(),
                )
            })
            .collect();
        let half = lower_product(root, &select(&design.gram, &base.lefts(), &columns));
        let explained = cross(&half, &half);
        let addition = |((unknowns, places), model): ((Vec<Unknown>, Vec<usize>), &&Model)| {
            let matrix = equations(design, model, &unknowns) - select(&explained, &places, &places);
            let root =
                with_ridges(matrix, unknowns.clone(), RIDGE).find_map(|own| inverse_root(&own))?;
            Some(Addition {
                unknowns,
                places,
                root,
            })
        };
        Some(Self {
            additions: further
                .into_iter()
                .zip(places)
                .zip(models)
                .map(addition)
                .collect::<Option<_>>()?,
            slopes: cross(root, &half),
            explained,
            columns,
        })
    }

    /// The products of the columns' residuals: `A' M M A`.
    pub fn residual_gram(&self, design: &Design, base: &System) -> Matrix {
        let penalty = &base.matrix - select(&design.gram, &base.lefts(), &base.lefts());
        select(&design.gram, &self.columns, &self.columns)
            - &self.explained
            - cross(&self.slopes, &product(&penalty, &self.slopes))
    }

    /// The residuals of the columns at some `places`, as combinations (columns) of the base's
    /// columns and then of those.
    pub fn residuals(&self, places: &[usize]) -> Matrix {
        let count = self.slopes.nrows();
        let mut weights =
            (-select_columns(&self.slopes, places)).resize_vertically(count + places.len(), 0.0);
        (0..places.len()).for_each(|k| weights[(count + k, k)] = 1.0);
        weights
    }
}
