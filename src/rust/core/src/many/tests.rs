use super::{Many, Remark};
use crate::calibration::Saddlepoint;
use crate::fit::Solver;
use crate::hypothesis::Procedure;
use crate::layout::Layout;
use crate::linalg::dot;
use crate::statistic::{Form, Loss, Statistic, TestStatistic};
use crate::term::Bandwidth;
use crate::testing::{curve_model, fit_of, hypothesis_of, settings_of, two_curves, wave, METHOD};

#[test]
fn each_response_has_the_degrees_of_freedom_of_its_own_fit_and_a_test_of_its_own() {
    let (xs, y, weights) = wave(1, 300);
    let (sample, model) = (
        two_curves(&y, &weights, &xs),
        curve_model(2, 1, Bandwidth::Fixed(0.05)),
    );
    let without = |k: usize| {
        let mut full = model.clone();
        full.terms[k].bandwidths[0] = Bandwidth::Free;
        hypothesis_of(
            model.with_terms([model.terms[1 - k].clone()].into_iter()),
            full,
            k,
        )
    };
    let many = Many {
        sample: &sample,
        layout: &Layout::new(&sample).unwrap(),
        model: &model,
        hypotheses: &[0, 1].map(without),
        settings: settings_of(METHOD, Solver::Direct),
        procedure: Procedure {
            test: TestStatistic {
                statistic: Statistic::Lf(Loss::Linex { s: 0.0, t: 1.0 }),
                form: Form::Standard,
                known_scale: false,
            },
            calibration: &Saddlepoint {
                guard: None,
                drift: 0.0,
                may_stop: true,
            },
        },
    };
    let scaled: Vec<f64> = y.iter().map(|y| 1e6 - 1e3 * y).collect();
    let found = many.analyse(
        &many.bases().unwrap(),
        &[&y[..], &scaled, &[1.0; 300], &[f64::NAN; 300]].concat(),
    );
    let (fit, fitted) = fit_of(&sample, &model, METHOD, Solver::Direct).unwrap();
    let degrees: f64 = fit.degrees_of_freedom.iter().sum();
    let squares: Vec<f64> = y
        .iter()
        .zip(fitted)
        .map(|(y, fitted)| (y - fitted).powi(2))
        .collect();
    assert!((found[0].degrees.iter().sum::<f64>() / degrees - 1.0).abs() < 0.05);
    assert!((found[0].dispersion * (300.0 - degrees) / dot(&squares, &weights) - 1.0).abs() < 0.01);
    assert!(found[0].p_values[0] < 1e-20 && found[0].p_values[1] > 1e-3);
    assert!((found[1].p_values[1] / found[0].p_values[1] - 1.0).abs() < 1e-6);
    assert_eq!(found[2].remarks, [Remark::Constant]);
    assert_eq!(found[3].remarks, [Remark::TooFew]);
}
