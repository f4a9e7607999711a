//! The errors of the wild bootstrap, with or without clusters.

use rayon::prelude::*;

use super::noise::Noise;
use super::space::{Maker, Space, FEW_ROWS};
use crate::fit::{members, Rotated};
use crate::linalg::{
    column_mut, column_squares, cross, dot, leading_product, outer, positive_root, product, select,
    Matrix,
};

/// A residual that keeps less than this share of its error's variance is not
/// inflated further: it is mostly rounding error and smoothing bias.
const LEAST_SHARE: f64 = 1e-4;

/// With more rows or clusters than this, only the largest [`KEPT_SIGNS`] scores
/// keep their signs. The sum of the others is drawn from its Gaussian limit, at
/// a cost that is free of n.
const MOST_SIGNS: usize = 1000;
const KEPT_SIGNS: usize = 256;

/// With a random effect, undoing the shrinkage gives back the whole of each
/// cluster's effect, however little of it the residuals keep.
const LEAST_RANDOM_SHARE: f64 = 1e-9;

fn inflation(absorbed: f64, least: f64) -> f64 {
    1.0 / (1.0 - absorbed).max(least).sqrt()
}

/// `B` with `(I - W0)(I - W0)' = I - Q' B B' Q`, the covariance of the null
/// residuals, where `Q` is the start of the basis.
fn absorption(residual_maker: &Maker) -> Matrix {
    let block = &residual_maker.block;
    positive_root(&(Matrix::identity(block.nrows(), block.nrows()) - outer(block, block)))
}

/// Undoes the shrinkage of each single row's null residual.
fn inflate_rows(space: &Space, residual_maker: &Maker, residuals: &mut [f64]) {
    let loadings = leading_product(&absorption(residual_maker).transpose(), space.basis());
    for (&row, absorbed) in space.singles.iter().zip(column_squares(&loadings)) {
        residuals[row] *= inflation(absorbed, LEAST_SHARE);
    }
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
pub fn noise(space: &Space, residual_maker: &Maker, mut residuals: Vec<f64>) -> Noise<'static> {
    inflate_rows(space, residual_maker, &mut residuals);
    let total = dot(&residuals, &residuals);
    let mut scores = space.basis().clone();
    for (mut score, &row) in scores.column_iter_mut().zip(space.singles) {
        score *= std::mem::take(&mut residuals[row]);
    }
    let rest = (!space.is_short()).then(|| {
        let design = space.design;
        if design.frame.data.dependence.is_some() {
            // Whitened rows have no table of sums, so they are read one by one.
            let rows: Vec<Vec<usize>> = (0..residuals.len()).map(|row| vec![row]).collect();
            return covariance(space, &residuals, &rows);
        }
        for (row, residual) in residuals.iter_mut().enumerate() {
            *residual = residual.powi(2) * design.frame.data.weight(row);
        }
        let gram = design.gram_of(&design.frame.reweighted(&residuals));
        whiten(space, &select(&gram, &space.spanning, &space.spanning))
    });
    multipliers(scores, rest, total)
}

/// The covariance of some clusters' scores, in the space's coordinates.
fn covariance(space: &Space, residuals: &[f64], clusters: &[Vec<usize>]) -> Matrix {
    let parts = clusters
        .chunks(1024)
        .map(|clusters| space.reader.sums(residuals, clusters));
    let zeros = Matrix::zeros(space.spanning.len(), space.spanning.len());
    whiten(
        space,
        &parts.fold(zeros, |sum, scores| sum + outer(&scores, &scores)),
    )
}

/// The same with one sign for each cluster, whose residuals are multiplied by
/// the inverse root of their covariance. The [`FEW_ROWS`] largest clusters are
/// treated singly; each further one has too little leverage to matter.
pub fn cluster_noise(
    space: &Space,
    residual_maker: &Maker,
    residuals: &[f64],
    labels: &[usize],
    has_random: bool,
) -> Noise<'static> {
    let mut clusters = members(labels);
    if clusters.len() > FEW_ROWS {
        clusters.sort_by_key(|rows| std::cmp::Reverse(rows.len()));
    }
    let (singles, others) = clusters.split_at(clusters.len().min(FEW_ROWS));
    let size = residual_maker.block.nrows();
    let map = cross(
        &absorption(residual_maker),
        &space.whitening.rows(0, size).into_owned(),
    );
    let least = if has_random {
        LEAST_RANDOM_SHARE
    } else {
        LEAST_SHARE
    };
    let inflate = |rows: &Vec<usize>| {
        let rotated = Rotated::new(&space.reader, &map, rows, residuals);
        let added = (rotated.shares.iter().zip(&rotated.residuals)).map(|(&share, residual)| {
            (inflation(share, least).powi(2) - 1.0) * residual * residual
        });
        (
            rotated.scaled_scores(|share| inflation(share, least)),
            added.sum::<f64>(),
        )
    };
    let (scores, added): (Vec<Matrix>, Vec<f64>) = singles.par_iter().map(inflate).unzip();
    let scores = Matrix::from_iterator(
        space.spanning.len(),
        singles.len(),
        scores.iter().flatten().copied(),
    );
    multipliers(
        product(&space.whitening, &scores),
        (!others.is_empty()).then(|| covariance(space, residuals, others)),
        dot(residuals, residuals) + added.iter().sum::<f64>(),
    )
}
