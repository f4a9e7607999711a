//! One response's local scoring.

use std::borrow::Cow;

use super::regression::{degrees_of, joined, Regression, Sums};
use super::{Outcome, Prior, Remark, Shared};
use crate::fit::{cheapest_theta, cost_of};
use crate::likelihood::{Edge, Working};
use crate::linalg::{
    add_scaled, as_matrix, block_product, cholesky, cross, dot, extremes, product, solve_lower,
    solve_transposed, Matrix,
};

/// Halvings count as steps.
const MOST_STEPS: usize = 200;

/// Scoring stops at a step that would lower the deviance by less than this.
const SETTLED: f64 = 0.01;

pub struct Response<'a> {
    pub shared: &'a Shared<'a>,
    pub y: Vec<f64>,
    /// Zero where it is missing.
    weights: Vec<f64>,
    pub rows: usize,
    /// The linear predictor of its mean, less the offset's. Its fits are measured from this.
    pub level: f64,
    pub theta: Vec<f64>,
}

/// The least-squares problem at one linear predictor.
pub struct Point<'a> {
    /// The roots of the working weights, and those times the working response less the level.
    pub roots: Vec<f64>,
    pub response: Matrix,
    pub sums: Sums<'a>,
}

/// The `values`, with each row times its root.
pub fn in_rows(values: &[f64], roots: &[f64]) -> Matrix {
    let mut scaled = Vec::with_capacity(values.len());
    for own in values.chunks_exact(roots.len()) {
        scaled.extend(own.iter().zip(roots).map(|(value, root)| value * root));
    }
    Matrix::from_vec(roots.len(), values.len() / roots.len(), scaled)
}

impl<'a> Response<'a> {
    pub fn new(shared: &'a Shared<'a>, values: &[f64]) -> Outcome<Self> {
        let (sample, likelihood) = (shared.sample, &shared.sample.likelihood);
        let weights: Vec<f64> = (0..values.len())
            .map(|k| {
                if values[k].is_nan() {
                    0.0
                } else {
                    sample.weight(k)
                }
            })
            .collect();
        let (rows, (least, most)) = (
            weights.iter().filter(|&&own| own > 0.0).count(),
            extremes(values),
        );
        let limits = match likelihood.edge {
            Edge::Zero => (0.0, 1e100),
            Edge::ZeroAndOne => (0.0, 1.0),
            _ => (-1e100, 1e100),
        };
        let free: usize = shared.terms.iter().map(|own| own.priors[0].free).sum();
        match () {
            () if rows < free + 3 => return Err(Remark::TooFew),
            () if least < limits.0 || most > limits.1 => return Err(Remark::Outside),
            () if most - least < 1e-100 => return Err(Remark::Constant),
            () => {}
        }
        let y: Vec<f64> = values
            .iter()
            .map(|y| if y.is_nan() { least } else { *y })
            .collect();
        let mean = |values: &[f64]| dot(values, &weights) / weights.iter().sum::<f64>();
        let level = likelihood.family.link(mean(&y)) - likelihood.offset.map_or(0.0, mean);
        Ok(Self {
            shared,
            y,
            weights,
            rows,
            level,
            theta: likelihood.theta.to_vec(),
        })
    }

    /// The linear predictor of a fit that has these values in the rows.
    fn eta(&self, fitted: &[f64]) -> Vec<f64> {
        let mut eta: Vec<f64> = fitted.iter().map(|own| own + self.level).collect();
        add_scaled(
            &mut eta,
            1.0,
            self.shared.sample.likelihood.offset.unwrap_or_default(),
        );
        eta
    }

    fn working(&self, fitted: &[f64]) -> Working {
        let mut working = (self.shared.sample.likelihood).working(
            &self.y,
            Some(&self.weights),
            &self.eta(fitted),
            &self.theta,
        );
        working
            .response
            .iter_mut()
            .for_each(|own| *own -= self.level);
        working
    }

