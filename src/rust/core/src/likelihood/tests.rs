use super::{Likelihood, FAMILIES};

#[test]
fn each_family_has_the_slope_and_curvature_of_its_deviance() {
    for family in FAMILIES.iter().filter(|family| family.name() != "host") {
        let at = |y: f64, eta: f64| family.derivatives(&[y], &[eta], &[])[0];
        for (y, eta) in [(0.3, -1.0), (1.0, 0.4), (0.8, 2.0)] {
            let slope = (at(y, eta + 1e-5).deviance - at(y, eta - 1e-5).deviance) / 2e-5;
            assert!(
                (at(y, eta).score + 0.5 * slope).abs() < 1e-7,
                "{}",
                family.name()
            );
            // Where the response is its mean, the curvature is the expected one.
            let mean = at(y, eta).mean;
            let curvature = (at(mean, eta - 1e-5).score - at(mean, eta + 1e-5).score) / 2e-5;
            assert!(
                (at(y, eta).information - curvature).abs() < 1e-7,
                "{}",
                family.name()
            );
            assert!(at(mean, eta).deviance.abs() < 1e-12, "{}", family.name());
        }
    }
}

#[test]
fn a_mean_that_overflows_makes_the_deviance_invalid() {
    let likelihood = Likelihood {
        family: &super::poisson::Poisson,
        ..Likelihood::default()
    };
    let deviance = |eta: f64| {
        likelihood
            .working(&[1.0, 2.0], None, &[0.0, eta], &[])
            .totals
            .deviance
    };
    assert!(deviance(20.0).is_finite() && deviance(400.0).is_nan());
}
