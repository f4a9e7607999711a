//! Orthonormal coordinates for the span of all models in a test.
//!
//! Every fit lies in this span. A response therefore matters only through its
//! coordinates there and its sum of squares outside, and each hat matrix is a
//! small square matrix.

use super::OrthonormalBasis;
use crate::design::{Addition, Design, Extension, RowReader, System, Unknown};
use crate::frame::Response;
use crate::linalg::{
    as_matrix, column, cross, extend_orthonormal, factor_dense, invert_lower, largest_above,
    leading_product, lower_product, outer, product, select_columns, LowRank, Matrix,
};

/// The squared norm below which a column adds nothing to the span.
const SPAN_TOLERANCE: f64 = 1e-11;

/// The same for the columns that only a scan's alternatives have. Any linear smoother
/// will do for an alternative, so these need not be spanned as closely.
const ALTERNATIVE_TOLERANCE: f64 = 1e-3;

/// The squared norm that the other columns may leave beyond their stage.
const EXACT_TAIL: f64 = 1e-18;

pub struct Space<'a> {
    pub design: &'a Design<'a>,
    /// The coordinates (rows) of each design column.
    coordinates: Matrix,
    pub basis: OrthonormalBasis<'a>,
    /// The design columns that the basis combines.
    spanning: Vec<usize>,
    is_staged: bool,
    /// As [`Span::loose`].
    loose: f64,
    pub holds_null: bool,
}

/// `I - W` for a hat matrix `W` that touches only the first coordinates.
pub struct ResidualMaker {
    /// Beyond this block it is the identity.
    pub block: Matrix,
    dimension: usize,
}

impl ResidualMaker {
    pub fn norm_squared(&self) -> f64 {
        self.block.norm_squared() + (self.dimension - self.block.nrows()) as f64
    }

    /// The block, extended to `size` coordinates.
    pub fn padded(&self, size: usize) -> Matrix {
        let mut whole = Matrix::identity(size, size);
        whole
            .view_mut((0, 0), self.block.shape())
            .copy_from(&self.block);
        whole
    }

    pub fn whole(&self) -> Matrix {
        self.padded(self.dimension)
    }

    /// The residuals of each column of coordinates.
    pub fn apply(&self, coordinates: &Matrix) -> Matrix {
        let mut residuals = coordinates.clone();
        (residuals.rows_mut(0, self.block.nrows()))
            .copy_from(&leading_product(&self.block, coordinates));
        residuals
    }
}

/// Orthonormal combinations of some functions.
struct Span {
    pivots: Vec<usize>,
    /// The combinations (rows) of the pivots, and the coordinates of every function.
    whitening: Matrix,
    coordinates: Matrix,
    /// The [`ALTERNATIVE_TOLERANCE`], on the scale of these functions.
    loose: f64,
}

impl Span {
    /// From the functions' `gram` matrix, in at most `room` dimensions. Each stage lists those that
    /// it needs exactly, and those that only an alternative has. Without stages, the `wanted` are
    /// spanned to rounding error.
    fn new(
        gram: &Matrix,
        stages: &[[Vec<usize>; 2]],
        wanted: impl Fn(usize) -> bool,
        mut room: usize,
    ) -> Self {
        // A null can leave little of every column, as a large random effect does of those between
        // its levels.
        let loose = ALTERNATIVE_TOLERANCE * (10.0 * gram.diagonal().amax()).clamp(1e-6, 1.0);
        let usual = if stages.is_empty() {
            SPAN_TOLERANCE
        } else {
            loose
        };
        let mut tolerances: Vec<f64> = (0..gram.nrows())
            .map(|k| if wanted(k) { usual } else { f64::INFINITY })
            .collect();
        (stages.iter().flat_map(|stage| &stage[0])).for_each(|&k| tolerances[k] = SPAN_TOLERANCE);
        let pick = |rest: &[f64]| {
            room = room.checked_sub(1)?;
            let wanted = (rest.iter().zip(&tolerances))
                .map(|(&rest, &least)| if rest > least { rest } else { 0.0 });
            largest_above(&wanted.collect::<Vec<_>>(), 0.0)
        };
        let LowRank { factor, pivots } = factor_dense(gram, pick);
        let mut whitening = invert_lower(&factor.select_rows(&pivots));
        let mut coordinates = factor.transpose();
        if !stages.is_empty() {
            // Pivoting by stages would be unstable, so the coordinates are rotated instead.
            let (mut rotation, mut is_spanned) =
                (Matrix::zeros(pivots.len(), 0), vec![false; gram.nrows()]);
            for (columns, tolerance) in stages
                .iter()
                .flat_map(|own| own.iter().zip([EXACT_TAIL, loose]))
            {
                let new = columns
                    .iter()
                    .copied()
                    .filter(|&k| !std::mem::replace(&mut is_spanned[k], true));
                let vectors = select_columns(&coordinates, &new.collect::<Vec<_>>());
                rotation = extend_orthonormal(rotation, vectors, tolerance);
            }
            (whitening, coordinates) =
                (cross(&rotation, &whitening), cross(&rotation, &coordinates));
        }
        Self {
            pivots,
            whitening,
            coordinates,
            loose,
        }
    }
}

