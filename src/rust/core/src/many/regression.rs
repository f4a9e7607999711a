//! Ridge regressions on the shared columns, from their weighted sums.

use std::borrow::Cow;
use std::ops::Range;

use super::Prior;
use crate::linalg::{
    block, cholesky, cross, invert_lower, product, set_block, solve_lower, Matrix,
};
use crate::search::log_determinant;

/// The sums of one working response: of all the columns with each other and with it, and its own.
pub struct Sums<'a> {
    pub gram: Cow<'a, Matrix>,
    pub scores: Matrix,
    pub total: f64,
}

/// The equations of some priors' coefficients, factored.
pub struct Regression {
    /// Takes those coefficients to the columns'.
    pub root: Matrix,
    /// The coefficients of each prior.
    pub places: Vec<Range<usize>>,
    pub lower: Matrix,
}

/// The sums of some columns, once a regression is taken out of them and of the response.
pub struct Beside {
    pub gram: Matrix,
    pub scores: Matrix,
    pub total: f64,
    /// The inverse of the regression's factor, times its products with those columns.
    pub links: Matrix,
}

/// What a criterion needs of one prior beside the others.
pub struct Candidate {
    /// The residual sum of squares and the penalty together.
    pub total: f64,
    pub log_determinant: f64,
    pub lower: Matrix,
}

/// The Cholesky factor of the identity plus `root' gram root`.
pub fn factor(gram: &Matrix, root: &Matrix) -> Option<Matrix> {
    let gram = block(gram, 0..root.nrows(), 0..root.nrows());
    cholesky(cross(root, &product(&gram, root)) + Matrix::identity(root.ncols(), root.ncols()))
}

/// The degrees of freedom of each coefficient of a regression with this factor.
pub fn degrees_of(lower: &Matrix) -> Vec<f64> {
    invert_lower(lower)
        .column_iter()
        .map(|own| 1.0 - own.norm_squared())
        .collect()
}

impl Sums<'_> {
    /// A prior's root for these weights. Shrinkage is relative to their size in the term's rows.
    pub fn root_of(&self, prior: &Prior) -> Matrix {
        &prior.root / self.weight_of(prior).sqrt()
    }

    pub fn weight_of(&self, prior: &Prior) -> f64 {
        let first = prior
            .columns()
            .take(if prior.is_random { usize::MAX } else { 3 });
        let count = first.len().max(1) as f64;
        (first.map(|k| self.gram[(k, k)]).sum::<f64>() / count).max(1e-100)
    }
}

/// The roots of some priors side by side, on `size` columns, and the coefficients of each.
pub fn joined(
    priors: &[&Prior],
    size: usize,
    root_of: impl Fn(&Prior) -> Matrix,
) -> (Matrix, Vec<Range<usize>>) {
    let mut root = Matrix::zeros(size, priors.iter().map(|own| own.root.ncols()).sum());
    let mut places: Vec<Range<usize>> = Vec::new();
    for prior in priors {
        let first = places.last().map_or(0, |last| last.end);
        set_block(&mut root, (prior.start, first), &root_of(prior));
        places.push(first..first + prior.root.ncols());
    }
    (root, places)
}

impl Regression {
    pub fn new(sums: &Sums, priors: &[&Prior]) -> Option<Self> {
        let size = priors.iter().map(|own| own.columns().end).max()?;
        let (root, places) = joined(priors, size, |own| sums.root_of(own));
        Some(Self {
            lower: factor(&sums.gram, &root)?,
            root,
            places,
        })
    }

    /// The inverse of its factor, times the products of its functions with some `others`.
    pub fn half(&self, products: &Matrix, others: Range<usize>) -> Matrix {
        solve_lower(
            &self.lower,
            cross(&self.root, &block(products, 0..self.root.nrows(), others)),
        )
    }

    pub fn beside(&self, sums: &Sums, columns: Range<usize>) -> Beside {
        let (links, half) = (
            self.half(&sums.gram, columns.clone()),
            self.half(&sums.scores, 0..1),
        );
        Beside {
            gram: block(&sums.gram, columns.clone(), columns.clone()) - cross(&links, &links),
            scores: block(&sums.scores, columns, 0..1) - cross(&links, &half),
            total: sums.total - half.norm_squared(),
            links,
        }
    }
}

impl Beside {
    pub fn candidate(&self, root: &Matrix) -> Option<Candidate> {
        let lower = factor(&self.gram, root)?;
        let half = solve_lower(
            &lower,
            cross(root, &block(&self.scores, 0..root.nrows(), 0..1)),
        );
        Some(Candidate {
            total: self.total - half.norm_squared(),
            log_determinant: log_determinant(&lower),
            lower,
        })
    }
}
