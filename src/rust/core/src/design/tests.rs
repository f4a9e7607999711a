use super::Model;
use crate::fit::Solver;
use crate::linalg::add_scaled;
use crate::sample::Sample;
use crate::term::Bandwidth;
use crate::testing::{curve_model, fitted_values, gap, two_curves, wave, with_design, METHOD};

#[test]
fn one_design_fits_each_of_its_responses_as_if_it_were_alone() {
    let ((xs, first, weights), second) = (wave(1, 400), wave(2, 400).1);
    let model = curve_model(2, 1, Bandwidth::Fixed(0.1));
    let mut sample = two_curves(&first, &weights, &xs);
    sample.responses.push(&second);
    with_design(&sample, &model, |design, system| {
        for (k, y) in sample.responses.iter().enumerate() {
            let residuals = design
                .frame
                .combine(&system.residuals(design, design.frame.response(k)));
            let (mut alone, _) = fitted_values(
                &two_curves(y, &weights, &xs),
                &model,
                METHOD,
                Solver::Direct,
            )
            .unwrap();
            add_scaled(&mut alone, 1.0, &residuals);
            assert!(gap(&alone, y) < 1e-4);
        }
    });
}

#[test]
fn an_aliased_column_is_dropped() {
    let (xs, y, weights) = wave(1, 100);
    let sample = Sample {
        columns: vec![&weights, &weights],
        ..two_curves(&y, &weights, &xs)
    };
    let model = Model {
        columns: vec![0, 1],
        ..curve_model(2, 1, Bandwidth::Fixed(0.2))
    };
    with_design(&sample, &model, |_, system| {
        assert_eq!(system.lefts()[..3], [0, 1, 5])
    });
}
