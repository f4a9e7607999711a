//! How far the noise in a term's scores exceeds what the model supposes.
//!
//! Sampling weights, clusters and overdispersion all make noise look like
//! signal to a likelihood. A sandwich on a stiff pilot fit measures by how much,
//! and the search then counts the rows as that many times fewer.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::request::{Request, Scale};
use crate::fit::{members, Chosen, Design, Model, RowReader, Slot, System};
use crate::linalg::dot;
use crate::rows::{Combination, Frame, Part, Question, View};
use crate::smooth::{Accuracy, Method};
use crate::Result;

/// Asks for the sum of the squared residuals, and for each term's columns the
/// variance of their scores: under the model, as it is found, and as it is found
/// with the levels of each of the `groups` as clusters.
#[derive(Serialize, Deserialize)]
pub struct Excess {
    view: View,
    residuals: Combination,
    terms: Vec<Chosen>,
    /// Sources that have levels.
    groups: Vec<usize>,
}

/// The shrunk columns of a model's term, if it has any.
pub fn shrunk_columns(design: &Design, slots: &[Slot], index: usize) -> Option<Chosen> {
    let own = slots
        .iter()
        .filter(|slot| slot.shrunk && slot.term == Some(index));
    let columns: Vec<usize> = own.map(|slot| slot.left).collect();
    (!columns.is_empty()).then(|| RowReader::new(design, &columns).chosen)
}

impl Excess {
    pub fn new(
        frame: &Frame,
        residuals: Combination,
        terms: Vec<Chosen>,
        groups: Vec<usize>,
    ) -> Self {
        Self {
            view: View::of(frame),
            residuals,
            terms,
            groups,
        }
    }

    /// For each term, how many times the variance of its scores exceeds that of
    /// independent errors on this `scale`, and at least one.
    pub fn factors(
        &self,
        frame: &Frame,
        clusters: Option<&[usize]>,
        scale: Scale,
    ) -> Result<Vec<f64>> {
        let (squares, variances) = match frame.data.elsewhere() {
            Some(parts) => parts.ask(self)?,
            None => self.measure(frame, clusters),
        };
        let scale = scale.given(squares / frame.data.count() as f64);
        let factor = |own: Vec<f64>| {
            (own[1..].iter()).fold(1.0, |most, found| (found / (own[0] * scale)).max(most))
        };
        Ok(variances.into_iter().map(factor).collect())
    }

    fn measure(&self, frame: &Frame, clusters: Option<&[usize]>) -> (f64, Vec<Vec<f64>>) {
        let (residuals, clusters) = (frame.scaled_rows(&self.residuals), clusters.map(members));
        let squares: Vec<f64> = residuals.iter().map(|e| e * e).collect();
        let groups: Vec<_> = (self.groups.iter())
            .filter_map(|&source| Some(members(frame.data.tensor(source)?.levels()?.0)))
            .collect();
        let of_term = |chosen: &Chosen| {
            let reader = RowReader {
                frame,
                chosen: chosen.clone(),
            };
            let within = |clusters: &Vec<Vec<usize>>| -> f64 {
                let scores = clusters
                    .chunks(1024)
                    .map(|some| reader.sums(&residuals, some));
                scores.map(|scores| scores.norm_squared()).sum()
            };
            let [supposed, by_rows] = reader.squares([&vec![1.0; squares.len()], &squares]);
            let own = [supposed, clusters.as_ref().map_or(by_rows, within)];
            own.into_iter().chain(groups.iter().map(within)).collect()
        };
        (
            dot(&residuals, &residuals),
            self.terms.par_iter().map(of_term).collect(),
        )
    }
}

impl Question for Excess {
    const TAG: u8 = b'e';
    type Answer = (f64, Vec<Vec<f64>>);

    fn answer(&self, part: &Part) -> Result<Self::Answer> {
        Ok(self.measure(&self.view.frame(part.data)?, part.clusters))
    }
}

/// For each term of `pilot`, a factor of at least one. A typical row occurs `repeats` times.
pub fn inflation(
    frame: &Frame,
    pilot: &Model,
    method: Method,
    request: &Request,
    repeats: f64,
) -> Result<Vec<f64>> {
    let is_random = |index: usize| pilot.terms[index].kind.is_random();
    let terms = 0..pilot.terms.len();
    if (request.clusters.is_none() && !request.distrusts_weights) || terms.clone().all(is_random) {
        return Ok(terms
            .map(|index| if is_random(index) { 1.0 } else { repeats })
            .collect());
    }
    let design = Design::new(frame, &[pilot], method, Accuracy::Search)?;
    let (system, count) = (System::new(&design, pilot)?, frame.data.count() as f64);
    let free = count - system.degrees_of_freedom(&design).iter().sum::<f64>();
    let columns = |index: usize| Some((index, shrunk_columns(&design, &system.slots, index)?));
    let (measured, terms): (Vec<_>, _) = terms
        .filter(|&index| !is_random(index) && free >= 10.0)
        .filter_map(columns)
        .unzip();
    let question = Excess::new(frame, system.residuals(&design), terms, Vec::new());
    let mut factors = vec![1.0; pilot.terms.len()];
    let found = question.factors(frame, request.clusters, request.scale)?;
    for (index, factor) in measured.into_iter().zip(found) {
        factors[index] = repeats * factor;
    }
    Ok(factors)
}
