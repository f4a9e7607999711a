//! What all the responses share: the columns, the terms' priors and the tests.

use super::prior::Functions;
use super::{Prior, Question};
use crate::dependence::{members, nested_sources};
use crate::design::Model;
use crate::error::require;
use crate::fit::Stored;
use crate::frame::Frame;
use crate::layout::Layout;
use crate::linalg::{cross, extend_orthonormal, Matrix};
use crate::sample::Sample;
use crate::search::Request;
use crate::smooth::Accuracy;
use crate::term::{Bandwidth, Budget, Scope, Term};
use crate::Result;

/// A term's standard deviations over its bandwidths multiply to at most this, unless it is a
/// confounder that needs more. A curve then has about 26 degrees of freedom.
const FINEST: f64 = 17.0;

/// The squared norm that a function may have outside the shared columns.
const UNSPANNED: f64 = 1e-5;

/// The priors that one term may have, from the stiffest on.
pub struct Choices {
    pub priors: Vec<Prior>,
    /// The one that a fit starts from.
    pub first: usize,
    /// Whether its levels lie within the clusters.
    pub is_nested: bool,
}

/// What a null keeps of a term.
pub enum Kept {
    /// A prior that the response chooses, from this one on.
    From(usize),
    Only(Prior),
    Nothing,
}

pub struct Test {
    /// For each of [`Shared::terms`].
    pub null: Vec<Kept>,
    pub alternatives: Vec<Prior>,
}

pub struct Shared<'a> {
    pub sample: &'a Sample<'a>,
    pub request: Request<'a>,
    /// The ones, the parametric columns, and then each smooth term's. Under the prior weights each
    /// has unit norm, and a smooth term's are orthogonal.
    pub columns: Matrix,
    pub gram: Matrix,
    /// The centre and the scale of the ones and of each parametric column.
    pub scaling: Vec<(f64, f64)>,
    /// The intercept, the parametric terms, and then the smooth ones.
    pub terms: Vec<Choices>,
    /// For each smooth term, the functions of each of its priors.
    pub functions: Vec<Vec<Stored>>,
    pub tests: Vec<Test>,
    /// The rows of each cluster, if there are any.
    pub clusters: Vec<Vec<usize>>,
}

/// The product of a term's standard deviations over its bandwidths.
fn fineness(term: &Term, scope: &Scope) -> f64 {
    let scales = scope.layout.scales(term.covariate);
    let own = |(h, scale): (&Bandwidth, &(f64, f64))| {
        h.fixed()
            .map_or(0.0, |h| scale.0 * scope.method.kernel.unit_bandwidth() / h)
    };
    term.bandwidths.iter().zip(&scales).map(own).product()
}

/// The steps of a term's scan, up to the `finest`.
fn scan_of(term: &Term, null: Option<&Term>, scope: &Scope, finest: f64) -> Vec<Term> {
    if !term.has_free_bandwidths() {
        return vec![term.clone()];
    }
    let steps = term.kind.scan(term, null, scope).into_iter().enumerate();
    let kept = steps.take_while(|(k, own)| *k == 0 || fineness(own, scope) <= finest);
    kept.map(|(_, own)| Term {
        is_rough: false,
        ..own
    })
    .collect()
}

/// The steps that a fit chooses among: a scan's and those between them, or else variances.
fn grid_of(term: &Term, scope: &Scope, finest: f64) -> Vec<Term> {
    if term.kind.is_random() {
        return (-8..=12)
            .map(|power| term.clone().with_variance(2f64.powi(power)))
            .collect();
    }
    let steps = scan_of(term, None, scope, finest);
    let between = |pair: &[Term]| {
        pair[1].with_bandwidths(
            |k| match [0, 1].map(|end| pair[end].bandwidths[k].fixed()) {
                [Some(wide), Some(fine)] => Bandwidth::Fixed((wide * fine).sqrt()),
                _ => pair[1].bandwidths[k],
            },
        )
    };
    let later = steps
        .windows(2)
        .flat_map(|pair| [between(pair), pair[1].clone()]);
    steps[..1].iter().cloned().chain(later).collect()
}

/// All that one smooth term is asked to be.
struct Plan<'a> {
    term: &'a Term,
    grid: Vec<Term>,
    /// For each question that tests it: its position, what its null keeps, and its alternatives.
    tested: Vec<(usize, Option<&'a Term>, Vec<Term>)>,
}

