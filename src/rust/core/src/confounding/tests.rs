use std::f64::consts::TAU;

use rand::rngs::Xoshiro256PlusPlus as Generator;

use super::{refine_confounders, Adjusted, Analysis, Tested};
use crate::fit::Solver;
use crate::layout::Layout;
use crate::term::{Bandwidth, Confounder, Term};
use crate::testing::{curve_model, generator_of, settings_of, two_curves, uniforms, METHOD};

/// The adjustment of a stiff curve in `x`, for a test of a curve in `z`, on a response of noise.
fn adjusted(generator: &mut Generator, x: &[f64], z: Vec<f64>) -> Adjusted {
    let (y, weights) = (uniforms(generator, x.len()), vec![1.0; x.len()]);
    let xs = [x.to_vec(), z];
    let confounder = Confounder {
        is_remainder: false,
    };
    let mut null = curve_model(1, 1, Bandwidth::Fixed(1.0));
    null.terms[0].confounder = Some(confounder);
    let tested = Tested {
        null,
        terms: vec![Term::curve(1, 1, Bandwidth::Fixed(1.0))],
        columns: Vec::new(),
    };
    let sample = &two_curves(&y, &weights, &xs);
    let analysis = Analysis {
        sample,
        layout: &Layout::new(sample).unwrap(),
        fit: &tested.null,
        request: settings_of(METHOD, Solver::Direct).search,
        known: None,
    };
    refine_confounders(&analysis, std::slice::from_ref(&tested))
        .unwrap()
        .remove(0)
}

#[test]
fn a_term_is_refined_until_it_follows_the_tested_covariate() {
    for seed in 0..8 {
        let generator = &mut generator_of(seed);
        let [x, noise] = [(); 2].map(|()| uniforms(generator, 500));
        let mut beside = |cycles: f64, spread: f64| {
            let z = |(x, e): (&f64, &f64)| (cycles * TAU * x).sin() + spread * e;
            let found = adjusted(generator, &x, x.iter().zip(&noise).map(z).collect());
            (
                found.model.terms[0].bandwidths[0].fixed().unwrap(),
                found.inseparable,
            )
        };
        for cycles in [2.0, 8.0, 20.0] {
            let (bandwidth, inseparable) = beside(cycles, 2.0);
            assert!(
                bandwidth < 0.15 / cycles && inseparable.is_empty(),
                "seed {seed}"
            );
        }
        assert_eq!(beside(2.0, 0.0), (1.0, vec![(0, None)]), "seed {seed}");
    }
}
