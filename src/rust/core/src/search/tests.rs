use super::{choose_free, minimise, Candidates, Criterion, Request, Responses, Ridge};
use crate::design::Model;
use crate::layout::Layout;
use crate::sample::Sample;
use crate::term::Bandwidth;
use crate::testing::{curve_model, gap, two_curves, wave, with_design, METHOD};

#[test]
fn swapping_a_term_gives_the_regression_that_is_built_afresh() {
    let (xs, y, weights) = wave(1, 300);
    let model = curve_model(2, 1, Bandwidth::Fixed(0.1));
    let candidates = Candidates::default();
    with_design(&two_curves(&y, &weights, &xs), &model, |design, _| {
        let frame = design.frame;
        let ridge = |model: &Model| {
            let own = model
                .terms
                .iter()
                .map(|term| candidates.get(frame, METHOD, term));
            Ridge::new(
                frame,
                model,
                own.collect(),
                &Responses::observed(frame, &[]),
            )
            .unwrap()
        };
        let mut other = model.clone();
        other.terms[0].bandwidths[0] = Bandwidth::Fixed(0.3);
        let mut swapped = ridge(&model).without(0).unwrap();
        let reduced = swapped
            .beside(frame, 0)
            .reduce(frame, candidates.get(frame, METHOD, &other.terms[0]));
        swapped.insert(frame, 0, &other.terms[0], reduced).unwrap();
        let [a, b] = [swapped, ridge(&other)].map(|own| own.misfit(frame));
        assert!(
            gap(
                &[a.totals[0], a.free, a.log_determinant],
                &[b.totals[0], b.free, b.log_determinant]
            ) < 1e-9
        );
    });
}

#[test]
fn each_rule_follows_a_wave_and_leaves_noise_smooth() {
    let (xs, y, weights) = wave(2, 1000);
    let folds: Vec<usize> = (0..1000).map(|row| row % 5).collect();
    let sample = Sample {
        folds: &folds,
        ..two_curves(&y, &weights, &xs)
    };
    for criterion in [Criterion::Likelihood, Criterion::Aicc, Criterion::Folds(5)] {
        let layout = Layout::new(&sample).unwrap();
        let request = Request {
            criterion,
            ..Request::plain(METHOD)
        };
        let found = choose_free(
            &sample,
            &layout,
            &curve_model(2, 1, Bandwidth::Free),
            &request,
        )
        .unwrap();
        let [h, other] = [0, 1].map(|k| found.model.terms[k].fixed().unwrap());
        assert!(
            (0.02..0.1).contains(&h) && other > 1.5 * h,
            "{criterion:?}: {h} {other}"
        );
    }
}

#[test]
fn a_line_search_finds_a_minimum_or_its_bound() {
    let search = |bounds| minimise(|x| (x - 2.0).cosh(), -3.0, 1.0, bounds, 1e-8);
    assert!((search((-9.0, 9.0)) - 2.0).abs() < 1e-4 && search((-9.0, 1.0)) == 1.0);
}
