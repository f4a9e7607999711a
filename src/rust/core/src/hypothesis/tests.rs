use rand::RngExt;

use super::{test_hypotheses, Hypothesis, Outcome, Procedure, Table};
use crate::calibration::{Bootstrap, Draws, Resampling};
use crate::fit::{Predictor, Solver};
use crate::layout::Layout;
use crate::sample::Sample;
use crate::smooth::{Estimator, Kernel, Method};
use crate::statistic::{Form, Loss, Statistic, TestStatistic};
use crate::term::Bandwidth;
use crate::testing::{
    awkward_values, curve_model, fitted_values, generator_of, hypothesis_of, settings_of,
    two_curves, uniforms, wave, METHOD,
};
use crate::Result;

fn outcomes(
    sample: &Sample,
    hypotheses: &[Hypothesis],
    procedure: Procedure,
    method: Method,
) -> Result<Vec<Result<Outcome>>> {
    let (layout, settings) = (Layout::new(sample)?, settings_of(method, Solver::Direct));
    let table = Table::new(
        (sample, &layout),
        Predictor::start(sample),
        settings,
        procedure,
        true,
    )?;
    test_hypotheses(&table, &hypotheses[0].null, hypotheses)
}

#[test]
fn awkward_designs_give_finite_numbers_or_an_error() {
    let mut answered = 0;
    for seed in 0..150 {
        let generator = &mut generator_of(seed);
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
        let test = TestStatistic {
            statistic: [
                Statistic::Glr,
                Statistic::Lf(Loss::Linex { s: 0.1, t: 1.0 }),
                Statistic::Backfit,
            ][pick(3)],
            form: [Form::Standard, Form::F][pick(2)],
            known_scale: false,
        };
        let calibration = &Bootstrap {
            resamplings: [Resampling::Wild, Resampling::Conditional][pick(2)..].to_vec(),
            drift: 0.0,
            draws: Draws {
                replicates: 19,
                seed,
            },
            may_stop: false,
        };
        let procedure = Procedure { test, calibration };
        let [a, b, y] = [(); 3].map(|()| awkward_values(generator, rows));
        let (xs, weights) = ([a, b], uniforms(generator, rows));
        let sample = two_curves(&y, &weights, &xs);
        let full = curve_model(2, degree, bandwidth);
        if let Ok((values, trace)) = fitted_values(&sample, &full, method, Solver::Direct) {
            assert!(
                trace.is_finite() && values.iter().all(|v| v.is_finite()),
                "seed {seed}"
            );
            answered += 1;
        }
        let hypothesis = Hypothesis {
            tested: vec![0, 1],
            ..hypothesis_of(curve_model(1, 1, Bandwidth::Infinite), full, 0)
        };
        for outcome in outcomes(&sample, &[hypothesis], procedure, method)
            .into_iter()
            .flatten()
            .flatten()
        {
            assert!(
                outcome.tail.statistic.is_finite() && (0.05..=1.0).contains(&outcome.tail.p_value),
                "seed {seed}"
            );
            answered += 1;
        }
    }
    assert!(answered > 150, "only {answered} of 300 calls gave numbers");
}

#[test]
fn a_scan_finds_a_wave_and_keeps_its_level() {
    let test = TestStatistic {
        statistic: Statistic::Glr,
        form: Form::Standard,
        known_scale: false,
    };
    let mut rejected = [0, 0];
    for seed in 0..200 {
        let (xs, y, weights) = wave(seed, 80);
        let without = |dropped: usize| {
            let mut full = curve_model(2, 1, Bandwidth::Fixed(0.06));
            full.terms[dropped].bandwidths[0] = Bandwidth::Free;
            let null = full.with_terms([full.terms[1 - dropped].clone()].into_iter());
            hypothesis_of(null, full, dropped)
        };
        let calibration = &Bootstrap {
            resamplings: vec![Resampling::Wild],
            drift: 0.0,
            draws: Draws {
                replicates: 99,
                seed,
            },
            may_stop: false,
        };
        let procedure = Procedure { test, calibration };
        let found = outcomes(
            &two_curves(&y, &weights, &xs),
            &[0, 1].map(without),
            procedure,
            METHOD,
        );
        for (count, outcome) in rejected.iter_mut().zip(found.unwrap()) {
            *count += usize::from(outcome.unwrap().tail.p_value <= 0.1);
        }
    }
    assert!(
        rejected[0] == 200 && (6..=33).contains(&rejected[1]),
        "{rejected:?}"
    );
}