impl<'a> Space<'a> {
    /// The coordinates span the `stages` in turn: the null's unknowns, then each
    /// alternative's. A stiff alternative then lies in the first few, and is cheap to refit.
    /// Without stages, every column is spanned to rounding error.
    pub fn new(design: &'a Design<'a>, stages: &[Vec<Unknown>]) -> Self {
        let stage = |(stage, unknowns): (usize, &Vec<Unknown>)| {
            [false, true].map(|is_loose| {
                let own = unknowns
                    .iter()
                    .filter(|own| (stage > 0 && own.shrunk) == is_loose);
                own.flat_map(|own| [own.left, own.right]).collect()
            })
        };
        let (frame, stages) = (
            design.frame,
            stages.iter().enumerate().map(stage).collect::<Vec<_>>(),
        );
        let responses = frame.parametric()..frame.columns.len();
        let span = Span::new(
            &design.gram,
            &stages,
            |k| !responses.contains(&k),
            frame.sample.count(),
        );
        Self {
            design,
            coordinates: span.coordinates,
            basis: OrthonormalBasis::new(RowReader::new(design, &span.pivots), span.whitening),
            spanning: span.pivots,
            loose: span.loose,
            is_staged: !stages.is_empty(),
            holds_null: true,
        }
    }

    /// The span of what the alternatives add to a `null`, once its smoother is taken from them.
    /// Every difference between two fits lies there, but the fits themselves do not.
    pub fn beside(design: &'a Design<'a>, null: &System, extension: &Extension) -> Self {
        let stage = |addition: &Addition| {
            [false, true].map(|is_loose| {
                let own = addition.places.iter().zip(&addition.unknowns);
                own.filter(|own| own.1.shrunk == is_loose)
                    .map(|own| *own.0)
                    .collect()
            })
        };
        let stages: Vec<_> = extension.additions.iter().map(stage).collect();
        let gram = extension.residual_gram(design, null);
        let span = Span::new(&gram, &stages, |_| true, design.frame.sample.count());
        let mut columns = null.lefts();
        columns.extend(span.pivots.iter().map(|&place| extension.columns[place]));
        let whitening = outer(&span.whitening, &extension.residuals(&span.pivots));
        Self {
            design,
            coordinates: outer(&whitening, &select_columns(&design.gram, &columns)),
            basis: OrthonormalBasis::new(RowReader::new(design, &columns), whitening),
            spanning: columns,
            loose: span.loose,
            is_staged: true,
            holds_null: false,
        }
    }

    pub fn dimension(&self) -> usize {
        self.basis.dimension()
    }

    pub fn rows(&self) -> usize {
        self.design.frame.sample.count()
    }

    /// The dimension of what lies outside the space.
    pub fn codimension(&self) -> f64 {
        (self.rows() - self.dimension()) as f64
    }

    /// The coordinates of the given design columns, as columns.
    pub fn locate(&self, columns: &[usize]) -> Matrix {
        select_columns(&self.coordinates, columns)
    }

    /// The coordinates of a response.
    pub fn response(&self, response: Response) -> Matrix {
        self.locate(&[response.column]) * response.scale
    }

    /// Those of a combination of the design's columns.
    pub fn project(&self, combination: &[f64]) -> Matrix {
        product(&self.coordinates, &as_matrix(combination))
    }

    /// The combination of the design's columns that has these first `coordinates`.
    pub fn combination(&self, coordinates: Matrix) -> Vec<f64> {
        let weights = cross(
            &self.basis.whitening,
            &coordinates.resize_vertically(self.dimension(), 0.0),
        );
        let mut combination = vec![0.0; self.design.size()];
        (self.spanning.iter().zip(&weights)).for_each(|(&k, weight)| combination[k] = *weight);
        combination
    }

    /// How many of the first coordinates some `unknowns` need, whose columns have these
    /// `coordinates`. Those of an alternative need as many as its `null`.
    fn reach(
        &self,
        unknowns: &[Unknown],
        coordinates: &Matrix,
        null: Option<&ResidualMaker>,
    ) -> usize {
        let reach = |(k, unknown): (usize, &Unknown)| {
            let tolerance = if unknown.shrunk && null.is_some() {
                self.loose
            } else {
                EXACT_TAIL
            };
            let mut tail = 0.0;
            let beyond = column(coordinates, k).iter().rposition(|value| {
                tail += value * value;
                tail > 2.0 * tolerance
            });
            beyond.map_or(0, |last| last + 1)
        };
        let least = null.map_or(0, |null| null.block.nrows());
        match self.is_staged {
            true => unknowns
                .iter()
                .enumerate()
                .map(reach)
                .fold(least, usize::max),
            false => self.dimension(),
        }
    }

    /// `I - W` for the hat matrix `W` of a model, which may be an alternative to a `null`. It is the
    /// identity in a space that does not hold the model.
    pub fn residual_maker(&self, system: &System, null: Option<&ResidualMaker>) -> ResidualMaker {
        let mut maker = ResidualMaker {
            block: Matrix::default(),
            dimension: self.dimension(),
        };
        if self.holds_null {
            let reach =
                |columns: Vec<usize>| self.reach(&system.unknowns, &self.locate(&columns), null);
            let size = reach(system.lefts()).max(reach(system.rights()));
            let leading = |columns: Vec<usize>| self.locate(&columns).rows(0, size).transpose();
            maker.block = Matrix::identity(size, size) - system.hat(leading);
        }
        maker
    }

    /// `H` with `H' H` what an `addition` adds to the hat matrix of the `null`. The extension's
    /// columns have `residuals` with these coordinates.
    pub fn change_root(
        &self,
        addition: &Addition,
        residuals: &Matrix,
        null: &ResidualMaker,
    ) -> Matrix {
        let own = select_columns(residuals, &addition.places);
        let size = self.reach(&addition.unknowns, &own, Some(null));
        lower_product(&addition.root, &own.rows(0, size).transpose())
    }
}
