//! From R lists to the engine's types. Positions count from one in R.

use extendr_api::prelude::*;
use ssbackfit_core::fit::{Bandwidth, Criterion, Model, Settings, Solver, Term};
use ssbackfit_core::hypothesis::{
    Calibration, Form, Hypothesis, Loss, Procedure, Resampling, Statistic,
};
use ssbackfit_core::linalg::Matrix;
use ssbackfit_core::rows::{Cell, Covariate, Data, Measure};
use ssbackfit_core::smooth::{Component, Estimator, Kernel, Method};
use ssbackfit_core::{Error, Result};

/// The fields of a named list, and of the lists within it.
pub struct Fields(Vec<(String, Robj, Option<Fields>)>);

fn damaged(name: &str) -> Error {
    Error::Invalid(format!(
        "The fit is damaged: `{name}` is missing or has the wrong type."
    ))
}

impl Fields {
    pub fn new(object: &Robj) -> Result<Self> {
        let list = object.as_list().ok_or_else(|| damaged("list"))?;
        let field = |(name, value): (&str, Robj)| {
            let nested = Self::new(&value).ok();
            (name.to_owned(), value, nested)
        };
        Ok(Self(list.iter().map(field).collect()))
    }

    fn find(&self, name: &str) -> Option<&(String, Robj, Option<Fields>)> {
        self.0
            .iter()
            .find(|field| field.0 == name && !field.1.is_null())
    }

    fn get<'a, T>(&'a self, name: &str, convert: impl FnOnce(&'a Robj) -> Option<T>) -> Result<T> {
        self.find(name)
            .and_then(|field| convert(&field.1))
            .ok_or_else(|| damaged(name))
    }

    pub fn list(&self, name: &str) -> Result<&Fields> {
        self.find(name)
            .and_then(|field| field.2.as_ref())
            .ok_or_else(|| damaged(name))
    }

    /// Reads each list within the list `name`.
    pub fn each<'a, T>(
        &'a self,
        name: &str,
        read: impl Fn(&'a Fields) -> Result<T>,
    ) -> Result<Vec<T>> {
        (self.list(name)?.0.iter())
            .map(|field| read(field.2.as_ref().ok_or_else(|| damaged(name))?))
            .collect()
    }

    /// Gives `target` the field `name`, if there is one, as an attribute.
    pub fn copy_to(&self, name: &str, target: &mut Robj) -> Result<()> {
        if let Some((_, value, _)) = self.find(name) {
            target.set_attrib(name, value).map_err(|_| damaged(name))?;
        }
        Ok(())
    }

    pub fn function(&self, name: &str) -> Option<Function> {
        self.find(name)?.1.as_function()
    }

    pub fn numbers(&self, name: &str) -> Result<&[f64]> {
        self.get(name, |value| match value.len() {
            0 => Some(&[][..]),
            _ => value.as_real_slice(),
        })
    }

    fn optional_numbers(&self, name: &str) -> Result<Option<&[f64]>> {
        self.find(name).map(|_| self.numbers(name)).transpose()
    }

    pub fn number(&self, name: &str) -> Result<f64> {
        self.get(name, |value| {
            value.as_real().or(value.as_integer().map(f64::from))
        })
    }

    pub fn count(&self, name: &str) -> Result<usize> {
        let number = self.number(name)?;
        (number >= 0.0)
            .then_some(number as usize)
            .ok_or_else(|| damaged(name))
    }

    pub fn flag(&self, name: &str) -> Result<bool> {
        self.get(name, Robj::as_bool)
    }

    fn choice<T: Copy>(&self, name: &str, options: &[(&str, T)]) -> Result<T> {
        self.get(name, |value| {
            let chosen = options
                .iter()
                .find(|option| Some(option.0) == value.as_str());
            chosen.map(|option| option.1)
        })
    }

    fn indices(&self, name: &str) -> Result<Vec<usize>> {
        let index = |&position: &i32| usize::try_from(position).ok()?.checked_sub(1);
        self.get(name, |value| match value.len() {
            0 => Some(Vec::new()),
            _ => value.as_integer_slice()?.iter().map(index).collect(),
        })
    }

    pub fn optional_indices(&self, name: &str) -> Result<Option<Vec<usize>>> {
        self.find(name).map(|_| self.indices(name)).transpose()
    }

