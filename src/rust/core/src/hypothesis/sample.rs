//! The rows' side of the tests on one frame, whether they are at hand or in parts.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::basis::Basis;
use super::laws::Law;
use super::noise::{Drawn, Noise, Sampler, NEARLY_GAUSSIAN};
use super::{wild, Hypothesis, Procedure, Resampling};
use crate::fit::{power_sums, Chosen, Design, Levels, Model, Nesting, RowReader, System};
use crate::linalg::{dot, Matrix};
use crate::rows::{mix, Combination, Data, Frame, Part, Products, Question, View};
use crate::smooth::Accuracy;
use crate::terms::Term;
use crate::thresholds::FEW_UNITS;
use crate::Result;

pub struct Sample<'a> {
    pub frame: &'a Frame<'a>,
    /// The rows that a bootstrap treats singly.
    pub singles: Vec<usize>,
    /// For each source, whether its levels lie within the bootstrap's clusters.
    pub nested: Vec<bool>,
    /// The residuals of a model that holds every null. If a null is true, they tell
    /// the variance of the rows that are not single as well as its own do.
    common: Option<Combination>,
    /// Their values in the rows at hand, and the products of those rows under their squares.
    shared: Option<(Vec<f64>, Products)>,
}

/// What a bootstrap's noise is made from.
#[derive(Serialize, Deserialize)]
pub struct Errors {
    /// The null's, and their mean square.
    pub residuals: Combination,
    pub variance: f64,
    /// From [`wild::absorption`].
    pub absorption: Matrix,
    /// Whether the clusters' signs carry a random term.
    pub has_random: bool,
}

/// The model that has, of each source, the most that any null has.
fn union(hypotheses: &[Hypothesis]) -> Model {
    let mut model = hypotheses[0].null.clone();
    let richness = |term: &Term| {
        (
            term.fixed().is_some(),
            term.effects.count_ones(),
            term.polynomial,
        )
    };
    for Hypothesis { null, .. } in hypotheses {
        model.intercept |= null.intercept;
        model.columns.extend(&null.columns);
        for term in &null.terms {
            match model
                .terms
                .iter_mut()
                .find(|own| own.covariate == term.covariate)
            {
                Some(own) if richness(own) < richness(term) => *own = term.clone(),
                Some(_) => {}
                None => model.terms.push(term.clone()),
            }
        }
    }
    model.columns.sort_unstable();
    model.columns.dedup();
    model
}

/// The products of all but the `singles`, under the squares of these residuals.
fn shared_products(frame: &Frame, mut residuals: Vec<f64>, singles: &[usize]) -> Products {
    singles.iter().for_each(|&row| residuals[row] = 0.0);
    frame.under_squares(residuals)
}

/// The rows' side of a bootstrap. `residuals` are the null's, or else those to resample.
fn noise<'a>(
    basis: &Basis,
    errors: &Errors,
    (residuals, shared): (Vec<f64>, Option<&Products>),
    resampling: Resampling<'a>,
) -> Noise<'a> {
    let Errors {
        absorption,
        has_random,
        ..
    } = errors;
    match resampling {
        Resampling::Wild { clusters: None } => wild::noise(basis, absorption, residuals, shared),
        Resampling::Wild {
            clusters: Some(labels),
        } => wild::cluster_noise(basis, absorption, &residuals, labels, *has_random),
        Resampling::Binomial { means, trials } => {
            Noise::independent(basis, Law::Binomial { means, trials }, 1.0)
        }
        Resampling::Poisson { means } => Noise::independent(basis, Law::Poisson { means }, 1.0),
        Resampling::Conditional => Noise::resampled(basis, residuals),
    }
}

/// The [`Sample::nested`] of a procedure.
pub fn nesting(data: &Data, procedure: &Procedure) -> Result<Vec<bool>> {
    let labels = procedure.resamplings().iter().find_map(|one| match one {
        Resampling::Wild { clusters } => *clusters,
        _ => None,
    });
    labels.map_or(Ok(Vec::new()), |labels| Nesting::of(data, labels))
}

impl<'a> Sample<'a> {
    pub fn new(
        frame: &'a Frame<'a>,
        hypotheses: &[Hypothesis],
        procedure: &Procedure,
        (accuracy, nested): (Accuracy, Vec<bool>),
    ) -> Result<Self> {
        let by_rows = |one: &Resampling| matches!(one, Resampling::Wild { clusters: None });
        let shares = hypotheses.len() > 1
            && frame.data.count() > FEW_UNITS.get()
            && frame.data.dependence.is_none()
            && procedure.resamplings().iter().any(by_rows);
        let residuals = || {
            let model = union(hypotheses);
            let design = Design::new(frame, &[&model], procedure.method, accuracy)?;
            Ok(System::new(&design, &model)?.residuals(&design))
        };
        let (singles, common) = rayon::join(|| frame.single_rows(), || shares.then(residuals));
        let common: Option<Combination> = common.transpose()?;
        let shared = (common.as_ref().filter(|_| frame.data.elsewhere().is_none()))
            .map(|common| frame.scaled_rows(common))
            .map(|rows| (rows.clone(), shared_products(frame, rows, &singles)));
        Ok(Self {
            frame,
            singles,
            nested,
            common,
            shared,
        })
    }

