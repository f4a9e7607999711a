//! The errors of the wild bootstrap, with or without clusters.

use super::noise::Noise;
use super::space::{Space, FEW_ROWS};
use crate::linalg::{
    add_scaled, column, column_mut, column_squares, cross, dot, eigen, outer, positive_root,
    product, select, Matrix,
};
use crate::runtime::checkpoint;

/// A residual that keeps less than this share of its error's variance is not
/// inflated further: it is mostly rounding error and smoothing bias.
const LEAST_SHARE: f64 = 1e-4;

/// With more rows or clusters than this, only the largest [`KEPT_SIGNS`] scores
/// keep their signs. The sum of the others is drawn from its Gaussian limit, at
/// a cost that is free of n.
const MOST_SIGNS: usize = 1000;
const KEPT_SIGNS: usize = 256;

fn inflation(absorbed: f64) -> f64 {
    1.0 / (1.0 - absorbed).max(LEAST_SHARE).sqrt()
}

/// The rows of each cluster.
fn members(labels: &[usize]) -> Vec<Vec<usize>> {
    let mut members = vec![Vec::new(); labels.iter().max().map_or(0, |last| last + 1)];
    for (row, &label) in labels.iter().enumerate() {
        members[label].push(row);
    }
    members.retain(|rows| !rows.is_empty());
    members
}

/// `B` with `(I - W0)(I - W0)' = I - Q' B B' Q`, the covariance of the null
/// residuals, where `Q` is the basis.
fn absorption(residual_maker: &Matrix) -> Matrix {
    let identity = Matrix::identity(residual_maker.nrows(), residual_maker.nrows());
    positive_root(&(identity - outer(residual_maker, residual_maker)))
}

/// Undoes the shrinkage of each single row's null residual.
fn inflate_rows(space: &Space, residual_maker: &Matrix, residuals: &mut [f64]) {
    let loadings = cross(&absorption(residual_maker), space.basis());
    for (&row, absorbed) in space.singles.iter().zip(column_squares(&loadings)) {
        residuals[row] *= inflation(absorbed);
    }
}

/// Multiplies each cluster's null residuals by the inverse root of their
/// covariance, `I - L' L`, through the smaller of `L' L` and `L L'`.
fn inflate_clusters(
    space: &Space,
    residual_maker: &Matrix,
    residuals: &mut [f64],
    clusters: &[Vec<usize>],
) {
    let map = cross(&absorption(residual_maker), &space.whitening);
    let loadings = |rows: &[usize]| product(&map, &space.reader.read(rows));
    // A function of a symmetric matrix, times a vector.
    let apply = |matrix: Matrix, function: fn(f64) -> f64, vector: &Matrix| {
        let (shares, directions) = eigen(matrix);
        let mut coordinates = cross(&directions, vector);
        (coordinates.iter_mut().zip(&shares)).for_each(|(value, &share)| *value *= function(share));
        product(&directions, &coordinates)
    };
    for members in clusters {
        checkpoint();
        let own = |rows: &[usize]| Matrix::from_fn(rows.len(), 1, |k, _| residuals[rows[k]]);
        let changes: Vec<f64> = if members.len() <= map.nrows() {
            let block = loadings(members);
            apply(
                cross(&block, &block),
                |share| inflation(share) - 1.0,
                &own(members),
            )
            .data
            .into()
        } else {
            let (mut gram, mut sums) = (
                Matrix::zeros(map.nrows(), map.nrows()),
                Matrix::zeros(map.nrows(), 1),
            );
            for rows in members.chunks(1024) {
                let block = loadings(rows);
                gram += outer(&block, &block);
                sums += product(&block, &own(rows));
            }
            let factors = apply(
                gram,
                |share| (inflation(share) - 1.0) / share.max(1e-12),
                &sums,
            );
            let factors = cross(&map, &factors);
            let change = |rows: &[usize]| Vec::from(cross(&space.reader.read(rows), &factors).data);
            members.chunks(1024).flat_map(change).collect()
        };
        members
            .iter()
            .zip(changes)
            .for_each(|(&row, change)| residuals[row] += change);
    }
}

/// Each cluster's sum of residual times spanning function, as a column.
fn cluster_scores(space: &Space, residuals: &[f64], clusters: &[Vec<usize>]) -> Matrix {
    let mut scores = Matrix::zeros(space.dimension(), clusters.len());
    for (index, members) in clusters.iter().enumerate() {
        for rows in members.chunks(1024) {
            checkpoint();
            let values = space.reader.read(rows);
            for (k, &row) in rows.iter().enumerate() {
                add_scaled(
                    column_mut(&mut scores, index),
                    residuals[row],
                    column(&values, k),
                );
            }
        }
    }
    scores
}

