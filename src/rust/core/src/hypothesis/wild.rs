//! The errors of the wild bootstrap, with or without clusters.

use super::noise::Noise;
use super::space::{Space, FEW_ROWS};
use crate::linalg::{
    add_scaled, as_matrix, column, column_mut, column_squares, cross, dot, eigen, factor_dense,
    largest_above, outer, product, select, Matrix,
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

/// `F` with `F F'` the positive part of a nearly positive semi-definite matrix.
fn root(matrix: &Matrix) -> Matrix {
    let floor = 1e-9 * matrix.diagonal().amax();
    factor_dense(matrix, |rest| largest_above(rest, floor)).factor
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

/// Undoes the shrinkage of the null residuals. Their covariance is
/// `(I - W0)(I - W0)'`, and each cluster's residuals are multiplied by the
/// inverse root of its block; a single row's block is its diagonal entry.
fn inflate(
    space: &Space,
    residual_maker: &Matrix,
    residuals: &mut [f64],
    clusters: Option<&[Vec<usize>]>,
) {
    if space.rows() > FEW_ROWS {
        let kept = residual_maker.norm_squared() + space.codimension();
        let factor = (space.rows() as f64 / kept).sqrt();
        return residuals
            .iter_mut()
            .for_each(|residual| *residual *= factor);
    }
    let identity = Matrix::identity(space.dimension(), space.dimension());
    let absorbed = identity - outer(residual_maker, residual_maker);
    let loadings = cross(&root(&absorbed), space.basis());
    let Some(clusters) = clusters else {
        for (residual, absorbed) in residuals.iter_mut().zip(column_squares(&loadings)) {
            *residual *= inflation(absorbed);
        }
        return;
    };
    for rows in clusters {
        checkpoint();
        let block = loadings.select_columns(rows);
        // Unit directions among the cluster's rows, from the smaller Gram matrix.
        let (shares, directions) = if rows.len() <= block.nrows() {
            eigen(cross(&block, &block))
        } else {
            let (shares, vectors) = eigen(outer(&block, &block));
            let mut directions = cross(&block, &vectors);
            for (mut direction, share) in directions.column_iter_mut().zip(shares.iter()) {
                direction /= share.max(1e-12).sqrt();
            }
            (shares, directions)
        };
        let own: Vec<f64> = rows.iter().map(|&row| residuals[row]).collect();
        let mut change = cross(&directions, &as_matrix(&own));
        for (change, &share) in change.iter_mut().zip(shares.iter()) {
            *change *= inflation(share) - 1.0;
        }
        for (&row, change) in rows.iter().zip(product(&directions, &change).iter()) {
            residuals[row] += change;
        }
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

/// The noise of `scores` (columns) with independent random signs.
fn multipliers(mut scores: Matrix, total: f64) -> Noise<'static> {
    if scores.ncols() <= MOST_SIGNS {
        let gaussian = Matrix::zeros(scores.nrows(), 0);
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
    Noise::Multipliers {
        signed,
        gaussian: root(&outer(&scores, &scores)),
        total,
    }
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
pub fn noise(
    space: &Space,
    residual_maker: &Matrix,
    mut residuals: Vec<f64>,
    clusters: Option<&[usize]>,
) -> Noise<'static> {
    let clusters = clusters.map(members);
    inflate(space, residual_maker, &mut residuals, clusters.as_deref());
    let total = dot(&residuals, &residuals);
    let design = space.design;
    let covariance = match &clusters {
        None if space.rows() <= FEW_ROWS => {
            let mut scores = space.basis().clone();
            for (mut score, residual) in scores.column_iter_mut().zip(residuals) {
                score *= residual;
            }
            return multipliers(scores, total);
        }
        Some(clusters) if clusters.len() <= FEW_ROWS => {
            let scores = cluster_scores(space, &residuals, clusters);
            return multipliers(product(&space.whitening, &scores), total);
        }
        Some(clusters) => (clusters.chunks(1024))
            .map(|clusters| cluster_scores(space, &residuals, clusters))
            .map(|scores| outer(&scores, &scores))
            .sum(),
        None => {
            for (row, residual) in residuals.iter_mut().enumerate() {
                *residual = residual.powi(2) * design.frame.data.weight(row);
            }
            let gram = design.gram_of(&design.frame.reweighted(&residuals));
            select(&gram, &space.spanning, &space.spanning)
        }
    };
    Noise::Multipliers {
        signed: Matrix::zeros(space.dimension(), 0),
        gaussian: root(&outer(
            &product(&space.whitening, &covariance),
            &space.whitening,
        )),
        total,
    }
}