    /// A null's residuals in the rows at hand, and their sum of squares if they are all
    /// its own. The common ones stand in for those that are not single.
    pub fn residuals(&self, null: &Combination, may_share: bool) -> (Vec<f64>, Option<f64>) {
        let Some((common, _)) = self.shared.as_ref().filter(|_| may_share) else {
            let rows = self.frame.scaled_rows(null);
            let squares = self
                .frame
                .data
                .elsewhere()
                .is_none()
                .then(|| dot(&rows, &rows));
            return (rows, squares);
        };
        let mut rows = common.clone();
        (self.singles.iter()).for_each(|&row| rows[row] = self.frame.scaled_row(null, row));
        (rows, None)
    }

    /// A bootstrap's noise, and the power sums of the null's `residuals`, which are
    /// those of the rows at hand. The conditional bootstrap takes the `fuller` model's
    /// instead, with their mean square.
    pub fn sampler(
        &self,
        basis: &Basis,
        (errors, residuals): (Errors, &[f64]),
        fuller: impl FnOnce() -> (Combination, f64),
        (resampling, replicates, seed): (Resampling<'a>, usize, u64),
    ) -> Result<(Sampler<'a>, [f64; 2])> {
        let Some(parts) = self.frame.data.elsewhere() else {
            let own = match resampling {
                Resampling::Conditional => self.frame.scaled_rows(&fuller().0),
                _ => residuals.to_vec(),
            };
            let noise = noise(
                basis,
                &errors,
                (own, self.shared.as_ref().map(|shared| &shared.1)),
                resampling,
            );
            return Ok((noise.into_sampler(), power_sums(residuals)));
        };
        let scheme = match (resampling, parts.levels) {
            // No part can draw from the others' residuals, so their Gaussian limit stands in.
            (Resampling::Conditional, _) => {
                let (size, variance) = (basis.dimension(), fuller().1);
                let rest = Matrix::from_diagonal_element(size, size, variance);
                let total = variance * self.frame.data.count() as f64;
                let noise = Noise::signed(Matrix::zeros(size, 0), Some(rest), total);
                return Ok((noise.into_sampler(), [0.0; 2]));
            }
            (Resampling::Wild { clusters: Some(_) }, Some(count)) => {
                let map = wild::leverage_map(basis, &errors.absorption);
                let (levels, powers) =
                    Levels::ask((parts, count), &basis.reader, map, errors.residuals)?;
                let levels = levels.into_par_iter().map(|level| level.0);
                let noise =
                    wild::signed_clusters(basis, levels, None, powers[0], errors.has_random);
                return Ok((noise.into_sampler(), powers));
            }
            (Resampling::Wild { .. }, _) => Scheme::Wild,
            (Resampling::Binomial { .. }, _) => Scheme::Binomial,
            (Resampling::Poisson { .. }, _) => Scheme::Poisson,
        };
        let (drawn, powers) = parts.ask(&Draws {
            view: View::of(self.frame),
            common: self.common.clone(),
            chosen: basis.reader.chosen.clone(),
            whitening: basis.whitening.clone(),
            errors,
            scheme,
            replicates,
            seed,
        })?;
        Ok((drawn.into_sampler(), powers))
    }
}

#[derive(Serialize, Deserialize)]
enum Scheme {
    Wild,
    Binomial,
    Poisson,
}

/// Asks a part for its share of a bootstrap's noise, and its residuals' power sums.
#[derive(Serialize, Deserialize)]
pub struct Draws {
    view: View,
    common: Option<Combination>,
    chosen: Chosen,
    whitening: Matrix,
    errors: Errors,
    scheme: Scheme,
    replicates: usize,
    seed: u64,
}

impl Draws {
    fn draw(
        &self,
        part: &Part,
        frame: &Frame,
        singles: &[usize],
        shared: Option<&Products>,
    ) -> Result<(Drawn, [f64; 2])> {
        let Part {
            clusters,
            means,
            trials,
            ..
        } = *part;
        let resampling = match self.scheme {
            Scheme::Wild => Resampling::Wild { clusters },
            Scheme::Binomial => Resampling::Binomial { means, trials },
            Scheme::Poisson => Resampling::Poisson { means },
        };
        resampling.check(part.data)?;
        crate::limits::reserve(2 * self.replicates * (self.whitening.nrows() + singles.len()))?;
        let reader = RowReader {
            frame,
            chosen: self.chosen.clone(),
        };
        let basis = Basis::new(reader, self.whitening.clone(), singles);
        let residuals = frame.scaled_rows(&self.errors.residuals);
        let (powers, is_long) = (power_sums(&residuals), part.data.count() > FEW_UNITS.get());
        let negligible = is_long.then_some(NEARLY_GAUSSIAN * self.errors.variance);
        let noise = noise(&basis, &self.errors, (residuals, shared), resampling);
        Ok((
            noise.into_drawn(negligible, mix(self.seed, part.index), self.replicates),
            powers,
        ))
    }
}

impl Question for Draws {
    const TAG: u8 = b'd';
    type Answer = (Drawn, [f64; 2]);

    fn answer(&self, part: &Part) -> Result<Self::Answer> {
        Ok(Self::answer_all(std::slice::from_ref(self), part)?.remove(0))
    }

    fn answer_all(questions: &[Self], part: &Part) -> Result<Vec<Self::Answer>> {
        let mut answers = Vec::new();
        for alike in questions.chunk_by(|a, b| a.view == b.view && a.common == b.common) {
            let frame = alike[0].view.frame(part.data)?;
            let singles = frame.single_rows();
            let shared = (alike[0].common.as_ref())
                .map(|common| shared_products(&frame, frame.scaled_rows(common), &singles));
            for question in alike {
                answers.push(question.draw(part, &frame, &singles, shared.as_ref())?);
            }
        }
        Ok(answers)
    }
}
