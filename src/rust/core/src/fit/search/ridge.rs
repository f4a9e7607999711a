//! The ridge regression of a search, held in blocks that can be swapped.

use std::cell::RefCell;
use std::rc::Rc;

use super::request::Descent;
use crate::fit::system::RIDGE;
use crate::fit::Model;
use crate::linalg::{cross, dot, inverse_root, outer, product, select, sparse_cross, Matrix};
use crate::rows::Frame;
use crate::terms::{Prior, Shape, Term};
use crate::{limits, Error, Result};

/// The log determinant of a matrix, from its inverse root.
fn log_determinant(root: &Matrix) -> f64 {
    -2.0 * root.diagonal().iter().map(|value| value.ln()).sum::<f64>()
}

/// A term's columns at one set of bandwidths.
pub struct Block {
    source: usize,
    shape: Shape,
    /// The part of the penalty that a curve's smoother implies, on its last
    /// columns, and its log determinant.
    implied: Matrix,
    implied_determinant: f64,
    /// The Gram matrix, and the dependence's parameter for which it holds.
    gram: RefCell<Option<(f64, Matrix)>>,
}

impl Block {
    pub fn new(source: usize, shape: Shape) -> Self {
        let count = shape.priors.iter().filter(|&&p| p == Prior::Factor).count();
        let first = shape.priors.len() - count;
        let mut implied = Matrix::from_diagonal_element(count, count, 1.0 + RIDGE);
        if let Some(gram) = &shape.gram {
            implied -= gram.view_range(first.., first..);
        }
        Self {
            source,
            // Rounding can push an eigenvalue past one. Such a candidate cannot win.
            implied_determinant: inverse_root(&implied)
                .map_or(-1e100, |root| log_determinant(&root)),
            implied,
            shape,
            gram: RefCell::new(None),
        }
    }

    fn width(&self) -> usize {
        self.shape.priors.len()
    }

    fn gram(&self, frame: &Frame) -> Matrix {
        if let (Some(gram), None) = (&self.shape.gram, frame.data.dependence) {
            return gram.clone();
        }
        let mut kept = self.gram.borrow_mut();
        kept.take_if(|kept| kept.0 != frame.parameter);
        let own = &self.shape.coefficients;
        let compute = || {
            sparse_cross(
                own,
                &frame.apply(&frame.products, self.source, self.source, own),
            )
        };
        kept.get_or_insert_with(|| (frame.parameter, compute()))
            .1
            .clone()
    }

    /// The penalty, its log determinant, and the number of columns that it leaves free.
    fn penalty(&self, term: &Term) -> (Matrix, f64, usize) {
        let mut penalty = Matrix::zeros(self.width(), self.width());
        let first = self.width() - self.implied.nrows();
        penalty
            .view_range_mut(first.., first..)
            .copy_from(&self.implied);
        let (mut determinant, mut free) = (self.implied_determinant, 0);
        for (k, prior) in self.shape.priors[..first].iter().enumerate() {
            let value = prior.penalty(term);
            // The ridge also keeps an aliased column from making the matrix singular.
            penalty[(k, k)] = if value > 0.0 { value } else { RIDGE };
            determinant += if value > 0.0 { value.ln() } else { 0.0 };
            free += usize::from(value == 0.0);
        }
        (penalty, determinant, free)
    }
}

/// The sum of squares and penalty, the residual degrees of freedom of the
/// likelihood, and its log determinants.
pub type Parts = (f64, f64, f64);

#[derive(Clone)]
pub struct Ridge {
    model: Model,
    /// With their present variances.
    pub terms: Vec<Term>,
    blocks: Vec<Rc<Block>>,
    /// The model's columns among the frame's that are not aliased, then the response.
    columns: Vec<usize>,
    /// For each term: its Gram matrix with itself, with `columns`, and with each term before it.
    own: Vec<Matrix>,
    mixed: Vec<Matrix>,
    crossed: Vec<Vec<Matrix>>,
    /// For each pair of terms, the first's raw functions with the second's columns.
    links: Vec<Vec<Option<Matrix>>>,
}

/// The equations of all terms but one, solved.
pub struct Rest {
    root: Matrix,
    /// The root times their right-hand side.
    half: Matrix,
    /// The term's raw functions with their columns, and then with the response.
    links: Matrix,
    parts: Parts,
}

/// A candidate's equations, with the other terms eliminated.
pub struct Reduced {
    block: Rc<Block>,
    own: Matrix,
    /// Its columns with theirs, and then with the response.
    links: Matrix,
    matrix: Matrix,
    side: Matrix,
}

pub struct Solved {
    pub parts: Parts,
    root: Matrix,
    penalty: Matrix,
}

