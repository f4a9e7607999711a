//! A term at one set of bandwidths and variances, as a prior on shared columns.

use crate::design::{Design, Model, RowReader, System};
use crate::fit::{basis_of, Stored};
use crate::frame::Frame;
use crate::linalg::{cross, inverse_root, outer, product, select, set_block, sorted_eigen, Matrix};
use crate::smooth::{Accuracy, Method};
use crate::term::{Bandwidth, Term};
use crate::{Error, Result};

/// The standard deviation that stands for no shrinkage. An aliased column then needs no care.
pub const FREE: f64 = 1e5;

/// A function with less prior variance than this is left out.
const LEAST_VARIANCE: f64 = 1e-3;

/// The coefficients of the columns from `start` on are `root` times independent ones, each with
/// the errors' variance.
#[derive(Clone)]
pub struct Prior {
    pub start: usize,
    pub root: Matrix,
    /// The number of its first functions that are not shrunk.
    pub free: usize,
    pub is_random: bool,
}

/// The same before there are shared columns: its functions in the rows, and as they are stored.
pub struct Functions {
    pub rows: Matrix,
    /// A curve's polynomial alone is not stored.
    pub stored: Option<Stored>,
    pub free: usize,
    /// The share of each that a fit would keep.
    pub kept: Vec<f64>,
}

impl Prior {
    /// That of `count` columns that are not shrunk.
    pub fn flat(start: usize, count: usize) -> Self {
        Self {
            start,
            root: Matrix::from_diagonal_element(count, count, FREE),
            free: count,
            is_random: false,
        }
    }

    pub fn columns(&self) -> std::ops::Range<usize> {
        self.start..self.start + self.root.nrows()
    }
}

impl Functions {
    /// Those of a term, each times its prior's standard deviation and the roots of the weights.
    pub fn new(frame: &Frame, model: &Model, term: &Term, method: Method) -> Result<Self> {
        let alone = Model {
            intercept: true,
            columns: Vec::new(),
            ..model.with_terms([term.clone()].into_iter())
        };
        let design = Design::new(frame, &[&alone], method, Accuracy::Scan)?;
        let system = System::new(&design, &alone)?;
        let own = (0..system.unknowns.len()).filter(|&k| system.unknowns[k].term.is_some());
        let own: Vec<usize> = own.collect();
        let columns: Vec<usize> = own.iter().map(|&k| system.unknowns[k].left).collect();
        let (shrunk, free): (Vec<usize>, Vec<usize>) =
            (0..own.len()).partition(|&k| system.unknowns[own[k]].shrunk);
        let gram = select(&design.gram, &columns, &columns);
        let penalty = select(
            &(select(&system.matrix, &own, &own) - &gram),
            &shrunk,
            &shrunk,
        );
        let identity = Matrix::identity(own.len(), own.len());
        let root = outer(
            &identity.select_columns(&shrunk),
            &inverse_root(&penalty).ok_or(Error::Singular)?,
        );
        let (variances, directions) = sorted_eigen(cross(&root, &product(&gram, &root)));
        let count = variances
            .iter()
            .take_while(|&&own| own > LEAST_VARIANCE)
            .count();
        let mut weights =
            (identity.select_columns(&free) * FREE).resize_horizontally(free.len() + count, 0.0);
        set_block(
            &mut weights,
            (0, free.len()),
            &product(&root, &directions.columns(0, count).into_owned()),
        );
        let values =
            RowReader::new(&design, &columns).read(&(0..frame.sample.rows()).collect::<Vec<_>>());
        let kept = variances[..count].iter().map(|own| own / (1.0 + own));
        Ok(Self {
            rows: cross(&values, &weights),
            stored: (!term.bandwidths.contains(&Bandwidth::Infinite))
                .then(|| basis_of(&design, &alone, &system, method, 0).times(&weights)),
            kept: free.iter().map(|_| 1.0).chain(kept).collect(),
            free: free.len(),
        })
    }

    pub fn degrees(&self) -> f64 {
        self.kept.iter().sum()
    }

    /// The functions, with the square of each as large as it counts in a fit.
    pub fn as_they_count(&self) -> Matrix {
        let mut rows = self.rows.clone();
        for (mut own, kept) in rows.column_iter_mut().zip(&self.kept) {
            own *= kept.sqrt() / own.norm().max(f64::MIN_POSITIVE);
        }
        rows
    }
}
