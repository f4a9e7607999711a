use super::{Question, Remark, Shared};
use crate::fit::Solver;
use crate::linalg::dot;
use crate::search::Request;
use crate::term::Bandwidth;
use crate::testing::{curve_model, fit_of, two_curves, wave, METHOD};

#[test]
fn each_response_has_the_degrees_of_freedom_of_its_own_fit_and_a_test_of_its_own() {
    let (xs, y, weights) = wave(1, 300);
    let (sample, model) = (
        two_curves(&y, &weights, &xs),
        curve_model(2, 1, Bandwidth::Fixed(0.1)),
    );
    let question = |k: usize| Question {
        null: model.with_terms([model.terms[1 - k].clone()].into_iter()),
        term: Some(model.terms[k].clone()),
        columns: Vec::new(),
        units: None,
    };
    let shared = Shared::new(
        &sample,
        (&model, &[]),
        &[question(0), question(1)],
        Request::plain(METHOD),
    )
    .unwrap();
    let scaled: Vec<f64> = y.iter().map(|y| 1e6 - 1e3 * y).collect();
    let found = shared.analyse(&[&y[..], &scaled, &[1.0; 300], &[f64::NAN; 300]].concat());
    let (fit, fitted) = fit_of(&sample, &model, METHOD, Solver::Direct).unwrap();
    let degrees: f64 = fit.degrees_of_freedom.iter().sum();
    let squares: Vec<f64> = y
        .iter()
        .zip(fitted)
        .map(|(y, own)| (y - own).powi(2))
        .collect();
    assert!((found[0].degrees.iter().sum::<f64>() + 1.0 - degrees).abs() < 0.02);
    assert!((found[0].dispersion * (300.0 - degrees) / dot(&squares, &weights) - 1.0).abs() < 1e-3);
    assert!(found[0].p_values[0] < 1e-20 && found[0].p_values[1] > 1e-3);
    assert!((found[1].p_values[1] / found[0].p_values[1] - 1.0).abs() < 1e-6);
    assert_eq!(found[2].remarks, [Remark::Constant]);
    assert_eq!(found[3].remarks, [Remark::TooFew]);
}
