//! From R lists to the engine's types.

use extendr_api::prelude::*;
use ssbackfit_core::fit::{
    Adjustment, Budget, Confounder, Criterion, Field, Model, Protection, Reading, Request, Scale,
    Settings, Solver, Tested,
};
use ssbackfit_core::hypothesis::{
    Calibration, Form, Hypothesis, Loss, Procedure, Resampling, Statistic,
};
use ssbackfit_core::rows::{
    Cell, Covariate, Data, Dependence, Extent, Grid, Margin, Measure, Reference, Side, Spline,
    Tensor, Warp,
};
use ssbackfit_core::smooth::{Component, Estimator, Kernel, Method};
use ssbackfit_core::terms::{Bandwidth, Term, KINDS};
use ssbackfit_core::Result;

use crate::fields::{damaged, Fields};

/// The engine numbers curves' covariates before tensors, and R mixes them.
pub struct Sources(Vec<usize>);

impl Sources {
    /// An error, with R's position of the covariate at fault.
    pub fn failure(&self, error: &ssbackfit_core::Error) -> Robj {
        let position = self.0.iter().position(|&s| Some(s) == error.covariate());
        crate::write::failure(error, position.map_or(0, |k| k + 1))
    }
}

impl Fields {
    pub fn covariate<'a>(&'a self, by: Option<&'a [f64]>, centred: bool) -> Result<Covariate<'a>> {
        Ok(Covariate {
            x: self.numbers("x")?,
            by,
            centred,
            reference: (self.optional("reference", Self::list)?)
                .map(Self::reference)
                .transpose()?,
            adapt: self.optional("adapt", Self::number)?.unwrap_or(0.0),
            tally: self.optional("tally", Self::tally)?,
        })
    }

