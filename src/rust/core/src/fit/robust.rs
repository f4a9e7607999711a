//! The sandwich: a covariance from the residuals, for errors of any variance
//! and any dependence within clusters.
//!
//! Residuals are corrected for their leverage (HC2, or CR2 for clusters). The
//! degrees of freedom of a contrast are those of Bell and McCaffrey.

use rayon::prelude::*;

use serde::{Deserialize, Serialize};

use super::{largest_clusters, Chosen, Design, Levels, Rotated, RowReader, System};
use crate::linalg::{
    as_matrix, column, column_squares, cross, dot, inverse_root, outer, product, select, Matrix,
};
use crate::rows::{Additive, Combination, Part, Question, View};
use crate::thresholds::{FEW_UNITS, PAIRED_UNITS, PAIR_SUMS};
use crate::{Error, Result};

/// A direction that keeps less than this share of its error has no residual to
/// speak for it, as with a level that has one row. The model's variance stands in.
const LEAST_KEPT: f64 = 1e-4;

fn correction(share: f64) -> f64 {
    match 1.0 - share {
        kept if kept > LEAST_KEPT => kept.powf(-0.5),
        _ => 0.0,
    }
}

/// The scores of the unknowns' equations.
struct Scores {
    /// Their estimated covariance.
    meat: Matrix,
    /// The corrected units, as directions (columns) with a share each.
    values: Matrix,
    loadings: Matrix,
    shares: Vec<f64>,
    /// The first direction of each unit, and then their number.
    starts: Vec<usize>,
    /// The number of units that are not among them.
    others: usize,
}

/// A matrix whose product with a row's columns has that row's leverage as its
/// sum of squares. For the classical estimator a ridge regression stands in.
fn leverage_map(design: &Design, system: &System) -> Result<Matrix> {
    let mut matrix = system.matrix.clone();
    if !system.is_symmetric() {
        matrix = select(&design.gram, &system.rights(), &system.rights());
        for (k, slot) in system.slots.iter().enumerate() {
            matrix[(k, k)] += if slot.shrunk { 1.0 } else { 1e-9 };
        }
    }
    inverse_root(&matrix).ok_or(Error::Singular)
}

impl Scores {
    /// Each row is its own unit. `leverages` gives those of some rows from their
    /// values, if the map does not.
    fn of_rows(
        reader: &RowReader,
        map: &Matrix,
        (mut residuals, dispersion): (Vec<f64>, f64),
        leverages: impl Fn(&[usize], &Matrix) -> Option<Vec<f64>>,
    ) -> Self {
        let (frame, count) = (reader.frame, residuals.len());
        let is_short = frame.data.count() <= FEW_UNITS.get() || frame.data.dependence.is_some();
        let rows = if is_short {
            (0..count).collect()
        } else {
            frame.single_rows()
        };
        let values = reader.read(&rows);
        let loadings = product(map, &values);
        let shares = leverages(&rows, &values).unwrap_or_else(|| column_squares(&loadings));
        for (&row, &share) in rows.iter().zip(&shares) {
            residuals[row] = match correction(share) {
                0.0 => dispersion.sqrt(),
                factor => factor * residuals[row],
            };
        }
        let meat = if is_short {
            let mut scores = values.clone();
            (scores.column_iter_mut().zip(&residuals)).for_each(|(mut score, e)| score *= *e);
            outer(&scores, &scores)
        } else {
            reader.gram(&frame.under_squares(residuals))
        };
        Self {
            meat,
            values,
            loadings,
            shares,
            starts: (0..=rows.len()).collect(),
            others: count - rows.len(),
        }
    }

    fn of_clusters(
        reader: &RowReader,
        map: &Matrix,
        (residuals, dispersion): (Vec<f64>, f64),
        labels: &[usize],
    ) -> Self {
        let (corrected, others) = largest_clusters(labels, reader.frame.data);
        let rotate = |rows: &Vec<usize>| {
            let sum = rows.iter().map(|&row| residuals[row]).sum();
            (
                Rotated::new(reader, map, rows, &residuals),
                [sum, rows.len() as f64],
            )
        };
        let mut scores =
            Self::of_rotated(corrected.par_iter().map(rotate).collect(), map, dispersion);
        scores.meat += reader.meat(&residuals, &others);
        scores.others = others.len();
        scores
    }

