use super::{Knots, Layout, Spline, Support};
use crate::testing::{awkward_values, generator_of, two_curves};

#[test]
fn cells_hold_every_row_and_a_warp_rises() {
    for seed in 0..20 {
        let xs = [awkward_values(&mut generator_of(seed), 3000)];
        let sample = two_curves(&xs[0], &xs[0], &xs);
        let support = Support::new(sample.covariates[0], None).unwrap();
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
            assert!((spline.at(x).map(|entry| entry.1).sum::<f64>() - 1.0).abs() < 1e-12);
        }
        let [here, later] = [x, x + 10.0].map(|x| {
            splines[1]
                .at(x)
                .map(|(k, value)| (1 + k) as f64 * value)
                .sum::<f64>()
        });
        assert!((here - later).abs() < 1e-9);
    }
}

#[test]
fn knots_keep_the_ends_and_the_rows_and_are_about_as_many_as_asked() {
    for seed in 0..20 {
        let xs = [awkward_values(&mut generator_of(seed), 3000)];
        let support = Support::new(two_curves(&xs[0], &xs[0], &xs).covariates[0], None).unwrap();
        let Knots { spline, cells, .. } = Knots::new(&support, 24, true).unwrap();
        let (knots, sorted) = (spline.knots, support.sorted());
        assert_eq!(
            (knots.first(), knots.last()),
            (sorted.first(), sorted.last())
        );
        assert_eq!(cells.iter().map(|cell| cell.rows).sum::<usize>(), 3000);
        assert!((4..=36).contains(&knots.len()), "seed {seed}");
    }
}

#[test]
fn a_constant_covariate_is_an_error() {
    let xs = [vec![1.0; 3]];
    assert!(Layout::new(&two_curves(&xs[0], &xs[0], &xs)).is_err());
}
