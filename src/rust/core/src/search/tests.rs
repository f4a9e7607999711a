use super::{choose_free, minimise, Criterion, Request, Responses, Ridge};
use crate::design::Unknown;
use crate::fit::Solver;
use crate::layout::Layout;
use crate::sample::Sample;
use crate::term::Bandwidth;
use crate::testing::{curve_model, gap, settings_of, two_curves, wave, METHOD};

#[test]
fn adding_a_term_gives_the_regression_that_is_built_afresh() {
    let (xs, y, weights) = wave(1, 300);
    let (sample, model) = (
        two_curves(&y, &weights, &xs),
        curve_model(2, 1, Bandwidth::Fixed(0.1)),
    );
    let request = settings_of(METHOD, Solver::Direct).search;
    let basis = request
        .basis_for(&sample, &Layout::new(&sample).unwrap(), &model, 1.0)
        .unwrap();
    let design = basis.design().unwrap();
    let (all, response) = (design.unknowns(&model), Responses::observed(&design, &[]));
    let (first, others): (Vec<Unknown>, Vec<_>) =
        all.iter().partition(|unknown| unknown.term == Some(0));
    let columns: Vec<usize> = first.iter().map(|unknown| unknown.left).collect();
    let reduced = Ridge::new(&design, &others, &response)
        .unwrap()
        .reduce(&columns);
    let both = [
        reduced.solve(&first).unwrap(),
        Ridge::new(&design, &all, &response).unwrap().solved,
    ];
    let [a, b] = both.map(|solved| {
        [
            solved.misfit.total,
            solved.misfit.free,
            solved.misfit.log_determinant,
        ]
    });
    assert!(gap(&a, &b) < 1e-9);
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
            ..settings_of(METHOD, Solver::Direct).search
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
