//! Newton's method for a few parameters, with derivatives by differences.

use crate::linalg::{eigen, Matrix, Vector};
use crate::Result;

/// The distance at which a function is differenced, for parameters whose scale is about one.
const SPACING: f64 = 1e-3;

/// The value, the slope and the curvature of a function, from its `values` at any places.
pub fn expansion(
    at: &Vector,
    values: impl FnOnce(Vec<Vector>) -> Result<Vec<f64>>,
) -> Result<(f64, Vector, Matrix)> {
    let size = at.len();
    let unit = |k: usize| Vector::from_fn(size, |j, _| SPACING * f64::from(u8::from(j == k)));
    let pairs = || (0..size).flat_map(|i| (0..=i).map(move |j| (i, j)));
    let moves = pairs().map(|(i, j)| if i == j { unit(i) } else { unit(i) + unit(j) });
    let values = values(
        moves
            .flat_map(|by| [at + &by, at - by])
            .chain([at.clone()])
            .collect(),
    )?;
    let centre = values[values.len() - 1];
    let (mut slope, mut bends) = (Vector::zeros(size), Matrix::zeros(size, size));
    for ((i, j), ends) in pairs().zip(values.chunks(2)) {
        bends[(i, j)] = (ends[0] + ends[1] - 2.0 * centre) / SPACING.powi(2);
        if i == j {
            slope[i] = (ends[0] - ends[1]) / (2.0 * SPACING);
        }
    }
    let curvature = |i: usize, j: usize| match i == j {
        true => bends[(i, i)],
        false => 0.5 * (bends[(i.max(j), i.min(j))] - bends[(i, i)] - bends[(j, j)]),
    };
    Ok((centre, slope, Matrix::from_fn(size, size, curvature)))
}

/// Newton's step in those coordinates that are not `blocked`. Where the cost is not convex, it
/// still goes downhill.
pub fn downhill(
    mut slope: Vector,
    mut curvature: Matrix,
    blocked: impl Fn(&Vector, usize) -> bool,
) -> Vector {
    let mut held = Vec::new();
    loop {
        let (values, vectors) = eigen(curvature.clone());
        let along = (vectors.transpose() * &slope).component_div(&values.map(|v| v.abs() + 1e-12));
        let mut step = -vectors * along;
        held.iter().for_each(|&j| step[j] = 0.0);
        let Some(j) = (0..step.len()).find(|&j| blocked(&step, j)) else {
            return step;
        };
        held.push(j);
        slope[j] = 0.0;
        curvature.row_mut(j).fill(0.0);
        curvature.column_mut(j).fill(0.0);
    }
}
