//! A model, and the settings by which it is fitted.

use ssbackfit_core::fit::{
    Adjustment, Budget, Confounder, Criterion, Model, Protection, Request, Scale, Settings, Solver,
    Tested,
};
use ssbackfit_core::smooth::{Estimator, Kernel, Method};
use ssbackfit_core::terms::{Bandwidth, Term, KINDS};
use ssbackfit_core::Result;

use super::Sources;
use crate::fields::{damaged, Fields};

impl Fields {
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
}