    pub fn data(&self) -> Result<Data<'_>> {
        let response = self.numbers("response")?;
        let columns = self.numbers("columns")?.chunks(response.len().max(1));
        let covariates = self.each("covariates", |covariate| {
            Ok(Covariate {
                x: covariate.numbers("x")?,
                by: covariate.optional_numbers("by")?,
                centred: covariate.flag("centred")?,
            })
        })?;
        Data::new(
            response,
            self.optional_numbers("weights")?,
            columns.collect(),
            covariates,
        )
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

    /// In `h`, NA leaves a bandwidth free and Inf keeps only the polynomial.
    fn term(&self) -> Result<Term> {
        Ok(Term {
            covariate: self.count("covariate")?.wrapping_sub(1),
            degree: self.count("degree")?,
            polynomial: self.count("polynomial")?,
            bandwidth: match *self.numbers("h")?.first().ok_or_else(|| damaged("h"))? {
                h if h.is_nan() => Bandwidth::Free,
                f64::INFINITY => Bandwidth::Infinite,
                h => Bandwidth::Fixed(h),
            },
        })
    }

    pub fn model(&self) -> Result<Model> {
        Ok(Model {
            intercept: self.flag("intercept")?,
            columns: self.indices("columns")?,
            terms: self.each("terms", Self::term)?,
        })
    }

    pub fn settings<'a>(&self, method: Method, folds: Option<&'a [usize]>) -> Result<Settings<'a>> {
        Ok(Settings {
            method,
            criterion: match folds {
                Some(folds) => Criterion::Folds(folds),
                None if self.flag("known_scale")? => Criterion::AiccKnownScale,
                None => Criterion::Aicc,
            },
            solver: self.choice(
                "solver",
                &[("direct", Solver::Direct), ("backfit", Solver::Backfit)],
            )?,
            tolerance: self.number("tol")?,
            most_iterations: self.count("maxit")?,
        })
    }

    pub fn hypothesis(&self) -> Result<Hypothesis> {
        Ok(Hypothesis {
            null: self.list("null")?.model()?,
            full: self.list("full")?.model()?,
            observed: match self.optional_numbers("observed")? {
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

    pub fn procedure<'a>(
        &'a self,
        method: Method,
        clusters: Option<&'a [usize]>,
    ) -> Result<Procedure<'a>> {
        let bootstrap = |resampling: Resampling<'a>| -> Result<Calibration<'a>> {
            Ok(Calibration::Bootstrap {
                resampling,
                replicates: self.count("B")?,
                seed: self.number("seed")? as u64,
            })
        };
        let calibration = match self.get("calibration", Robj::as_str)? {
            "wild" => bootstrap(Resampling::Wild { clusters })?,
            "conditional" => bootstrap(Resampling::Conditional)?,
            "poisson" => bootstrap(Resampling::Poisson {
                means: self.numbers("means")?,
            })?,
            "binomial" => bootstrap(Resampling::Binomial {
                means: self.numbers("means")?,
                trials: self.numbers("trials")?,
            })?,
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

    /// The inverse of `write::component`.
    pub fn component(&self) -> Result<Component> {
        let (lower, upper, rows) = (
            self.numbers("lower")?,
            self.numbers("upper")?,
            self.numbers("rows")?,
        );
        let (nodes, sources) = (self.numbers("nodes")?, self.numbers("sources")?);
        if nodes.is_empty() || sources.len() % nodes.len() != 0 {
            return Err(damaged("sources"));
        }
        if upper.len() != lower.len() || rows.len() != lower.len() {
            return Err(damaged("rows"));
        }
        let cell = |k: usize| Cell {
            lower: lower[k],
            upper: upper[k],
            rows: rows[k] as usize,
        };
        let component = Component {
            measure: Measure {
                origin: self.number("origin")?,
                cells: (0..lower.len()).map(cell).collect(),
                nodes: nodes.to_vec(),
                roots: self.numbers("roots")?.to_vec(),
            },
            method: self.method()?,
            bandwidth: self.number("h")?,
            degree: self.count("degree")?,
            sources: Matrix::from_column_slice(nodes.len(), sources.len() / nodes.len(), sources),
        };
        component.check().map(|()| component)
    }
}
