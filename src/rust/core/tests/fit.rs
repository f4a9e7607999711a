//! Fits and tests on random awkward designs, checked by their invariances.

use std::f64::consts::TAU;

use rand::rngs::Xoshiro256PlusPlus as Generator;
use rand::{RngExt, SeedableRng};
use ssbackfit_core::fit::{
    adjust, fit, leverages, Adjusted, Adjustment, Confounder, Criterion, Model, Request, RowOutput,
    Settings, Solver, Tested,
};
use ssbackfit_core::hypothesis::{
    test, Calibration, Form, Hypothesis, Loss, Procedure, Resampling, Statistic,
};
use ssbackfit_core::rows::{Covariate, Data, Extent};
use ssbackfit_core::smooth::{Estimator, Kernel, Method};
use ssbackfit_core::terms::{Bandwidth, Term};
use ssbackfit_core::Result;

const GAUSSIAN: Method = Method {
    kernel: Kernel::Gaussian,
    estimator: Estimator::Simplified,
};

fn uniform(generator: &mut Generator, rows: usize) -> Vec<f64> {
    (0..rows).map(|_| generator.random::<f64>()).collect()
}

fn awkward(generator: &mut Generator, rows: usize) -> Vec<f64> {
    let kind = generator.random_range(0..7);
    let shape = |(row, u): (usize, f64)| match kind {
        0 => u,
        1 => (4.0 * u).floor(),
        2 => (3.1 * (u - 0.5)).tan(),
        3 => u + 1e6 * f64::from(row == 0),
        4 => u + 1e4 * (row % 3) as f64,
        5 => (u - 0.9).max(0.0),
        _ => 1e9 + 1e-3 * u,
    };
    uniform(generator, rows)
        .into_iter()
        .enumerate()
        .map(shape)
        .collect()
}

fn sample<'a>(y: &'a [f64], weights: &'a [f64], xs: &'a [Vec<f64>]) -> Data<'a> {
    // The first covariate's bandwidth adapts, and the second's does not.
    let covariates = xs.iter().zip([0.6, 0.0]).map(|(x, adapt)| Covariate {
        x,
        by: None,
        centred: true,
        reference: None,
        adapt,
        tally: None,
    });
    Data::new(
        y,
        Some(weights),
        Vec::new(),
        covariates.collect(),
        Extent::Whole,
    )
    .unwrap()
}

fn model(terms: usize, degree: usize, bandwidth: Bandwidth) -> Model {
    let term = |covariate| Term::curve(covariate, degree, bandwidth);
    Model {
        intercept: true,
        columns: Vec::new(),
        terms: (0..terms).map(term).collect(),
        parameter: Some(0.0),
        adjustment: Adjustment::default(),
    }
}

/// The fitted values and the trace of the hat matrix.
fn fitted(data: &Data, model: &Model, method: Method, solver: Solver) -> Result<(Vec<f64>, f64)> {
    let (mut fitted, mut effects) = (
        vec![0.0; data.rows()],
        vec![0.0; data.rows() * model.terms.len()],
    );
    let settings = Settings {
        method,
        search: Request::by(match method.estimator {
            Estimator::Simplified => Criterion::Likelihood,
            Estimator::Classical => Criterion::Aicc,
        }),
        protection: None,
        solver,
        tolerance: 1e-11,
        most_iterations: 2000,
    };
    let output = RowOutput {
        fitted: &mut fitted,
        effects: &mut effects,
    };
    let trace = fit(data, model, settings, output)?
        .degrees_of_freedom
        .iter()
        .sum();
    Ok((fitted, trace))
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter()
        .zip(b)
        .map(|(a, b)| (a - b).powi(2))
        .sum::<f64>()
        .sqrt()
}

#[test]
fn the_hat_matrix_is_self_adjoint_and_shrinks() {
    for seed in 0..24 {
        let generator = &mut Generator::seed_from_u64(seed);
        let xs = [awkward(generator, 60), uniform(generator, 60)];
        let [a, b, weights] = [(); 3].map(|()| uniform(generator, 60));
        let model = model(2, seed as usize % 4, Bandwidth::Fixed(0.2));
        let smooth = |y: &[f64]| {
            fitted(&sample(y, &weights, &xs), &model, GAUSSIAN, Solver::Direct).unwrap()
        };
        let inner = |u: &[f64], v: &[f64]| (0..60).map(|i| weights[i] * u[i] * v[i]).sum::<f64>();
        let ((smooth_a, trace), (smooth_b, _)) = (smooth(&a), smooth(&b));
        assert!(
            (inner(&smooth_a, &b) - inner(&a, &smooth_b)).abs() < 1e-5,
            "seed {seed}"
        );
        assert!(inner(&smooth_a, &smooth_a) <= inner(&a, &a), "seed {seed}");
        let diagonal = leverages(&sample(&a, &weights, &xs), &model, GAUSSIAN).unwrap();
        assert!(
            (diagonal.iter().sum::<f64>() - trace).abs() < 1e-3,
            "seed {seed}"
        );
    }
}

#[test]
fn both_solvers_agree_and_reproduce_polynomials() {
    let generator = &mut Generator::seed_from_u64(1);
    let [a, b, weights, noise] = [(); 4].map(|()| uniform(generator, 300));
    let xs = [a, b];
    for degree in 0..4 {
        let model = model(2, degree, Bandwidth::Fixed(0.1));
        let run = |y: &[f64], solver| {
            fitted(&sample(y, &weights, &xs), &model, GAUSSIAN, solver)
                .unwrap()
                .0
        };
        assert!(distance(&run(&noise, Solver::Direct), &run(&noise, Solver::Backfit)) < 1e-7);
        let power = |x: f64| x.powi(degree as i32);
        let polynomial: Vec<f64> = (0..300)
            .map(|i| power(xs[0][i]) - 3.0 * power(xs[1][i]))
            .collect();
        assert!(distance(&run(&polynomial, Solver::Direct), &polynomial) < 1e-7);
    }
}

