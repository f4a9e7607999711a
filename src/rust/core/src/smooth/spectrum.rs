//! The eigenfunctions of a margin's smoother, among its splines.

use super::{Accuracy, Method, Polynomials, Smoother};
use crate::frame::Measure;
use crate::layout::Knots;
use crate::linalg::{
    column, column_mut, cross, dot, factor_dense, largest_above, outer, product, sorted_eigen,
    Matrix,
};
use crate::sample::{Cell, Reference};

/// An eigenvalue below this counts as zero.
const NEGLIGIBLE: f64 = 1e-5;

/// Functions of mean square one, in order of falling eigenvalue.
pub struct Spectrum {
    /// Their coefficients on the splines, as columns.
    pub functions: Matrix,
    /// First the constant and, unless the margin wraps, the line: exactly one.
    pub values: Vec<f64>,
}

/// A periodic measure laid out `images` times to either side.
fn repeated(measure: &Measure, period: f64, images: usize) -> Measure {
    let shifts = || (0..=2 * images).map(|k| (k as f64 - images as f64) * period);
    let cell = |cell: &Cell, shift: f64| Cell {
        lower: cell.lower + shift,
        upper: cell.upper + shift,
        ..*cell
    };
    Measure {
        origin: measure.origin,
        cells: shifts()
            .flat_map(|s| measure.cells.iter().map(move |c| cell(c, s)))
            .collect(),
        nodes: shifts()
            .flat_map(|s| measure.nodes.iter().map(move |t| t + s))
            .collect(),
        roots: measure.roots.repeat(2 * images + 1),
        warp: None,
    }
}

/// Smooths columns of node values. Around a circle, each window also sees the
/// images of the nodes, at their own distances.
fn smoothed(
    values: &Matrix,
    knots: &Knots,
    measure: &Measure,
    method: Method,
    h: f64,
    degree: usize,
) -> Matrix {
    let Some(period) = knots.spline.period else {
        return Smoother::new(measure, method, h, degree, Accuracy::Scan).apply_all(values);
    };
    let images = (9.0 * h / method.kernel.unit_bandwidth() / period).ceil() as usize;
    let long = repeated(measure, period, images);
    let smoother = Smoother::new(&long, method, h, degree, Accuracy::Scan);
    let mut result = values.clone();
    for j in 0..values.ncols() {
        let smooth = smoother.apply(&column(values, j).repeat(2 * images + 1));
        column_mut(&mut result, j)
            .copy_from_slice(&smooth[images * values.nrows()..][..values.nrows()]);
    }
    result
}

impl Spectrum {
    /// Without a `bandwidth`, only the polynomials.
    pub fn new(
        knots: &Knots,
        measure: &Measure,
        method: Method,
        bandwidth: Option<f64>,
        degree: usize,
    ) -> Self {
        let mut splines = Matrix::zeros(measure.nodes.len(), knots.spline.size());
        for (node, (position, root)) in measure.nodes.iter().zip(&measure.roots).enumerate() {
            for (index, value) in knots.spline.at(position + measure.origin) {
                splines[(node, index)] += root * value;
            }
        }
        // Coefficients of orthonormal splines. Scaled first, since masses differ widely.
        let mut gram = cross(&splines, &splines);
        let scales = gram.diagonal().map(|square| square.max(1e-300).powf(-0.5));
        gram.component_mul_assign(&(&scales * scales.transpose()));
        let root = factor_dense(&gram, |rest| largest_above(rest, 1e-10));
        let orthonormal = Matrix::from_diagonal(&scales) * root.orthonormal();
        let basis = product(&splines, &orthonormal);

        let line = Polynomials::of(measure, usize::from(knots.spline.period.is_none()));
        let polynomials = cross(&basis, &line.matrix());
        let (mut directions, mut values) = (polynomials.as_slice().to_vec(), vec![1.0; line.rank]);
        // A kernel as wide as the circle leaves only the constant.
        let widest = knots.spline.period.unwrap_or(f64::INFINITY) * method.kernel.unit_bandwidth();
        if let Some(h) = bandwidth.filter(|&h| h < widest) {
            let rest = &basis - outer(&line.matrix(), &polynomials);
            let smoother = cross(
                &rest,
                &smoothed(&rest, knots, measure, method, h, degree.max(1)),
            );
            let (found, vectors) = sorted_eigen((&smoother + smoother.transpose()) * 0.5);
            let kept = found.partition_point(|&value| value > NEGLIGIBLE);
            directions.extend(vectors.columns(0, kept).iter());
            values.extend(found[..kept].iter().map(|value| value.min(1.0 - 1e-9)));
        }
        let directions = Matrix::from_vec(basis.ncols(), values.len(), directions);
        Self {
            functions: product(&orthonormal, &directions)
                * dot(&measure.roots, &measure.roots).sqrt(),
            values,
        }
    }

    /// Gives all functions but the constant a mean of zero over `reference`.
    pub fn centre_on(&mut self, reference: Reference, knots: &Knots) {
        for mut function in self.functions.column_iter_mut().skip(1) {
            let at = |x: f64| {
                knots
                    .spline
                    .at(x)
                    .iter()
                    .map(|&(k, v)| v * function[k])
                    .sum()
            };
            // The splines sum to one.
            let mean = reference.mean(at);
            function.add_scalar_mut(-mean);
        }
    }
}
