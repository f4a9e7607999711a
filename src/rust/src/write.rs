//! From the engine's results to R lists.

use extendr_api::prelude::*;
use ssbackfit_core::fit::{Adjusted, Adjustment, Draft, Field, Fit, Model, Stored, Uncertainty};
use ssbackfit_core::hypothesis::{Outcome, Reference, Rung};
use ssbackfit_core::linalg::Matrix;
use ssbackfit_core::rows::{Side, Warp};
use ssbackfit_core::smooth::{Component, KernelConstants};
use ssbackfit_core::terms::Term;
use ssbackfit_core::Result;

use crate::memory;

pub fn numbers<T>(items: &[T], value: impl Fn(&T) -> f64) -> Robj {
    items.iter().map(value).collect::<Vec<f64>>().into()
}

fn lists<T>(items: &[T], convert: impl Fn(&T) -> Robj) -> List {
    List::from_values(items.iter().map(convert).collect::<Vec<_>>())
}

/// `position` is that of the covariate at fault, from one, or zero.
pub fn failure(error: &ssbackfit_core::Error, position: usize) -> Robj {
    let covariate = position as f64;
    list!(
        failure = error.kind(),
        message = error.to_string(),
        covariate = covariate
    )
    .into()
}

pub fn matrix(values: &Matrix) -> Result<Robj> {
    Ok(memory::copy(
        values.as_slice(),
        memory::matrix(values.nrows(), values.ncols())?,
    ))
}

/// A curve as a fit stores it, less the kernel and estimator, which R adds.
/// docs/architecture.md describes this part of the format.
fn component(component: &Component) -> Result<Robj> {
    let measure = &component.measure;
    Ok(list!(
        h = component.bandwidth,
        degree = component.degree as f64,
        origin = measure.origin,
        lower = numbers(&measure.cells, |cell| cell.lower),
        upper = numbers(&measure.cells, |cell| cell.upper),
        rows = numbers(&measure.cells, |cell| cell.rows as f64),
        nodes = measure.nodes.as_slice(),
        roots = measure.roots.as_slice(),
        sources = matrix(&component.sources)?,
        warp = measure.warp.as_ref().map_or(Robj::from(()), warp)
    )
    .into())
}

fn warp(warp: &Warp) -> Robj {
    list!(
        knots = warp.knots.as_slice(),
        places = warp.places.as_slice(),
        slopes = warp.slopes.as_slice()
    )
    .into()
}

fn field(field: &Field) -> Result<Robj> {
    let side = |side: &Side| match side {
        Side::Levels(count) => list!(count = *count as f64).into(),
        Side::Spline(spline) => {
            let period = spline.period.map_or(Robj::from(()), Robj::from);
            list!(knots = spline.knots.as_slice(), period = period).into()
        }
    };
    Ok(list!(
        sides = lists(&field.grid.0, side),
        sources = matrix(&field.sources)?
    )
    .into())
}

fn all_stored(items: &[Stored]) -> Result<List> {
    let convert = |stored: &Stored| match stored {
        Stored::Curve(curve) => component(curve),
        Stored::Field(own) => field(own),
    };
    Ok(List::from_values(
        items.iter().map(convert).collect::<Result<Vec<_>>>()?,
    ))
}

fn bandwidths(term: &Term) -> Robj {
    numbers(&term.bandwidths, |h| h.fixed().unwrap_or(f64::INFINITY))
}

/// Positions as R counts them.
fn positions(values: impl Iterator<Item = usize>) -> Robj {
    values.map(|k| k as i32 + 1).collect::<Vec<_>>().into()
}

fn adjustment(adjustment: &Adjustment) -> List {
    let pairs = || adjustment.inseparable.iter();
    list!(
        columns = positions(adjustment.columns.iter().copied()),
        h = lists(&adjustment.terms, bandwidths),
        inseparable = list!(
            columns = positions(pairs().map(|pair| pair.0)),
            terms = positions(pairs().map(|pair| pair.1))
        )
    )
}

pub fn adjusted(all: &[Adjusted]) -> Robj {
    let convert = |own: &Adjusted| {
        list!(
            h = lists(&own.model.terms, bandwidths),
            gains = own.gains.as_slice(),
            inseparable = positions(own.inseparable.iter().map(|pair| pair.0))
        )
        .into()
    };
    lists(all, convert).into()
}