#[test]
fn awkward_designs_give_finite_numbers_or_an_error() {
    let mut answered = 0;
    for seed in 0..150 {
        let generator = &mut Generator::seed_from_u64(seed);
        let mut pick = |count: usize| generator.random_range(0..count);
        let method = Method {
            kernel: [Kernel::Gaussian, Kernel::Epanechnikov, Kernel::Biweight][pick(3)],
            estimator: [Estimator::Simplified, Estimator::Classical][pick(2)],
        };
        let bandwidth = [
            Bandwidth::Free,
            Bandwidth::Fixed(10f64.powi(pick(9) as i32 - 4)),
        ][pick(2)];
        let (rows, degree) = ([3, 6, 20, 70][pick(4)], pick(4));
        let procedure = Procedure {
            method,
            statistic: [
                Statistic::Glr,
                Statistic::Lf(Loss::Linex { s: 0.1, t: 1.0 }),
                Statistic::Backfit,
            ][pick(3)],
            form: [Form::Standard, Form::F][pick(2)],
            calibration: Calibration::Bootstrap {
                resamplings: &[Resampling::Wild { clusters: None }, Resampling::Conditional]
                    [pick(2)..],
                replicates: 19,
                seed,
                may_stop: false,
            },
            known_scale: false,
        };
        let [a, b, y] = [(); 3].map(|()| awkward(generator, rows));
        let (xs, weights) = ([a, b], uniform(generator, rows));
        let data = sample(&y, &weights, &xs);
        let full = model(2, degree, bandwidth);
        if let Ok((values, trace)) = fitted(&data, &full, method, Solver::Direct) {
            assert!(
                trace.is_finite() && values.iter().all(|v| v.is_finite()),
                "seed {seed}"
            );
            answered += 1;
        }
        let hypothesis = Hypothesis {
            null: model(1, 1, Bandwidth::Infinite),
            full,
            fitted: Vec::new(),
            observed: None,
        };
        for outcome in test(&data, &[hypothesis], &procedure)
            .into_iter()
            .flatten()
            .flatten()
        {
            assert!(
                outcome.statistic.is_finite() && (0.05..=1.0).contains(&outcome.p_value),
                "seed {seed}"
            );
            answered += 1;
        }
    }
    assert!(answered > 150, "only {answered} of 300 calls gave numbers");
}

/// The adjustment of a stiff curve in `x`, for a test of a curve in `z`, on a response of noise.
fn adjusted(generator: &mut Generator, x: &[f64], z: Vec<f64>) -> Adjusted {
    let (y, weights) = (uniform(generator, x.len()), vec![1.0; x.len()]);
    let xs = [x.to_vec(), z];
    let confounder = Confounder {
        most_df: f64::INFINITY,
        is_remainder: false,
    };
    let tested = Tested {
        null: model(1, 1, Bandwidth::Fixed(1.0)),
        confounders: vec![Some(confounder)],
        terms: vec![Term::curve(1, 1, Bandwidth::Fixed(1.0))],
        columns: Vec::new(),
    };
    let request = Request::by(Criterion::Likelihood);
    adjust(&sample(&y, &weights, &xs), GAUSSIAN, &request, &[tested])
        .unwrap()
        .remove(0)
}

#[test]
fn a_term_is_refined_until_it_follows_the_tested_covariate() {
    for seed in 0..8 {
        let generator = &mut Generator::seed_from_u64(seed);
        let [x, noise] = [(); 2].map(|()| uniform(generator, 500));
        let mut beside = |cycles: f64, spread: f64| {
            let z = |(x, e): (&f64, &f64)| (cycles * TAU * x).sin() + spread * e;
            let found = adjusted(generator, &x, x.iter().zip(&noise).map(z).collect());
            (
                found.model.terms[0].bandwidths[0].fixed().unwrap(),
                found.inseparable,
            )
        };
        for cycles in [2.0, 8.0] {
            let (bandwidth, inseparable) = beside(cycles, 2.0);
            assert!(
                bandwidth < 0.15 / cycles && inseparable.is_empty(),
                "seed {seed}"
            );
        }
        assert_eq!(beside(2.0, 0.0), (1.0, vec![(0, None)]), "seed {seed}");
    }
}

#[test]
fn bad_data_are_errors() {
    let finite = [1.0, 2.0, 3.0];
    assert!(Data::new(
        &[1.0, f64::NAN, 3.0],
        None,
        Vec::new(),
        Vec::new(),
        Extent::Whole
    )
    .is_err());
    assert!(Data::new(
        &finite,
        Some(&[1.0, 0.0, 1.0]),
        Vec::new(),
        Vec::new(),
        Extent::Whole
    )
    .is_err());
    assert!(Data::new(&finite, None, vec![&[1.0]], Vec::new(), Extent::Whole).is_err());
    let constant = [vec![1.0; 3]];
    let data = sample(&finite, &finite, &constant);
    assert!(fitted(
        &data,
        &model(1, 1, Bandwidth::Free),
        GAUSSIAN,
        Solver::Direct
    )
    .is_err());
}
