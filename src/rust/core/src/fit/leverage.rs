//! How much of its own errors a fit takes from a cluster of rows.

use super::RowReader;
use crate::linalg::{cross, dot, eigen, leading_product, outer, product, Matrix};
use crate::rows::Data;
use crate::runtime::checkpoint;
use crate::thresholds::FEW_UNITS;

/// The rows of each cluster.
pub fn members(labels: &[usize]) -> Vec<Vec<usize>> {
    let mut members = vec![Vec::new(); labels.iter().max().map_or(0, |last| last + 1)];
    for (row, &label) in labels.iter().enumerate() {
        members[label].push(row);
    }
    members.retain(|rows| !rows.is_empty());
    members
}

/// The clusters that are treated singly, and the others. Beyond the [`FEW_UNITS`]
/// largest, a cluster has too little leverage to matter.
pub fn largest_clusters(labels: &[usize], data: &Data) -> (Vec<Vec<usize>>, Vec<Vec<usize>>) {
    let mut clusters = members(labels);
    let most = (FEW_UNITS.get() * data.rows() / data.count()).max(FEW_UNITS.get() / 10);
    if clusters.len() > most {
        clusters.sort_by_key(|rows| std::cmp::Reverse(rows.len()));
    }
    let others = clusters.split_off(clusters.len().min(most));
    (clusters, others)
}

/// The sums of the squares and of the fourth powers of the residuals.
pub fn power_sums(residuals: &[f64]) -> [f64; 2] {
    let mut sums = [0.0; 2];
    for piece in residuals.chunks(512) {
        let squares: Vec<f64> = piece.iter().map(|r| r * r).collect();
        sums = [
            sums[0] + dot(piece, piece),
            sums[1] + dot(&squares, &squares),
        ];
    }
    sums
}

fn in_rows(values: &[f64], rows: &[usize]) -> Matrix {
    Matrix::from_fn(rows.len(), 1, |k, _| values[rows[k]])
}

/// A cluster's rows, rotated so that a fit takes a share of each separately.
/// Directions that the fit does not touch are left out.
pub struct Rotated {
    pub shares: Vec<f64>,
    /// The reader's columns (rows) in each direction (columns).
    pub values: Matrix,
    /// The residual in each direction.
    pub residuals: Vec<f64>,
    /// The sum of the columns times the residuals, over all directions.
    pub scores: Matrix,
}

impl Rotated {
    /// The fit takes `L' L` of the cluster's errors, where `L` is `map` times
    /// the first of the reader's columns. The smaller of `L' L` and `L L'` is used.
    pub fn new(reader: &RowReader, map: &Matrix, rows: &[usize], residuals: &[f64]) -> Self {
        let own = |rows: &[usize]| in_rows(residuals, rows);
        checkpoint();
        if rows.len() <= map.nrows() {
            let values = reader.read(rows);
            let loadings = leading_product(map, &values);
            let (shares, directions) = eigen(cross(&loadings, &loadings));
            return Self {
                shares: shares.data.into(),
                scores: product(&values, &own(rows)),
                values: product(&values, &directions),
                residuals: cross(&directions, &own(rows)).data.into(),
            };
        }
        let (gram, scores) = Self::sums(reader, map, rows, residuals);
        Self::of_sums(map, &gram, scores)
    }

    /// The products of `L` with the columns, and the scores, of some of a cluster's rows.
    pub fn sums(
        reader: &RowReader,
        map: &Matrix,
        rows: &[usize],
        residuals: &[f64],
    ) -> (Matrix, Matrix) {
        let size = reader.size();
        let (mut gram, mut scores) = (Matrix::zeros(map.nrows(), size), Matrix::zeros(size, 1));
        for rows in rows.chunks(1024) {
            checkpoint();
            let values = reader.read(rows);
            gram += outer(&leading_product(map, &values), &values);
            scores += product(&values, &in_rows(residuals, rows));
        }
        (gram, scores)
    }

    /// From the [`Self::sums`] of all its rows.
    pub fn of_sums(map: &Matrix, gram: &Matrix, scores: Matrix) -> Self {
        let (shares, directions) = eigen(leading_product(map, &gram.transpose()));
        let kept: Vec<usize> = (0..shares.len()).filter(|&k| shares[k] > 1e-10).collect();
        let mut directions = directions.select_columns(&kept);
        (directions.column_iter_mut().zip(&kept)).for_each(|(mut d, &k)| d /= shares[k].sqrt());
        Self {
            shares: kept.iter().map(|&k| shares[k]).collect(),
            values: cross(gram, &directions),
            residuals: cross(&directions, &leading_product(map, &scores))
                .data
                .into(),
            scores,
        }
    }

    /// The scores when each direction's residual is multiplied by `factor` of its share.
    pub fn scaled_scores(&self, factor: impl Fn(f64) -> f64) -> Matrix {
        let change = |k: usize, _| (factor(self.shares[k]) - 1.0) * self.residuals[k];
        &self.scores + product(&self.values, &Matrix::from_fn(self.shares.len(), 1, change))
    }
}