    /// From clusters, each with the sum and the number of its residuals.
    fn of_rotated(clusters: Vec<(Rotated, [f64; 2])>, map: &Matrix, dispersion: f64) -> Self {
        // A cluster that the fit absorbs varies as the others' means do.
        let squares = clusters.iter().map(|(_, [sum, rows])| sum * sum / rows);
        let (stand_in, size) = (
            dispersion.max(squares.sum::<f64>() / clusters.len() as f64),
            map.ncols(),
        );
        let (mut scores, mut values, mut shares, mut starts) =
            (Vec::new(), Vec::new(), Vec::new(), vec![0]);
        for (unit, _) in clusters {
            scores.extend_from_slice(unit.scaled_scores(correction).as_slice());
            for k in (0..unit.shares.len()).filter(|&k| correction(unit.shares[k]) == 0.0) {
                scores.extend(
                    column(&unit.values, k)
                        .iter()
                        .map(|value| value * stand_in.sqrt()),
                );
            }
            values.extend_from_slice(unit.values.as_slice());
            shares.extend(unit.shares);
            starts.push(shares.len());
        }
        let scores = Matrix::from_vec(size, scores.len() / size, scores);
        let values = Matrix::from_vec(size, shares.len(), values);
        Self {
            meat: outer(&scores, &scores),
            loadings: product(map, &values),
            values,
            shares,
            starts,
            others: 0,
        }
    }

    /// The meat, and the sizes of each of the `directions` (columns).
    fn summarise(self, directions: &Matrix, is_part: bool) -> (Matrix, Vec<Sizes>) {
        let pairs_travel = directions.ncols() * self.loadings.nrows().pow(2) < PAIR_SUMS.get();
        let sizes = |k: usize| {
            let (mut sizes, paired) = self.sizes(&as_matrix(column(directions, k)));
            if is_part && pairs_travel {
                let own = column_squares(&paired);
                (sizes.squares, sizes.paired) =
                    (sizes.squares - dot(&own, &own), outer(&paired, &paired));
            } else {
                let mut products = cross(&paired, &paired);
                products.fill_diagonal(0.0);
                sizes.squares += products.norm_squared();
            }
            sizes
        };
        let sizes = (0..directions.ncols()).into_par_iter().map(sizes).collect();
        (self.meat, sizes)
    }

    /// The units' parts in the variance of `direction' scores`, and the loadings
    /// (columns) of the most influential ones.
    fn sizes(&self, direction: &Matrix) -> (Sizes, Matrix) {
        let influence = cross(&self.values, direction);
        let units = || self.starts.windows(2).map(|ends| ends[0]..ends[1]);
        let corrected = |k: usize| influence[k] * correction(self.shares[k]);
        let own = |k: usize| corrected(k).powi(2) * (1.0 - self.shares[k]);
        let sizes: Vec<f64> = units().map(|unit| unit.map(own).sum()).collect();
        let mut order: Vec<usize> = (0..sizes.len()).collect();
        let most = PAIRED_UNITS.get();
        if order.len() > most {
            order.select_nth_unstable_by(most, |&a, &b| sizes[b].total_cmp(&sizes[a]));
            order.truncate(most);
        }
        let mut paired = Matrix::zeros(self.loadings.nrows(), order.len());
        for (mut target, &unit) in paired.column_iter_mut().zip(&order) {
            for k in self.starts[unit]..self.starts[unit + 1] {
                target.axpy(corrected(k), &self.loadings.column(k), 1.0);
            }
        }
        let sizes = Sizes {
            squares: dot(&sizes, &sizes),
            paired: Matrix::zeros(0, 0),
            covered: influence.norm_squared(),
            others: self.others as f64,
        };
        (sizes, paired)
    }
}