    fn point(&self, working: &Working) -> Point<'a> {
        let (shared, roots) = (
            self.shared,
            working
                .weights
                .iter()
                .map(|own| own.sqrt())
                .collect::<Vec<_>>(),
        );
        let response = in_rows(&working.response, &roots);
        let gram = match shared.sample.likelihood.family.is_quadratic() && self.rows == self.y.len()
        {
            true => Cow::Borrowed(&shared.gram),
            false => {
                let columns = in_rows(shared.columns.as_slice(), &roots);
                Cow::Owned(cross(&columns, &columns))
            }
        };
        let scores = cross(&shared.columns, &in_rows(response.as_slice(), &roots));
        Point {
            sums: Sums {
                gram,
                scores,
                total: response.norm_squared(),
            },
            roots,
            response,
        }
    }

    /// Maximises the likelihood under a prior with this `root`, from some `coefficients`. Returns
    /// the fit in the rows, and the problem there.
    fn converge(
        &self,
        root: &Matrix,
        mut coefficients: Matrix,
        settled: f64,
    ) -> Outcome<(Matrix, Working)> {
        let columns = block_product(&self.shared.columns, 0..self.y.len(), 0..root.nrows(), root);
        let evaluate = |coefficients: &Matrix| {
            let fitted = product(&columns, coefficients);
            let working = self.working(fitted.as_slice());
            let cost = working.totals.deviance + coefficients.norm_squared();
            (fitted, working, cost)
        };
        // A start can be far worse than none, and scoring comes down from it by one unit a step.
        let mut last = coefficients.clone() * 0.0;
        let mut lowest = match coefficients == last {
            true => f64::INFINITY,
            false => evaluate(&last).2,
        };
        for _ in 0..MOST_STEPS {
            let (fitted, working, cost) = evaluate(&coefficients);
            if cost.is_nan() || cost > lowest + 0.1 * settled {
                coefficients = (coefficients + &last) / 2.0;
                continue;
            }
            let roots: Vec<f64> = working.weights.iter().map(|own| own.sqrt()).collect();
            let weighted = in_rows(columns.as_slice(), &roots);
            let residuals = in_rows((as_matrix(&working.response) - &fitted).as_slice(), &roots);
            let identity = Matrix::identity(root.ncols(), root.ncols());
            let lower =
                cholesky(cross(&weighted, &weighted) + identity).ok_or(Remark::Unsettled)?;
            let half = solve_lower(&lower, cross(&weighted, &residuals) - &coefficients);
            if half.norm_squared() < settled {
                return Ok((fitted, working));
            }
            (last, lowest) = (coefficients.clone(), cost);
            coefficients += solve_transposed(&lower, half);
        }
        Err(Remark::Unsettled)
    }

    /// Moves the family's parameters, at a fit with these `degrees` of freedom. Returns how far.
    fn move_theta(&mut self, fitted: &Matrix, degrees: f64) -> f64 {
        let (likelihood, eta) = (&self.shared.sample.likelihood, self.eta(fitted.as_slice()));
        if likelihood.bounds.iter().all(Option::is_none) {
            return 0.0;
        }
        let (rows, leverage) = (
            (&self.y[..], Some(&self.weights[..]), &eta[..]),
            degrees / self.y.len() as f64,
        );
        let costs = |thetas: Vec<Vec<f64>>| {
            Ok(thetas
                .iter()
                .map(|own| cost_of(likelihood.family, rows, own, leverage))
                .collect())
        };
        let found = cheapest_theta(&likelihood.bounds, &self.theta, costs)
            .unwrap_or_else(|_| self.theta.clone());
        let before = std::mem::replace(&mut self.theta, found);
        before
            .iter()
            .zip(&self.theta)
            .map(|(old, new)| (new / old).ln().abs())
            .sum()
    }

    /// The problem at the fit of some priors. It is `known` if the likelihood is quadratic.
    pub fn point_under<'b>(
        &self,
        priors: &[&Prior],
        known: &'b Point<'a>,
        held: &'b mut Option<Point<'a>>,
    ) -> Outcome<&'b Point<'a>> {
        if self.shared.sample.likelihood.family.is_quadratic() {
            return Ok(known);
        }
        let size = priors
            .iter()
            .map(|own| own.columns().end)
            .max()
            .unwrap_or(0);
        let (root, _) = joined(priors, size, |own| known.sums.root_of(own));
        Ok(held.insert(
            self.point(
                &self
                    .converge(&root, Matrix::zeros(root.ncols(), 1), SETTLED)?
                    .1,
            ),
        ))
    }

    /// Chooses the priors and the family's parameters. Returns the problem at their fit.
    pub fn settle(&mut self, positions: &mut [usize]) -> Outcome<Point<'a>> {
        let mut working = self.working(&vec![0.0; self.y.len()]);
        if self.shared.sample.likelihood.family.is_quadratic() {
            let point = self.point(&working);
            return self.search(&point.sums, positions).map(|()| point);
        }
        let weight = working.weights.iter().sum::<f64>() / self.weights.iter().sum::<f64>();
        let priors = self.priors(positions);
        let size = priors
            .iter()
            .map(|own| own.columns().end)
            .max()
            .unwrap_or(0);
        let (mut root, _) = joined(&priors, size, |own| &own.root / weight.sqrt());
        let (mut start, mut degrees) = (
            Matrix::zeros(root.ncols(), 1),
            (self.y.len() as f64 - self.free_rows(&priors)).max(0.0),
        );
        for round in 0.. {
            let fitted;
            (fitted, working) = self.converge(
                &root,
                start,
                if round == 0 { 100.0 * SETTLED } else { SETTLED },
            )?;
            let moved = self.move_theta(&fitted, degrees);
            if moved > 0.0 {
                working = self.working(fitted.as_slice());
            }
            let (point, before) = (self.point(&working), positions.to_vec());
            if round < 3 {
                self.search(&point.sums, positions)?;
            }
            let is_still = before
                .iter()
                .zip(&*positions)
                .all(|(old, new)| old.abs_diff(*new) <= 1);
            if round >= 3 || (round > 0 && is_still && moved < 0.1) {
                return Ok(point);
            }
            let regression =
                Regression::new(&point.sums, &self.priors(positions)).ok_or(Remark::Unsettled)?;
            start = solve_transposed(&regression.lower, regression.half(&point.sums.scores, 0..1));
            (degrees, root) = (degrees_of(&regression.lower).iter().sum(), regression.root);
        }
        Err(Remark::Unsettled)
    }
}
