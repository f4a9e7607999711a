//! The rows: a response, its covariates and their dependence.

use ssbackfit_core::rows::{Covariate, Data, Dependence, Extent, Margin, Reference, Tensor};
use ssbackfit_core::Result;

use super::Sources;
use crate::fields::{damaged, Fields};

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
}
