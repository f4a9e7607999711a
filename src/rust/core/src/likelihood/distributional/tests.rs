use super::{packed, Distributional, Row};
use crate::likelihood::FAMILIES;

/// Settings that suit each family, and predictors near the middle of its range.
fn cases() -> impl Iterator<Item = (&'static dyn Distributional, Vec<f64>, [f64; 2])> {
    let families = FAMILIES.iter().filter_map(|family| family.distributional());
    families.flat_map(|family| {
        let count = (2..5).rev().find(|&count| family.takes(count)).unwrap();
        let etas = match family.name() {
            "bccg" | "bct" => [[3.0, -2.3, 0.7, 2.5], [0.8, -2.0, -0.5, 6.0]],
            "gammals" => [[0.4, -1.5, 0.0, 0.0], [1.0, -8.0, 0.0, 0.0]],
            _ => [[0.6, -0.4, 0.3, -0.2], [2.0, 0.3, -0.5, 0.3]],
        };
        let constants = match family.name() {
            "gammals" => [f64::NEG_INFINITY, 0.0],
            _ => [0.05, 0.0],
        };
        etas.map(|eta| (family, eta[..count].to_vec(), constants))
    })
}

/// Responses with their shares of the line.
fn support(name: &str, eta: &[f64]) -> Vec<(f64, f64)> {
    let grid = (-8000..=8000).map(|k| 1e-3 * f64::from(k));
    match name {
        "gaulss" | "shash" => grid.map(|t| (t.sinh(), 1e-3 * t.cosh())).collect(),
        "gammals" | "bccg" | "bct" => grid.map(|t| (t.exp(), 1e-3 * t.exp())).collect(),
        "multinom" => (0..=eta.len()).map(|k| (k as f64, 1.0)).collect(),
        "ocat" => (0..=eta.len()).map(|k| (k as f64 + 1.0, 1.0)).collect(),
        _ => (0..600).map(|k| (f64::from(k), 1.0)).collect(),
    }
}

#[test]
fn the_scores_are_the_slopes_of_the_log_density() {
    let cut = [(
        &super::BoxCoxT as &dyn Distributional,
        vec![2.0, -0.3, 0.9, 1.2],
        [0.0; 2],
    )];
    for (family, eta, constants) in cases().chain(cut) {
        let row = &mut Row::new(eta.len());
        for y in [1.0, 2.0, 4.0] {
            for k in 0..eta.len() {
                let mut at = |by: f64| {
                    let mut moved = eta.clone();
                    moved[k] += by;
                    family.evaluate(y, &moved, &constants, row)
                };
                let slope = (at(1e-5) - at(-1e-5)) / 2e-5;
                at(0.0);
                let gap = (row.scores[k] - slope).abs() / (1.0 + slope.abs());
                assert!(gap < 1e-5, "{} {k} {gap}", family.name());
            }
        }
    }
}

#[test]
fn the_density_adds_up_to_one_and_the_information_is_the_scores_covariance() {
    for (family, eta, constants) in cases() {
        let (name, row) = (family.name(), &mut Row::new(eta.len()));
        let [mut squares, mut expected] = [(); 2].map(|()| vec![0.0; row.information.len()]);
        let mut mass = 0.0;
        for (y, share) in support(name, &eta) {
            let chance = share * family.evaluate(y, &eta, &constants, row).exp();
            if chance > 1e-200 {
                mass += chance;
                Row::add_outcome(&mut squares, chance, &row.scores);
                crate::linalg::add_scaled(&mut expected, chance, &row.information);
            }
        }
        assert!((mass - 1.0).abs() < 1e-5, "{name} {mass}");
        let allowed = if name.starts_with("bc") { 0.05 } else { 2e-3 };
        for k in (0..eta.len()).filter(|&k| squares[packed(k, k)] > 1e-3) {
            for l in 0..=k {
                let scale = (squares[packed(k, k)] * squares[packed(l, l)]).sqrt();
                let gap = (expected[packed(k, l)] - squares[packed(k, l)]).abs() / scale;
                assert!(gap < allowed, "{name} {k} {l} {gap}");
            }
        }
    }
}