impl<'a> Plan<'a> {
    fn new(term: &'a Term, questions: &'a [Question], scope: &Scope) -> Self {
        let nulls = questions
            .iter()
            .filter_map(|own| own.null.term_on(term.covariate));
        let finest = nulls.fold(FINEST, |most, own| (2.0 * fineness(own, scope)).max(most));
        let tested = |(k, own): (usize, &'a Question)| {
            let tested = own
                .term
                .as_ref()
                .filter(|own| own.covariate == term.covariate)?;
            let null = own.null.term_on(term.covariate);
            let rows = own.units.unwrap_or(scope.rows);
            let steps = scan_of(tested, null, &Scope { rows, ..*scope }, FINEST);
            Some((k, null, steps))
        };
        Self {
            term,
            grid: grid_of(term, scope, finest),
            tested: questions.iter().enumerate().filter_map(tested).collect(),
        }
    }

    fn all(&self) -> impl Iterator<Item = &Term> {
        let tested = self
            .tested
            .iter()
            .flat_map(|own| own.1.into_iter().chain(&own.2));
        self.grid.iter().chain(tested)
    }

    /// The positions in its grid that its budget allows, if they have these `degrees` of freedom.
    fn allowed(&self, degrees: &[f64]) -> std::ops::Range<usize> {
        let within = |most: f64| degrees.partition_point(|&own| own <= 1.2 * most).max(1);
        match self.term.budget {
            Budget::Any => 0..degrees.len(),
            Budget::AtMost(most) => 0..within(most),
            Budget::Exactly(wanted) => within(wanted) - 1..within(wanted),
        }
    }
}

impl<'a> Shared<'a> {
    /// For a `model` whose parametric columns belong to the terms with these `owners`.
    pub fn new(
        sample: &'a Sample<'a>,
        (model, owners): (&Model, &[usize]),
        questions: &[Question],
        request: Request<'a>,
    ) -> Result<Self> {
        model.check_whole(sample)?;
        questions
            .iter()
            .try_for_each(|own| own.null.check(sample))?;
        require(
            owners.len() == sample.columns.len() && !sample.is_whitened(),
            "The terms do not match the model.",
        )?;
        let (layout, method) = (&Layout::new(sample)?, request.method);
        let scope = &Scope {
            layout,
            method,
            rows: sample.rows(),
            terms: 1,
        };
        let plans: Vec<Plan> = model
            .terms
            .iter()
            .map(|term| Plan::new(term, questions, scope))
            .collect();
        let every = Model {
            intercept: true,
            ..model.with_terms(plans.iter().flat_map(Plan::all).cloned())
        };
        let frame = Model::compress(&[&every], sample, layout, method, Accuracy::Scan)?;
        let mut shared = Self::parametric(&frame, owners, questions, request);
        let nested = nested_sources(sample)?;
        for plan in &plans {
            shared.add_smooth(
                (&frame, scope),
                model,
                plan,
                questions,
                nested.contains(&plan.term.covariate),
            )?;
        }
        require(
            shared.tests.iter().all(|own| !own.alternatives.is_empty()),
            "A test has no term.",
        )?;
        shared.gram = cross(&shared.columns, &shared.columns);
        for (row, mut values) in shared.columns.row_iter_mut().enumerate() {
            values /= sample.weight(row).sqrt();
        }
        Ok(shared)
    }

    /// With the intercept and the parametric terms. Its columns are still times the roots of the weights.
    fn parametric(
        frame: &Frame<'a>,
        owners: &[usize],
        questions: &[Question],
        request: Request<'a>,
    ) -> Self {
        let (sample, columns) = (frame.sample, &frame.columns[..frame.parametric()]);
        let mut priors = vec![Prior::flat(0, 1)];
        for own in owners.chunk_by(|a, b| a == b) {
            priors.push(Prior::flat(
                priors[priors.len() - 1].columns().end,
                own.len(),
            ));
        }
        let test = |question: &Question| {
            let is_tested =
                |prior: &&Prior| question.columns.contains(&prior.start.wrapping_sub(1));
            Test {
                null: priors
                    .iter()
                    .map(|own| {
                        if is_tested(&own) {
                            Kept::Nothing
                        } else {
                            Kept::From(0)
                        }
                    })
                    .collect(),
                alternatives: priors.iter().filter(is_tested).cloned().collect(),
            }
        };
        Self {
            sample,
            request,
            columns: Matrix::from_fn(sample.rows(), columns.len(), |row, k| {
                columns[k].value(row) * sample.weight(row).sqrt()
            }),
            gram: Matrix::default(),
            scaling: columns.iter().map(|own| (own.centre, own.scale)).collect(),
            tests: questions.iter().map(test).collect(),
            terms: (priors.into_iter())
                .map(|own| Choices {
                    priors: vec![own],
                    first: 0,
                    is_nested: false,
                })
                .collect(),
            functions: Vec::new(),
            clusters: sample
                .clusters
                .map_or(Vec::new(), |own| members(own.labels)),
        }
    }