impl Solved {
    /// The candidate's degrees of freedom.
    pub fn degrees(&self) -> f64 {
        let shrinkage = dot(
            product(&self.root, &self.penalty).as_slice(),
            self.root.as_slice(),
        );
        self.root.nrows() as f64 - shrinkage
    }
}

impl Rest {
    pub fn reduce(&self, frame: &Frame, block: Rc<Block>) -> Reduced {
        let links = sparse_cross(&block.shape.coefficients, &self.links);
        let count = self.root.nrows();
        let halves = outer(&links.columns(0, count).into_owned(), &self.root);
        let own = block.gram(frame);
        Reduced {
            matrix: &own - outer(&halves, &halves),
            side: links.columns(count, 1) - product(&halves, &self.half),
            own,
            links,
            block,
        }
    }

    pub fn solve(&self, reduced: &Reduced, term: &Term) -> Option<Solved> {
        let (penalty, determinant, free) = reduced.block.penalty(term);
        let root = inverse_root(&(&reduced.matrix + &penalty))?;
        let parts = (
            self.parts.0 - product(&root, &reduced.side).norm_squared(),
            (self.parts.1 - free as f64).max(1.0),
            self.parts.2 + log_determinant(&root) - determinant,
        );
        Some(Solved {
            parts,
            root,
            penalty,
        })
    }
}

impl Ridge {
    pub fn new(frame: &Frame, model: &Model, blocks: Vec<Rc<Block>>) -> Result<Self> {
        let needed = model.columns.len() + blocks.iter().map(|block| block.width()).sum::<usize>();
        if needed > limits::BASIS {
            let limit = limits::BASIS;
            return Err(Error::BasisTooLarge { needed, limit });
        }
        limits::reserve(10 * needed * needed)?;
        let intercept = model.intercept.then_some(0).into_iter();
        let columns: Vec<usize> = intercept
            .chain(model.columns.iter().map(|c| c + 1))
            .collect();
        let mut columns =
            crate::fit::system::unaliased(&frame.column_products(&frame.products), &columns);
        columns.push(frame.response());
        let mut ridge = Self {
            model: model.clone(),
            terms: model.terms.clone(),
            blocks,
            columns,
            own: Vec::new(),
            mixed: Vec::new(),
            crossed: Vec::new(),
            links: Vec::new(),
        };
        ridge.refresh(frame);
        Ok(ridge)
    }

    fn link(&mut self, frame: &Frame, to: usize, from: usize) -> &Matrix {
        let (to_source, block) = (self.blocks[to].source, &self.blocks[from]);
        self.links[to][from].get_or_insert_with(|| {
            frame.apply(
                &frame.products,
                to_source,
                block.source,
                &block.shape.coefficients,
            )
        })
    }

    fn with_columns(&self, frame: &Frame, index: usize) -> Matrix {
        frame
            .mixed(&frame.products, self.blocks[index].source)
            .select_columns(&self.columns)
    }

    /// Computes all inner products from the frame's sums.
    pub fn refresh(&mut self, frame: &Frame) {
        let blocks = self.blocks.clone();
        self.links = vec![vec![None; blocks.len()]; blocks.len()];
        (self.own, self.mixed, self.crossed) = Default::default();
        for (index, block) in blocks.iter().enumerate() {
            let own = &block.shape.coefficients;
            let crossed = (0..index).map(|other| sparse_cross(own, self.link(frame, index, other)));
            let crossed = crossed.collect();
            self.crossed.push(crossed);
            self.mixed
                .push(sparse_cross(own, &self.with_columns(frame, index)));
            self.own.push(block.gram(frame));
        }
    }