    fn reference(&self) -> Result<Reference<'_>> {
        let (x, shares) = (self.numbers("x")?, self.numbers("shares")?);
        let is_sound = x.len() == shares.len() && x.iter().chain(shares).all(|v| v.is_finite());
        (is_sound && !x.is_empty())
            .then_some(Reference { x, shares })
            .ok_or_else(|| damaged("reference"))
    }

    pub fn tensor(&self) -> Result<Tensor<'_>> {
        let by = self.optional("by", Self::numbers)?;
        let margins = self.each("margins", |margin| {
            Ok(match margin.optional("codes", Self::indices)? {
                Some(codes) => Margin::Levels {
                    codes,
                    count: margin.count("count")?,
                },
                None => Margin::Numbers {
                    covariate: margin.covariate(by, true)?,
                    period: margin.optional("period", Self::number)?,
                },
            })
        })?;
        Ok(Tensor {
            margins,
            by,
            centred: self.flag("centred")?,
        })
    }

    pub fn data(&self) -> Result<(Data<'_>, Sources)> {
        let response = self.numbers("response")?;
        let (values, extent) = (self.numbers("columns")?, self.extent()?);
        let columns = match extent {
            Extent::Elsewhere(..) => vec![values; self.count("width")?],
            _ => values.chunks(response.len().max(1)).collect(),
        };
        let all = self.each("covariates", Ok)?;
        let is_tensor = |k: &usize| all[*k].find("margins").is_some();
        let (products, curves): (Vec<usize>, Vec<usize>) = (0..all.len()).partition(is_tensor);
        let mut sources = vec![0; all.len()];
        (curves.iter().chain(&products).enumerate()).for_each(|(source, &k)| sources[k] = source);
        let covariate = |&k: &usize| {
            all[k].covariate(
                all[k].optional("by", Self::numbers)?,
                all[k].flag("centred")?,
            )
        };
        let dependence = match (
            self.optional("serial", Self::list)?,
            self.optional("absorbed", Self::count)?,
        ) {
            (Some(serial), _) => Some(Dependence::Serial {
                previous: serial.indices("previous")?,
                gaps: serial.numbers("gaps")?,
            }),
            (_, Some(position)) => Some(Dependence::Absorbed {
                tensor: products
                    .iter()
                    .position(|k| k + 1 == position)
                    .ok_or_else(|| damaged("absorbed"))?,
            }),
            _ => None,
        };
        let data = Data::new(
            response,
            self.optional("weights", Self::numbers)?,
            columns,
            curves.iter().map(covariate).collect::<Result<_>>()?,
            extent,
        )?;
        let tensors = products
            .iter()
            .map(|&k| all[k].tensor())
            .collect::<Result<_>>()?;
        Ok((data.with(tensors, dependence)?, Sources(sources)))
    }

    pub fn method(&self) -> Result<Method> {
        let kernels = [
            ("gaussian", Kernel::Gaussian),
            ("epanechnikov", Kernel::Epanechnikov),
            ("biweight", Kernel::Biweight),
        ];
        let estimators = [
            ("ssb", Estimator::Simplified),
            ("classical", Estimator::Classical),
        ];
        Ok(Method {
            kernel: self.choice("kernel", &kernels)?,
            estimator: self.choice("estimator", &estimators)?,
        })
    }

    /// NA leaves a bandwidth or a variance free, and Inf keeps only the polynomial.
    fn term(&self, sources: &Sources) -> Result<Term> {
        let list = |name: &str| {
            self.optional(name, Self::numbers)
                .map(Option::unwrap_or_default)
        };
        let count = |name: &str| {
            self.optional(name, Self::count)
                .map(Option::unwrap_or_default)
        };
        let bandwidth = |&h: &f64| match h {
            h if h.is_nan() => Bandwidth::Free,
            f64::INFINITY => Bandwidth::Infinite,
            h => Bandwidth::Fixed(h),
        };
        let source = sources.0.get(self.count("covariate")?.wrapping_sub(1));
        Ok(Term {
            kind: self.choice("kind", &KINDS.map(|kind| (kind.name(), kind)))?,
            covariate: *source.ok_or_else(|| damaged("covariate"))?,
            degree: count("degree")?,
            polynomial: count("polynomial")?.max(count("degree")?),
            bandwidths: list("h")?.iter().map(bandwidth).collect(),
            variances: list("variances")?
                .iter()
                .map(|v| (!v.is_nan()).then_some(*v))
                .collect(),
            effects: count("effects")? as u8,
            is_rough: false,
            uses_reference: true,
        })
    }

    pub fn model(&self, sources: &Sources) -> Result<Model> {
        Ok(Model {
            intercept: self.flag("intercept")?,
            columns: self.indices("columns")?.to_vec(),
            terms: self.each("terms", |term| term.term(sources))?,
            // R's NA is no number to `number()`.
            parameter: self
                .find("parameter")
                .map_or(Some(0.0), |_| self.number("parameter").ok()),
            adjustment: match self.optional("adjustment", Self::list)? {
                Some(own) => own.adjustment(sources)?,
                None => Adjustment::default(),
            },
        })
    }

    /// The inverse of `write::adjustment`, with terms in place of their bandwidths.
    fn adjustment(&self, sources: &Sources) -> Result<Adjustment> {
        let inseparable = self.list("inseparable")?;
        let (columns, terms) = (
            inseparable.indices("columns")?,
            inseparable.indices("terms")?,
        );
        Ok(Adjustment {
            columns: self.indices("columns")?.to_vec(),
            terms: self.each("terms", |term| term.term(sources))?,
            inseparable: columns.iter().copied().zip(terms.iter().copied()).collect(),
        })
    }

    /// For each of a model's terms, how far its bandwidths may be lowered, if at all.
    pub fn confounders(&self) -> Result<Vec<Option<Confounder>>> {
        let confounder = |own: &Self| {
            Ok(Confounder {
                most_df: own.number("most_df")?,
                is_remainder: own.flag("is_remainder")?,
            })
        };
        self.each("terms", |term| {
            term.optional("confounder", Self::list)?
                .map(confounder)
                .transpose()
        })
    }

    pub fn tested(&self, sources: &Sources) -> Result<Tested> {
        Ok(Tested {
            null: self.list("null")?.model(sources)?,
            confounders: self.list("null")?.confounders()?,
            terms: self.each("terms", |term| term.term(sources))?,
            columns: self.indices("columns")?.to_vec(),
        })
    }

    /// What a search needs to know of the errors.
    pub fn noise(&self) -> Result<Request<'_>> {
        Ok(Request {
            distrusts_weights: self.flag("distrusts_weights")?,
            rarity: self.number("rarity")?,
            clusters: self.optional("clusters", Self::indices)?,
            ..Request::by(Criterion::Likelihood)
        })
    }

    /// The budget of each of a model's terms.
    pub fn budgets(&self) -> Result<Vec<Budget>> {
        self.each("terms", |term| {
            Ok(
                match (
                    term.optional("df", Self::number)?,
                    term.optional("most_df", Self::number)?,
                ) {
                    (Some(wanted), _) => Budget::Exactly(wanted),
                    (_, Some(most)) => Budget::AtMost(most),
                    _ => Budget::Any,
                },
            )
        })
    }

    pub fn settings<'a>(
        &'a self,
        method: Method,
        (budgets, confounders): (&'a [Budget], &'a [Option<Confounder>]),
        start: Option<&'a Model>,
    ) -> Result<Settings<'a>> {
        let criteria = [
            ("reml", Criterion::Likelihood),
            ("aicc", Criterion::Aicc),
            (
                "cv",
                Criterion::Folds(self.optional("folds", Self::indices)?.unwrap_or_default()),
            ),
            ("start", Criterion::Start),
        ];
        let scales = [
            ("estimated", Scale::Estimated),
            ("one", Scale::One),
            ("at least one", Scale::AtLeastOne),
        ];
        Ok(Settings {
            method,
            search: Request {
                criterion: self.choice("rule", &criteria)?,
                scale: self.choice("scale", &scales)?,
                gamma: self.number("gamma")?,
                budgets,
                start,
                ..self.noise()?
            },
            protection: (self.list("model")?.optional("owners", Self::indices)?).map(|owners| {
                Protection {
                    owners,
                    confounders,
                }
            }),
            solver: self.choice(
                "solver",
                &[("direct", Solver::Direct), ("backfit", Solver::Backfit)],
            )?,
            tolerance: self.number("tol")?,
            most_iterations: self.count("maxit")?,
        })
    }

    pub fn hypothesis(&self, sources: &Sources) -> Result<Hypothesis> {
        Ok(Hypothesis {
            null: self.list("null")?.model(sources)?,
            full: self.list("full")?.model(sources)?,
            fitted: self.list("full")?.each("terms", |term| {
                Ok(term
                    .optional("fitted", Self::numbers)?
                    .unwrap_or_default()
                    .to_vec())
            })?,
            observed: match self.optional("observed", Self::numbers)? {
                Some(&[numerator, denominator]) => Some((numerator, denominator)),
                _ => None,
            },
        })
    }

    pub fn loss(&self) -> Result<Loss> {
        Ok(match self.number("s") {
            Ok(s) => Loss::Linex {
                s,
                t: self.number("t")?,
            },
            Err(_) => Loss::Host {
                curvature: self.number("curvature")?,
            },
        })
    }

    /// The bootstraps of a test, if it has any.
    pub fn resamplings(&self) -> Result<Vec<Resampling<'_>>> {
        let clusters = self.optional("clusters", Self::indices)?;
        let names = self.get("resamplings", |value| {
            Some(value.as_str_vector().unwrap_or_default())
        })?;
        let read = |name: &str| {
            Ok(match name {
                "wild" => Resampling::Wild { clusters },
                "conditional" => Resampling::Conditional,
                "poisson" => Resampling::Poisson {
                    means: self.numbers("means")?,
                },
                "binomial" => Resampling::Binomial {
                    means: self.numbers("means")?,
                    trials: self.numbers("trials")?,
                },
                _ => return Err(damaged("resamplings")),
            })
        };
        names.into_iter().map(read).collect()
    }

    pub fn procedure<'a>(
        &self,
        method: Method,
        resamplings: &'a [Resampling<'a>],
    ) -> Result<Procedure<'a>> {
        let calibration = match self.get("calibration", Robj::as_str)? {
            "wild" | "conditional" => Calibration::Bootstrap {
                resamplings,
                replicates: self.count("B")?,
                seed: self.number("seed")? as u64,
                may_stop: self.flag("may_stop")?,
            },
            "exact" => Calibration::Exact,
            "asymptotic" => Calibration::Asymptotic,
            "normal" => Calibration::Normal,
            _ => return Err(damaged("calibration")),
        };
        let statistic = match self.get("statistic", Robj::as_str)? {
            "glr" => Statistic::Glr,
            "lf" => Statistic::Lf(self.list("loss")?.loss()?),
            "sb" => Statistic::Backfit,
            _ => return Err(damaged("statistic")),
        };
        let forms = [
            ("standard", Form::Standard),
            ("F", Form::F),
            ("F_leading", Form::Leading),
        ];
        Ok(Procedure {
            method,
            statistic,
            form: self.choice("form", &forms)?,
            calibration,
            known_scale: self.flag("known_scale")?,
        })
    }

    /// Some functions of a fit, and their variables in `rows` rows.
    pub fn reading(&self, rows: usize) -> Result<Reading<'_>> {
        Ok(match self.optional("columns", Self::numbers)? {
            Some(columns) => Reading::Columns(columns.chunks(rows.max(1)).collect()),
            None if self.find("sides").is_some() => Reading::Field {
                field: self.field()?,
                tensor: self.tensor()?,
            },
            None => Reading::Curve {
                component: self.component()?,
                x: self.numbers("x")?,
                by: self.optional("by", Self::numbers)?,
            },
        })
    }

    /// The inverse of `write::field`.
    pub fn field(&self) -> Result<Field> {
        let grid = Grid(self.each("sides", |side| {
            Ok(match side.optional("knots", Self::numbers)? {
                Some(knots) => Side::Spline(Spline::new(
                    knots.to_vec(),
                    side.optional("period", Self::number)?,
                )?),
                None => Side::Levels(side.count("count")?),
            })
        })?);
        let sources = self.matrix("sources", grid.size())?;
        Ok(Field { grid, sources })
    }

    pub fn cells(&self) -> Result<Vec<Cell>> {
        let (lower, upper, rows) = (
            self.numbers("lower")?,
            self.numbers("upper")?,
            self.numbers("rows")?,
        );
        if upper.len() != lower.len() || rows.len() != lower.len() {
            return Err(damaged("rows"));
        }
        let cell = |k: usize| Cell {
            lower: lower[k],
            upper: upper[k],
            rows: rows[k] as usize,
        };
        Ok((0..lower.len()).map(cell).collect())
    }

    /// The inverse of `write::component`.
    pub fn component(&self) -> Result<Component> {
        let nodes = self.numbers("nodes")?;
        let warp = |warp: &Self| -> Result<Warp> {
            Ok(Warp {
                knots: warp.numbers("knots")?.to_vec(),
                places: warp.numbers("places")?.to_vec(),
                slopes: warp.numbers("slopes")?.to_vec(),
            })
        };
        let component = Component {
            measure: Measure {
                origin: self.number("origin")?,
                cells: self.cells()?,
                nodes: nodes.to_vec(),
                roots: self.numbers("roots")?.to_vec(),
                warp: self.optional("warp", Self::list)?.map(warp).transpose()?,
            },
            method: self.method()?,
            bandwidth: self.number("h")?,
            degree: self.count("degree")?,
            sources: self.matrix("sources", nodes.len())?,
            is_basis: self.optional("is_basis", Self::flag)?.unwrap_or(false),
        };
        component.check().map(|()| component)
    }
}