    fn add_smooth(
        &mut self,
        (frame, scope): (&Frame, &Scope),
        model: &Model,
        plan: &Plan,
        questions: &[Question],
        is_nested: bool,
    ) -> Result<()> {
        let functions = plan
            .all()
            .map(|term| Functions::new(frame, model, term, scope.method));
        let mut functions: Vec<Functions> = functions.collect::<Result<_>>()?;
        let mut priors = self
            .span(&functions, plan.term.kind.is_random())?
            .into_iter();
        functions.truncate(plan.grid.len());
        let degrees: Vec<f64> = functions.iter().map(Functions::degrees).collect();
        let allowed = plan.allowed(&degrees);
        let grid: Vec<Prior> = priors.by_ref().take(degrees.len()).collect();
        // The first that is at least as fine as a term, or else the last.
        let reaching = |wanted: f64| {
            let steps = plan.grid[allowed.clone()].iter();
            (steps
                .take_while(|own| fineness(own, scope) < 0.9 * wanted)
                .count())
            .min(allowed.len() - 1)
        };
        for (k, (test, question)) in self.tests.iter_mut().zip(questions).enumerate() {
            let null = question.null.term_on(plan.term.covariate);
            let Some((_, _, steps)) = plan.tested.iter().find(|own| own.0 == k) else {
                test.null.push(
                    null.map_or(Kept::Nothing, |own| match own.kind.is_random() {
                        true => Kept::From(0),
                        false => Kept::From(reaching(fineness(own, scope))),
                    }),
                );
                continue;
            };
            test.null.push(
                null.and_then(|_| priors.next())
                    .map_or(Kept::Nothing, Kept::Only),
            );
            test.alternatives = priors.by_ref().take(steps.len()).collect();
        }
        // A stiff start can leave a few counts so unlikely that they pass for vast noise, which
        // then keeps the curve stiff.
        let first = if plan.term.kind.is_random() {
            allowed.len() / 2
        } else {
            reaching(8.0)
        };
        self.terms.push(Choices {
            priors: grid[allowed.clone()].to_vec(),
            first,
            is_nested,
        });
        self.functions.push(
            functions
                .drain(allowed)
                .filter_map(|own| own.stored)
                .collect(),
        );
        Ok(())
    }

    /// Adds columns that span some `functions`, and returns those as priors. The stiffest come
    /// first, so that they need the fewest.
    fn span(&mut self, functions: &[Functions], is_random: bool) -> Result<Vec<Prior>> {
        let mut order: Vec<usize> = (0..functions.len()).collect();
        order.sort_by(|&a, &b| functions[a].degrees().total_cmp(&functions[b].degrees()));
        let (rows, start) = self.columns.shape();
        let (mut basis, mut priors) = (
            Matrix::zeros(rows, 0),
            vec![Prior::flat(start, 0); order.len()],
        );
        for k in order {
            let own = &functions[k];
            let counted = own.as_they_count();
            basis = extend_orthonormal(basis, counted.columns(0, own.free).into_owned(), 1e-12);
            basis = extend_orthonormal(basis, counted, UNSPANNED);
            priors[k] = Prior {
                start,
                root: cross(&basis, &own.rows),
                free: own.free,
                is_random,
            };
        }
        crate::limits::check_basis(start + basis.ncols())?;
        crate::limits::reserve(4 * rayon::current_num_threads() * rows * (start + basis.ncols()))?;
        self.columns.extend(basis.iter().copied());
        Ok(priors)
    }
}