/// The noise of `scores` (columns) with independent random signs, plus Gaussian
/// noise from other rows, with the covariance `rest` if that is given.
fn multipliers(mut scores: Matrix, rest: Option<Matrix>, total: f64) -> Noise<'static> {
    if scores.ncols() <= MOST_SIGNS {
        let gaussian = rest.map_or(Matrix::zeros(scores.nrows(), 0), |rest| {
            positive_root(&rest)
        });
        return Noise::Multipliers {
            signed: scores,
            gaussian,
            total,
        };
    }
    let sizes = column_squares(&scores);
    let mut order: Vec<usize> = (0..sizes.len()).collect();
    order.select_nth_unstable_by(KEPT_SIGNS, |&a, &b| sizes[b].total_cmp(&sizes[a]));
    let signed = scores.select_columns(&order[..KEPT_SIGNS]);
    order[..KEPT_SIGNS]
        .iter()
        .for_each(|&j| column_mut(&mut scores, j).fill(0.0));
    let covariance = rest
        .into_iter()
        .fold(outer(&scores, &scores), |sum, rest| sum + rest);
    Noise::Multipliers {
        signed,
        gaussian: positive_root(&covariance),
        total,
    }
}

/// A covariance of the spanning functions' scores, in the space's coordinates.
fn whiten(space: &Space, covariance: &Matrix) -> Matrix {
    outer(&product(&space.whitening, covariance), &space.whitening)
}

/// The factor by which a scan enlarges its wild replicates.
///
/// Flipping signs would be exact with the true errors. Null residuals spread
/// each large error over its neighbours, which makes the test liberal by an
/// amount that grows with the null's share of the degrees of freedom and with
/// the residuals' kurtosis. The form of the factor was set by simulation.
pub fn small_sample_factor(residuals: &[f64], null_df: f64) -> f64 {
    let (rows, variance) = (
        residuals.len() as f64,
        dot(residuals, residuals) / residuals.len() as f64,
    );
    let kurtosis = residuals
        .iter()
        .map(|r| (r * r / variance).powi(2))
        .sum::<f64>()
        / rows;
    1.0 + null_df / rows * (kurtosis / 6.0).powi(2).min(1.0)
}

/// The wild bootstrap's noise, from the null residuals times the roots of the
/// weights.
pub fn noise(space: &Space, residual_maker: &Matrix, mut residuals: Vec<f64>) -> Noise<'static> {
    inflate_rows(space, residual_maker, &mut residuals);
    let total = dot(&residuals, &residuals);
    let mut scores = space.basis().clone();
    for (mut score, &row) in scores.column_iter_mut().zip(space.singles) {
        score *= std::mem::take(&mut residuals[row]);
    }
    let rest = (!space.is_short()).then(|| {
        let design = space.design;
        for (row, residual) in residuals.iter_mut().enumerate() {
            *residual = residual.powi(2) * design.frame.data.weight(row);
        }
        let gram = design.gram_of(&design.frame.reweighted(&residuals));
        whiten(space, &select(&gram, &space.spanning, &space.spanning))
    });
    multipliers(scores, rest, total)
}

/// The same with one sign for each cluster. The [`FEW_ROWS`] largest clusters
/// are treated singly; each further one has too little leverage to matter.
pub fn cluster_noise(
    space: &Space,
    residual_maker: &Matrix,
    mut residuals: Vec<f64>,
    labels: &[usize],
) -> Noise<'static> {
    let mut clusters = members(labels);
    if clusters.len() > FEW_ROWS {
        clusters.sort_by_key(|rows| std::cmp::Reverse(rows.len()));
    }
    let (singles, others) = clusters.split_at(clusters.len().min(FEW_ROWS));
    inflate_clusters(space, residual_maker, &mut residuals, singles);
    let rest = (others.chunks(1024))
        .map(|clusters| cluster_scores(space, &residuals, clusters))
        .map(|scores| outer(&scores, &scores))
        .reduce(|sum, part| sum + part);
    multipliers(
        product(
            &space.whitening,
            &cluster_scores(space, &residuals, singles),
        ),
        rest.map(|rest| whiten(space, &rest)),
        dot(&residuals, &residuals),
    )
}
