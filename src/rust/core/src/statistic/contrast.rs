//! The statistics that compare the null fit with one fuller fit.

use super::{
    backfit_form, leading_forms, Form, Forms, Null, Projected, ResidualMaker, Space, Statistic,
    TestStatistic,
};
use crate::design::{Model, System};
use crate::linalg::{column, column_mut, cross, dot, leading_product, product, Matrix};
use crate::Result;

/// One fuller model, ready to be compared with the null.
pub struct Contrast<'a> {
    space: &'a Space<'a>,
    null: &'a Null<'a>,
    test: TestStatistic,
    pub model: &'a Model,
    pub system: System,
    pub residual_maker: ResidualMaker,
    /// The forms of the statistics that are not computed from residuals.
    forms: Option<Forms>,
    /// tr(C) for the GLR statistic, and tr(E'E) for the LF statistic.
    pub numerator_trace: f64,
    /// tr(D).
    pub denominator_trace: f64,
    /// tr(E'E), whatever the statistic.
    pub separation: f64,
}

fn quadratic(matrix: &Matrix, vectors: &Matrix) -> Vec<f64> {
    let images = product(matrix, vectors);
    (0..vectors.ncols())
        .map(|j| dot(column(vectors, j), column(&images, j)))
        .collect()
}

/// For each column of a fuller model's `residuals`, which become the differences from those of
/// the `null`: the numerator of a statistic, and their sum of squares. Beyond their rows, both
/// models leave the coordinates as they are.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn squares_and_changes(
    residuals: &mut Matrix,
    null: &Matrix,
    is_loss: bool,
) -> (Vec<f64>, Vec<f64>) {
    let (mut numerators, mut inside) = (Vec::new(), Vec::new());
    for j in 0..residuals.ncols() {
        let (null, beyond) = column(null, j).split_at(residuals.nrows());
        let own = column_mut(residuals, j);
        let squares = dot(own, own);
        inside.push(squares + dot(beyond, beyond));
        own.iter_mut()
            .zip(null)
            .for_each(|(own, null)| *own = null - *own);
        numerators.push(if is_loss {
            dot(own, own)
        } else {
            dot(null, null) - squares
        });
    }
    (numerators, inside)
}

impl<'a> Contrast<'a> {
    pub fn new(
        space: &'a Space<'a>,
        null: &'a Null<'a>,
        model: &'a Model,
        test: TestStatistic,
    ) -> Result<Self> {
        let system = System::new(space.design, model)?;
        let residual_maker = space.residual_maker(&system, Some(&null.residual_maker));
        let own = &residual_maker.block;
        let separation = (null.residual_maker.padded(own.nrows()) - own).norm_squared();
        let forms = match (test.statistic, test.form) {
            (Statistic::Backfit, _) => Some(Forms {
                numerator: backfit_form(space, null.model, model, &system),
                denominator: cross(&residual_maker.whole(), &residual_maker.whole()),
            }),
            (statistic, Form::Leading) => {
                Some(leading_forms(space, null, model, &system, statistic))
            }
            _ => None,
        };
        let inside = residual_maker.norm_squared();
        let (numerator_trace, inside) = match (&forms, test.statistic) {
            (Some(forms), _) => (forms.numerator.trace(), forms.denominator.trace()),
            (None, Statistic::Glr) => (null.residual_maker.norm_squared() - inside, inside),
            (None, _) => (separation, inside),
        };
        Ok(Self {
            space,
            null,
            test,
            model,
            system,
            residual_maker,
            forms,
            numerator_trace,
            denominator_trace: inside + space.codimension(),
            separation,
        })
    }

    /// The trace of the fuller model's hat matrix.
    pub fn degrees_of_freedom(&self) -> f64 {
        self.residual_maker.degrees_of_freedom()
    }

    pub fn residual_df(&self) -> f64 {
        self.space.rows() as f64 - self.degrees_of_freedom()
    }

    pub fn forms(&self) -> Forms {
        self.forms.clone().unwrap_or_else(|| {
            let null = &self.null.residual_maker.whole();
            let full = &self.residual_maker.whole();
            let denominator = cross(full, full);
            let numerator = match self.test.statistic {
                Statistic::Glr => cross(null, null) - &denominator,
                _ => cross(&(null - full), &(null - full)),
            };
            Forms {
                numerator,
                denominator,
            }
        })
    }

    /// The residual sum of squares of the fuller model, for the first response.
    pub fn rss(&self, responses: &Projected) -> f64 {
        self.residual_maker
            .apply(&responses.coordinates)
            .norm_squared()
            + responses.outside[0]
    }

    /// Each response's numerator and denominator. A loss is divided by its
    /// curvature, so that its numerator is near the quadratic form in E'E.
    pub fn ratios(&self, responses: &Projected) -> Vec<(f64, f64)> {
        let (numerators, inside) = match &self.forms {
            Some(forms) => (
                quadratic(&forms.numerator, &responses.coordinates),
                quadratic(&forms.denominator, &responses.coordinates),
            ),
            // Residuals are formed first: a form would square the large part of
            // the response that both models fit, and lose small errors in it.
            None => {
                let mut residuals =
                    leading_product(&self.residual_maker.block, &responses.coordinates);
                let is_loss = matches!(self.test.statistic, Statistic::Lf(_));
                let (mut numerators, inside) =
                    squares_and_changes(&mut residuals, &responses.null_residuals, is_loss);
                if let Statistic::Lf(loss) = self.test.statistic {
                    if !loss.is_quadratic() {
                        let differences = residuals.resize_vertically(self.space.dimension(), 0.0);
                        let totals = loss.total(self.space, &differences).into_iter();
                        numerators = totals.map(|total| total / loss.curvature()).collect();
                    }
                }
                (numerators, inside)
            }
        };
        let denominators = inside.iter().zip(&responses.outside).map(|(a, b)| a + b);
        numerators.into_iter().zip(denominators).collect()
    }

    /// The statistic with this numerator and denominator.
    pub fn statistic(&self, (numerator, denominator): (f64, f64)) -> f64 {
        let rows = self.space.rows() as f64;
        let known_scale = self.test.known_scale;
        let ratio = numerator / denominator;
        match (self.test.statistic, self.test.form) {
            (Statistic::Backfit, _) => numerator,
            (_, Form::F | Form::Leading) if known_scale => numerator / self.numerator_trace,
            (_, Form::F | Form::Leading) => ratio * self.denominator_trace / self.numerator_trace,
            (Statistic::Glr, _) if known_scale => 0.5 * numerator,
            (Statistic::Glr, _) => 0.5 * rows * ratio.max(f64::EPSILON - 1.0).ln_1p(),
            (Statistic::Lf(loss), _) if known_scale => loss.curvature() * numerator,
            (Statistic::Lf(loss), _) => loss.curvature() * rows * ratio,
        }
    }

    /// The statistic of each response.
    pub fn statistics(&self, responses: &Projected) -> Vec<f64> {
        self.ratios(responses)
            .into_iter()
            .map(|ratio| self.statistic(ratio))
            .collect()
    }
}