/// What a search has settled.
fn settings(model: &Model, limited: &[usize]) -> List {
    let variances = |term: &Term| numbers(&term.variances, |v| v.unwrap_or(f64::na()));
    list!(
        h = lists(&model.terms, bandwidths),
        variances = lists(&model.terms, variances),
        parameter = model.parameter.unwrap_or(f64::na()),
        adjustment = adjustment(&model.adjustment),
        limited = numbers(limited, |&term| term as f64 + 1.0)
    )
}

pub fn draft(draft: &Draft, fitted: Robj) -> Robj {
    list!(
        fitted = fitted,
        edf = draft.degrees_of_freedom.as_slice(),
        settings = settings(&draft.model, &draft.limited)
    )
    .into()
}

pub fn fit(fit: &Fit, fitted: Robj, effects: Robj) -> Result<Robj> {
    Ok(list!(
        fitted = fitted,
        effects = effects,
        curves = all_stored(&fit.components)?,
        settings = settings(&fit.model, &fit.limited),
        spreads = lists(&fit.spreads, |spreads| spreads.as_slice().into()),
        masses = fit.masses.as_slice(),
        coefficients = numbers(&fit.coefficients.values, |value| value.unwrap_or(f64::na())),
        covariance = matrix(&fit.coefficients.covariance)?,
        parametric = fit.coefficients.beside_centred_terms.as_slice(),
        edf = fit.degrees_of_freedom.as_slice(),
        squares = fit.squares,
        iterations = fit.convergence.map_or(0, |state| state.iterations as i32),
        converged = fit.convergence.is_none_or(|state| state.converged)
    )
    .into())
}

pub fn uncertainty(result: &Uncertainty) -> Result<Robj> {
    Ok(list!(
        estimates = result.estimates.as_slice(),
        covariance = matrix(&result.covariance)?,
        columns = numbers(&result.columns, |column| column.0 as f64),
        centres = numbers(&result.columns, |column| column.1),
        scales = numbers(&result.columns, |column| column.2),
        bases = all_stored(&result.bases)?,
        confounding = List::from_values(
            result
                .confounding
                .iter()
                .map(matrix)
                .collect::<Result<Vec<_>>>()?
        ),
        modelled = numbers(&result.contrasts, |contrast| contrast.modelled),
        confounded = numbers(&result.contrasts, |contrast| contrast.confounding),
        df = numbers(&result.contrasts, |contrast| contrast.df),
        coefficient_covariance = matrix(&result.coefficient_covariance)?
    )
    .into())
}

pub fn outcome(outcome: &Outcome) -> Robj {
    let reference = match outcome.reference {
        None => Robj::from(()),
        Some(Reference::ChiSquared { scale, df }) => list!(df = df, scale = scale).into(),
        Some(Reference::Normal { mean, sd }) => list!(mean = mean, sd = sd).into(),
        Some(Reference::F {
            numerator,
            denominator,
        }) => list!(df1 = numerator, df2 = denominator).into(),
    };
    let rungs = &outcome.rungs;
    list!(
        statistic = outcome.statistic,
        p_value = outcome.p_value,
        replicates = outcome.replicates.as_slice(),
        reference = reference,
        bias = outcome.bias,
        null_rss = outcome.null_rss,
        best = outcome.best as f64 + 1.0,
        h = lists(rungs, |rung: &Rung| lists(&rung.model.terms, bandwidths)
            .into()),
        statistics = numbers(rungs, |rung| rung.statistic),
        p_values = numbers(rungs, |rung| rung.p_value),
        weights = numbers(rungs, |rung| rung.weight),
        added_df = numbers(rungs, |rung| rung.added_df),
        rss = numbers(rungs, |rung| rung.rss),
        numerator_trace = numbers(rungs, |rung| rung.numerator_trace),
        denominator_trace = numbers(rungs, |rung| rung.denominator_trace)
    )
    .into()
}

pub fn constants(constants: &KernelConstants) -> Robj {
    list!(
        mu = constants.glr_mean,
        sigma2 = constants.glr_variance,
        nu = constants.lf_mean,
        delta2 = constants.lf_variance
    )
    .into()
}
