use super::{leverages, most_likely_theta, Predictor, Solver};
use crate::likelihood::{Derivatives, Family, Gaussian, Likelihood, Poisson};
use crate::linalg::dot;
use crate::sample::Sample;
use crate::term::Bandwidth;
use crate::testing::{
    awkward_values, curve_model, fit_of, fitted_values, gap, generator_of, two_curves, uniforms,
    wave, METHOD,
};

#[test]
fn the_hat_matrix_is_self_adjoint_and_shrinks() {
    for seed in 0..24 {
        let generator = &mut generator_of(seed);
        let xs = [awkward_values(generator, 60), uniforms(generator, 60)];
        let [a, b, weights] = [(); 3].map(|()| uniforms(generator, 60));
        let model = curve_model(2, seed as usize % 4, Bandwidth::Fixed(0.2));
        let smooth = |y: &[f64]| {
            fitted_values(
                &two_curves(y, &weights, &xs),
                &model,
                METHOD,
                Solver::Direct,
            )
            .unwrap()
        };
        let inner = |u: &[f64], v: &[f64]| (0..60).map(|i| weights[i] * u[i] * v[i]).sum::<f64>();
        let ((smooth_a, trace), (smooth_b, _)) = (smooth(&a), smooth(&b));
        assert!(
            (inner(&smooth_a, &b) - inner(&a, &smooth_b)).abs() < 1e-5,
            "seed {seed}"
        );
        assert!(inner(&smooth_a, &smooth_a) <= inner(&a, &a), "seed {seed}");
        let diagonal = leverages(&two_curves(&a, &weights, &xs), &model, METHOD).unwrap();
        assert!(
            (diagonal.iter().sum::<f64>() - trace).abs() < 1e-3,
            "seed {seed}"
        );
    }
}

#[test]
fn both_solvers_agree_and_reproduce_polynomials() {
    let generator = &mut generator_of(1);
    let [a, b, weights, noise] = [(); 4].map(|()| uniforms(generator, 300));
    let xs = [a, b];
    for degree in 0..4 {
        let model = curve_model(2, degree, Bandwidth::Fixed(0.1));
        let run = |y: &[f64], solver| {
            fitted_values(&two_curves(y, &weights, &xs), &model, METHOD, solver)
                .unwrap()
                .0
        };
        assert!(gap(&run(&noise, Solver::Direct), &run(&noise, Solver::Backfit)) < 1e-7);
        let power = |x: f64| x.powi(degree as i32);
        let polynomial: Vec<f64> = (0..300)
            .map(|i| power(xs[0][i]) - 3.0 * power(xs[1][i]))
            .collect();
        assert!(gap(&run(&polynomial, Solver::Direct), &polynomial) < 1e-7);
    }
}

#[test]
fn local_scoring_solves_the_score_equations_of_the_polynomials() {
    let (xs, y, weights) = wave(1, 500);
    let counts: Vec<f64> = y.iter().map(|y| y.exp().floor()).collect();
    let start = vec![0.0; 500];
    let family = &Poisson;
    let likelihood = Likelihood {
        family,
        start: &start,
        offset: Some(&xs[1]),
        ..Likelihood::default()
    };
    let sample = Sample {
        likelihood,
        ..two_curves(&counts, &weights, &xs)
    };
    let (found, eta) = fit_of(
        &sample,
        &curve_model(2, 1, Bandwidth::Free),
        METHOD,
        Solver::Direct,
    )
    .unwrap();
    let scores: Vec<f64> = (0..500)
        .map(|k| weights[k] * (counts[k] - eta[k].exp()))
        .collect();
    assert!(found.scoring.is_settled);
    assert!([&vec![1.0; 500], &xs[0], &xs[1]]
        .iter()
        .all(|x| dot(x, &scores).abs() < 1e-3));
}

/// Normal errors, with their standard deviation as the parameter.
struct Normal;

impl Family for Normal {
    fn name(&self) -> &'static str {
        "normal"
    }

    fn derivatives(&self, y: &[f64], eta: &[f64], theta: &[f64]) -> Vec<Derivatives> {
        Gaussian.derivatives(y, eta, theta)
    }

    fn log_densities(&self, y: &[f64], eta: &[f64], theta: &[f64]) -> Vec<(f64, f64)> {
        let row = |(y, eta): (&f64, &f64)| {
            (
                -0.5 * ((y - eta) / theta[0]).powi(2) - theta[0].ln(),
                -2.0 * theta[0].ln(),
            )
        };
        y.iter().zip(eta).map(row).collect()
    }
}

#[test]
fn a_parameter_reaches_its_restricted_estimate_or_its_bound() {
    let ((_, y, _), start) = (wave(1, 100), vec![0.0; 100]);
    for (first, highest, expected) in [
        (1e-3, 1e3, (dot(&y, &y) / 90.0).sqrt()),
        (200.0, 1e3, (dot(&y, &y) / 90.0).sqrt()),
        (0.1, 0.5, 0.5),
    ] {
        let (theta, bounds) = (&[first], vec![Some((1e-6, highest))]);
        let likelihood = Likelihood {
            family: &Normal,
            start: &start,
            theta,
            bounds,
            ..Likelihood::default()
        };
        let sample = Sample {
            response: &y,
            likelihood,
            ..Sample::default()
        };
        let found = most_likely_theta(&sample, &Predictor::start(&sample), 10.0).unwrap();
        assert!(
            (found[0] / expected - 1.0).abs() < 1e-3,
            "{first}: {found:?}"
        );
    }
}