/// How the variance of a contrast's score is spread over the units.
#[derive(Serialize, Deserialize)]
pub struct Sizes {
    /// With the squares of `paired`, the sum of the squared covariances of the
    /// corrected units. Only pairs across parts need that matrix.
    squares: f64,
    paired: Matrix,
    /// The variance that the corrected units have, and the number of the others.
    covered: f64,
    others: f64,
}

impl Additive for Sizes {
    fn add(&mut self, other: Self) {
        self.squares += other.squares;
        self.paired.add(other.paired);
        self.covered += other.covered;
        self.others += other.others;
    }
}

impl Sizes {
    /// The degrees of freedom of the estimated variance, which under the model is `whole`.
    pub fn degrees_of_freedom(&self, whole: f64) -> f64 {
        // The units left out are many and small, and taken to have a normal kurtosis.
        let rest = (whole - self.covered).max(0.0);
        let rest = if self.others > 0.0 {
            3.0 * rest * rest / self.others
        } else {
            0.0
        };
        whole * whole / (self.squares + self.paired.norm_squared() + rest).max(f64::MIN_POSITIVE)
    }
}

/// Asks for the covariance of the scores, and the [`Sizes`] of some directions.
#[derive(Serialize, Deserialize)]
pub struct Sandwich {
    view: View,
    chosen: Chosen,
    map: Matrix,
    residuals: Combination,
    dispersion: f64,
    directions: Matrix,
}

impl Question for Sandwich {
    const TAG: u8 = b'r';
    type Answer = (Matrix, Vec<Sizes>);

    fn answer(&self, part: &Part) -> Result<Self::Answer> {
        let frame = &self.view.frame(part.data)?;
        let reader = RowReader {
            frame,
            chosen: self.chosen.clone(),
        };
        let errors = (frame.scaled_rows(&self.residuals), self.dispersion);
        let scores = match part.clusters {
            Some(labels) => Scores::of_clusters(&reader, &self.map, errors, labels),
            None => Scores::of_rows(&reader, &self.map, errors, |_, _| None),
        };
        Ok(scores.summarise(&self.directions, true))
    }
}

/// The estimated covariance of the scores of some design `columns`, which start with a
/// system's own, and the sizes of each of the `directions` (columns). Without `clusters`,
/// each row is its own unit.
pub fn sandwich(
    design: &Design,
    (system, columns): (&System, &[usize]),
    dispersion: f64,
    clusters: Option<&[usize]>,
    directions: &Matrix,
) -> Result<(Matrix, Vec<Sizes>)> {
    let (frame, residuals) = (design.frame, system.residuals(design));
    let (reader, map) = (
        RowReader::new(design, columns),
        leverage_map(design, system)?.resize_horizontally(columns.len(), 0.0),
    );
    let errors = || (frame.scaled_rows(&residuals), dispersion);
    let scores = match (frame.data.elsewhere(), clusters) {
        (Some(parts), _) => {
            let Some(count) = parts.levels else {
                let (view, chosen, directions) =
                    (View::of(frame), reader.chosen, directions.clone());
                return parts.ask(&Sandwich {
                    view,
                    chosen,
                    map,
                    residuals,
                    dispersion,
                    directions,
                });
            };
            let (levels, _) = Levels::ask((parts, count), &reader, map.clone(), residuals)?;
            Scores::of_rotated(levels, &map, dispersion)
        }
        (None, Some(labels)) => {
            frame.data.check_labels(labels)?;
            Scores::of_clusters(&reader, &map, errors(), labels)
        }
        (None, None) => Scores::of_rows(&reader, &map, errors(), |rows, values| {
            let lefts = || RowReader::new(design, &system.lefts()).read(rows);
            let rights = || values.rows(0, system.slots.len()).into_owned();
            (!system.is_symmetric()).then(|| system.leverages(&lefts(), &rights()))
        }),
    };
    Ok(scores.summarise(directions, false))
}