    /// Solves the equations of the columns and of the `kept` terms. Returns their
    /// inverse root, its product with their right-hand side, and the criterion's parts.
    fn solve(&self, frame: &Frame, kept: &[usize]) -> Option<(Matrix, Matrix, Parts)> {
        let fixed = self.columns.len() - 1;
        let size = fixed + kept.iter().map(|&k| self.blocks[k].width()).sum::<usize>();
        let products = select(
            &frame.column_products(&frame.products),
            &self.columns,
            &self.columns,
        );
        // Only the lower triangle is read.
        let (mut matrix, mut side) = (Matrix::zeros(size, size), Matrix::zeros(size, 1));
        let mut put = |row: usize, column: usize, block: nalgebra::DMatrixView<f64>| {
            if !block.is_empty() {
                matrix
                    .view_mut((row, column), block.shape())
                    .copy_from(&block);
            }
        };
        put(0, 0, products.view((0, 0), (fixed, fixed)));
        side.rows_mut(0, fixed)
            .copy_from(&products.view((0, fixed), (fixed, 1)));
        let joint = frame.products.joint.as_ref();
        let mut determinant = joint.map_or(0.0, |joint| joint.log_determinant);
        let (mut row, mut free) = (fixed, frame.data.count() as f64 - fixed as f64);
        for &index in kept.iter().filter(|&&index| self.blocks[index].width() > 0) {
            let (penalty, own_determinant, unshrunk) =
                self.blocks[index].penalty(&self.terms[index]);
            put(row, row, (penalty + &self.own[index]).as_view());
            put(row, 0, self.mixed[index].columns(0, fixed).as_view());
            let mut column = fixed;
            for &other in kept.iter().take_while(|&&other| other < index) {
                put(row, column, self.crossed[index][other].as_view());
                column += self.blocks[other].width();
            }
            side.rows_mut(row, self.blocks[index].width())
                .copy_from(&self.mixed[index].column(fixed));
            row += self.blocks[index].width();
            free -= unshrunk as f64;
            determinant -= own_determinant;
        }
        // Rounding can outweigh the ridge when the terms nearly repeat each other.
        let root = [0.0, 1e-7, 1e-5].into_iter().find_map(|ridge| {
            (0..size).for_each(|k| matrix[(k, k)] += ridge);
            inverse_root(&matrix)
        })?;
        let half = product(&root, &side);
        let parts = (
            products[(fixed, fixed)] - half.norm_squared(),
            free.max(1.0),
            determinant + log_determinant(&root),
        );
        Some((root, half, parts))
    }

    /// The criterion's parts and the solution, with every term in.
    pub fn whole(&self, frame: &Frame) -> Option<(Parts, Matrix)> {
        let (root, half, parts) = self.solve(frame, &(0..self.blocks.len()).collect::<Vec<_>>())?;
        Some((parts, cross(&root, &half)))
    }

    fn others(&self, index: usize) -> Vec<usize> {
        (0..self.blocks.len())
            .filter(|&other| other != index)
            .collect()
    }

    /// Eliminates all but one term.
    pub fn without(&mut self, frame: &Frame, index: usize) -> Option<Rest> {
        let (root, half, parts) = self.solve(frame, &self.others(index))?;
        let mixed = self.with_columns(frame, index);
        let (fixed, response) = mixed.as_slice().split_at(mixed.len() - mixed.nrows());
        let mut values = fixed.to_vec();
        for other in self.others(index) {
            values.extend_from_slice(self.link(frame, index, other).as_slice());
        }
        values.extend_from_slice(response);
        let links = Matrix::from_vec(mixed.nrows(), root.nrows() + 1, values);
        Some(Rest {
            root,
            half,
            links,
            parts,
        })
    }

    /// Puts a candidate in a term's place.
    pub fn replace(&mut self, index: usize, term: Term, chosen: &Reduced) {
        self.terms[index] = term;
        if Rc::ptr_eq(&self.blocks[index], &chosen.block) {
            return;
        }
        let mut column = self.columns.len() - 1;
        let mixed: Vec<usize> = (0..column).chain([chosen.links.ncols() - 1]).collect();
        self.mixed[index] = chosen.links.select_columns(&mixed);
        for other in self.others(index) {
            let part = chosen.links.columns(column, self.blocks[other].width());
            match other < index {
                true => self.crossed[index][other] = part.into_owned(),
                false => self.crossed[other][index] = part.transpose(),
            }
            column += part.ncols();
            self.links[other][index] = None;
        }
        self.own[index] = chosen.own.clone();
        self.blocks[index] = Rc::clone(&chosen.block);
    }

    /// The fit as it stands.
    pub fn descent(&self, frame: &Frame) -> Option<Descent> {
        let ((mut rss, free, _), solution) = self.whole(frame)?;
        let mut factors = vec![0.0; frame.columns.len()];
        (self.columns.iter().zip(solution.iter())).for_each(|(&k, value)| factors[k] = -value);
        factors[frame.response()] = 1.0;
        let mut functions = vec![Vec::new(); self.blocks.len()];
        let mut row = self.columns.len() - 1;
        for (block, term) in self.blocks.iter().zip(&self.terms) {
            let own = -solution.rows(row, block.width());
            rss -= dot(
                own.as_slice(),
                product(&block.penalty(term).0, &own).as_slice(),
            );
            functions[block.source] = product(&block.shape.coefficients, &own).data.into();
            row += block.width();
        }
        Some(Descent {
            model: Model {
                terms: self.terms.clone(),
                parameter: Some(frame.parameter),
                ..self.model.clone()
            },
            factors,
            functions,
            rss,
            trace: frame.data.count() as f64 - free,
        })
    }
}
