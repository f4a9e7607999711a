//! A hypothesis, and the procedure that tests it.

use extendr_api::prelude::*;
use ssbackfit_core::hypothesis::{
    Calibration, Form, Hypothesis, Loss, Procedure, Resampling, Statistic,
};
use ssbackfit_core::smooth::Method;
use ssbackfit_core::Result;

use super::Sources;
use crate::fields::{damaged, Fields};

impl Fields {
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
}
