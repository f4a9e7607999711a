use super::{Knots, Layout, Spline, Support};
use crate::testing::{awkward_values, generator_of, two_curves};

#[test]
fn cells_hold_every_row_and_a_warp_rises() {
    for seed in 0..20 {
        let xs = [awkward_values(&mut generator_of(seed), 3000)];
        let sample = two_curves(&xs[0], &xs[0], &xs);
        let support = Support::new(sample.covariates[0]).unwrap();
        let (width, warp) = (support.range / 20.0, support.warp.as_ref().unwrap());
        let cells = support.cells(width, 100).unwrap();
        assert_eq!(cells.iter().map(|cell| cell.rows).sum::<usize>(), 3000);
        assert!(cells
            .iter()
            .all(|cell| support.distance(cell.lower, cell.upper) <= width));
        assert!(
            support.sorted().iter().map(|&x| warp.at(x)).is_sorted(),
            "seed {seed}"
        );
    }
}

#[test]
fn splines_sum_to_one_and_a_periodic_one_repeats() {
    let splines =
        [None, Some(5.0)].map(|period| Spline::new(vec![0.0, 0.3, 1.0, 2.5, 4.0], period).unwrap());
    for x in [-1.2, 0.1, 0.3, 2.0, 4.6] {
        for spline in &splines {
            assert!((spline.at(x).iter().map(|own| own.1).sum::<f64>() - 1.0).abs() < 1e-12);
        }
        let [here, later] = [x, x + 10.0].map(|x| {
            splines[1]
                .at(x)
                .map(|(k, value)| (1 + k) as f64 * value)
                .iter()
                .sum::<f64>()
        });
        assert!((here - later).abs() < 1e-9);
    }
}

#[test]
fn thinned_knots_keep_the_ends_the_rows_and_their_spacing() {
    for seed in 0..20 {
        let xs = [awkward_values(&mut generator_of(seed), 3000)];
        let knots = Knots::new(two_curves(&xs[0], &xs[0], &xs).covariates[0], None, 24).unwrap();
        let (width, all) = (knots.range / 10.0, &knots.spline.knots);
        let thinned = knots.thinned(width).unwrap();
        let (kept, warp) = (&thinned.spline.knots, knots.warp.as_ref().unwrap());
        assert_eq!((kept.first(), kept.last()), (all.first(), all.last()));
        assert_eq!(
            thinned.cells.iter().map(|cell| cell.rows).sum::<usize>(),
            3000
        );
        for gap in kept.windows(2) {
            assert!(
                warp.at(gap[1]) - warp.at(gap[0]) <= width || all.windows(2).any(|old| old == gap)
            );
        }
        assert!(all.len() < 20 || kept.len() < all.len(), "seed {seed}");
        assert!(knots.thinned(0.0).unwrap() == knots);
    }
}

#[test]
fn a_constant_covariate_is_an_error() {
    let xs = [vec![1.0; 3]];
    assert!(Layout::new(&two_curves(&xs[0], &xs[0], &xs)).is_err());
}
