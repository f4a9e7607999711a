//! The paper's leading terms of the matrices C, D and E.

use super::{Forms, Null, Space, Statistic};
use crate::design::{Model, System};
use crate::linalg::{cross, outer, product, Matrix};

/// G: the projection on a model's parametric columns and polynomials.
fn polynomial_projection(space: &Space, system: &System) -> Matrix {
    let unshrunk = system.unknowns.iter().filter(|unknown| !unknown.shrunk);
    let columns: Vec<usize> = unshrunk.map(|unknown| unknown.left).collect();
    if columns.is_empty() {
        return Matrix::zeros(space.dimension(), space.dimension());
    }
    let orthonormal = space.locate(&columns).qr().q();
    outer(&orthonormal, &orthonormal)
}

/// The sum of the chosen terms' smoothers, less their polynomial parts, which
/// vanish against `I - G`.
fn smoother_sum(space: &Space, system: &System, chosen: impl Fn(usize) -> bool) -> Matrix {
    let unknowns = (system.unknowns.iter())
        .filter(|unknown| unknown.shrunk && unknown.term.is_some_and(&chosen));
    let (lefts, rights): (Vec<_>, Vec<_>) = unknowns
        .map(|unknown| (unknown.left, unknown.right))
        .unzip();
    outer(&space.locate(&lefts), &space.locate(&rights))
}

/// With H the sum of the tested terms' smoothers and `P = G - G0`:
/// `E = P + H (I - G)`, `C = P + H (I - G) + (I - G) H - (I - G) H H (I - G)`
/// and `D = (I - G) - sum of all H_j (I - G)`.
pub fn leading_forms(
    space: &Space,
    null: &Null,
    model: &Model,
    system: &System,
    statistic: Statistic,
) -> Forms {
    let projection = polynomial_projection(space, system);
    let added = &projection - polynomial_projection(space, &null.system);
    let complement = Matrix::identity(space.dimension(), space.dimension()) - projection;
    let is_tested = |term: usize| !null.model.terms.contains(&model.terms[term]);
    let tested = product(&smoother_sum(space, system, is_tested), &complement);
    let all = product(&smoother_sum(space, system, |_| true), &complement);
    let numerator = match statistic {
        Statistic::Glr => added + &tested + tested.transpose() - cross(&tested, &tested),
        _ => cross(&(&added + &tested), &(&added + &tested)),
    };
    Forms {
        numerator,
        denominator: complement - (&all + all.transpose()) * 0.5,
    }
}
