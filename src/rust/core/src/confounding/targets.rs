//! The columns that a tested term's confounders must predict.

use crate::design::independent;
use crate::frame::Frame;
use crate::layout::Layout;
use crate::linalg::{cross, inverse_root, outer, product, select, sorted_eigen, Matrix};
use crate::search::{Candidate, Responses};
use crate::smooth::Method;
use crate::term::{Bandwidth, Term};

/// A term's leading columns are its eigenfunctions down to this share of the first
/// eigenvalue, at half a standard deviation. A curve has a line and about three more.
const LEADING: f64 = 0.08;

/// The most combinations of the tested columns that are predicted.
const MOST_TARGETS: usize = 6;

/// A column that the other terms' polynomials leave less of than this needs no bandwidth.
const ALIASED: f64 = 1e-7;

/// A term at half of each covariate's standard deviation.
pub fn stiff(term: &Term, layout: &Layout, method: Method) -> Term {
    let scales = layout.scales(term.covariate);
    let unit = method.kernel.unit_bandwidth();
    term.with_bandwidths(|k| Bandwidth::Fixed(0.5 * unit * scales[k].0))
}

/// The leading eigenfunctions of a block, of unit norm.
pub fn leading_columns(frame: &Frame, block: &Candidate) -> Responses {
    let (values, vectors) = sorted_eigen(block.gram(frame));
    let count = values
        .iter()
        .take_while(|&&v| v > LEADING * values[0])
        .count();
    let weights = Matrix::from_fn(values.len(), count, |i, k| {
        vectors[(i, k)] / values[k].sqrt()
    });
    Responses::functions(
        frame,
        block.source,
        product(&block.shape.coefficients, &weights),
    )
}

/// Combinations (columns) of the tested columns, each with a unit sum of squares beside the
/// other terms' polynomials.
pub struct Targets {
    /// Those that a close fit predicts best, whatever the coding of a factor.
    pub weights: Matrix,
    /// The number of columns that they were picked from.
    pub choices: usize,
    /// These and the best predicted single columns: all that may be a function of another term.
    pub suspects: Matrix,
}

impl Targets {
    /// From the products of the columns with their residuals, beside the polynomials
    /// (`plain`) and in that fit (`close`).
    pub fn new(plain: &Matrix, close: &Matrix) -> Option<Self> {
        let mut kept = independent(plain, ALIASED);
        let root = inverse_root(&select(plain, &kept, &kept))?;
        let count = kept.len().min(MOST_TARGETS);
        let explained = select(&(plain - close), &kept, &kept);
        let (_, vectors) = sorted_eigen(outer(&product(&root, &explained), &root));
        let best = cross(&root, &vectors.columns(0, count).into_owned());
        let mut weights = Matrix::zeros(plain.nrows(), count);
        (kept.iter().zip(best.row_iter())).for_each(|(&row, own)| weights.set_row(row, &own));
        let left = |k: usize| close[(k, k)] / plain[(k, k)];
        kept.sort_by(|&a, &b| left(a).total_cmp(&left(b)));
        let mut suspects = weights.clone().resize_horizontally(2 * count, 0.0);
        for (place, &k) in (count..2 * count).zip(&kept) {
            suspects[(k, place)] = plain[(k, k)].powf(-0.5);
        }
        Some(Self {
            weights,
            choices: kept.len(),
            suspects,
        })
    }
}
