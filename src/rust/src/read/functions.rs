//! The curves and surfaces that a fit has stored.

use ssbackfit_core::fit::{Field, Reading};
use ssbackfit_core::rows::{Cell, Grid, Measure, Side, Spline, Warp};
use ssbackfit_core::smooth::Component;
use ssbackfit_core::Result;

use crate::fields::{damaged, Fields};

impl Fields {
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
