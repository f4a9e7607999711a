//! Clusters that are the levels of a factor, whose rows may lie in several parts.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{power_sums, Chosen, Rotated, RowReader};
use crate::error::require;
use crate::linalg::Matrix;
use crate::rows::{Additive, Combination, Data, Elsewhere, Part, Question, View};
use crate::thresholds::LEVEL_SUMS;
use crate::{Error, Result};

/// Asks for each level's sums, from which its scores can be corrected for its leverage.
#[derive(Serialize, Deserialize)]
pub struct Levels {
    view: View,
    chosen: Chosen,
    map: Matrix,
    residuals: Combination,
    count: usize,
}

/// One level's [`Rotated::sums`], and the sum and the number of its residuals.
type Level = ((Matrix, Matrix), [f64; 2]);

impl Question for Levels {
    const TAG: u8 = b'l';
    /// With the residuals' [`power_sums`].
    type Answer = (Vec<Level>, [f64; 2]);

    fn answer(&self, part: &Part) -> Result<Self::Answer> {
        let (frame, labels) = (
            &self.view.frame(part.data)?,
            part.clusters.unwrap_or_default(),
        );
        require(
            labels.iter().all(|&label| label < self.count),
            "The clusters do not suit the data.",
        )?;
        let reader = RowReader {
            frame,
            chosen: self.chosen.clone(),
        };
        let (residuals, mut members) = (
            frame.scaled_rows(&self.residuals),
            vec![Vec::new(); self.count],
        );
        (labels.iter().enumerate()).for_each(|(row, &label)| members[label].push(row));
        let level = |rows: &Vec<usize>| match rows.len() {
            0 => Level::default(),
            count => (
                Rotated::sums(&reader, &self.map, rows, &residuals),
                [rows.iter().map(|&row| residuals[row]).sum(), count as f64],
            ),
        };
        Ok((
            members.par_iter().map(level).collect(),
            power_sums(&residuals),
        ))
    }
}

impl Levels {
    /// Each of `count` levels, rotated by `map`, with the sum and the number of its
    /// residuals; and the residuals' [`power_sums`].
    #[allow(clippy::type_complexity)]
    pub fn ask(
        (parts, count): (&Elsewhere, usize),
        reader: &RowReader,
        mut map: Matrix,
        residuals: Combination,
    ) -> Result<(Vec<(Rotated, [f64; 2])>, [f64; 2])> {
        let needed = count * map.nrows() * reader.size();
        if needed > LEVEL_SUMS.get() {
            // Whitening has undone an absorbed effect, and so many levels have little other leverage.
            reader
                .frame
                .data
                .absorbed()
                .ok_or(Error::TooManySums { needed: 2 * needed })?;
            map = Matrix::zeros(0, map.ncols());
        }
        let (view, chosen) = (View::of(reader.frame), reader.chosen.clone());
        let question = Self {
            view,
            chosen,
            map,
            residuals,
            count,
        };
        let (levels, powers) = parts.ask(&question)?;
        let rotate = |((gram, scores), sums): Level| {
            let gram = gram.resize(question.map.nrows(), reader.size(), 0.0);
            (Rotated::of_sums(&question.map, &gram, scores), sums)
        };
        let used = levels.into_par_iter().filter(|level| level.1[1] > 0.0);
        Ok((used.map(rotate).collect(), powers))
    }
}

/// Asks in which cluster each level of each tensor lies.
#[derive(Serialize, Deserialize)]
pub struct Nesting {
    /// Whether a label means the same cluster in every part.
    spans_parts: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Home {
    None,
    /// A part and a label.
    One(u64, usize),
    Several,
}

impl Additive for Home {
    fn add(&mut self, other: Self) {
        *self = match (*self, other) {
            (Self::None, home) | (home, Self::None) => home,
            (a, b) if a == b => a,
            _ => Self::Several,
        }
    }
}

fn homes(data: &Data, part: u64, labels: &[usize]) -> Vec<Vec<Home>> {
    let of_levels = |(codes, count): (&[usize], usize)| {
        let mut homes = vec![Home::None; count];
        (codes.iter().zip(labels))
            .for_each(|(&code, &label)| homes[code].add(Home::One(part, label)));
        homes
    };
    (data.tensors.iter())
        .map(|tensor| tensor.levels().map_or(vec![Home::Several], of_levels))
        .collect()
}

impl Question for Nesting {
    const TAG: u8 = b'n';
    type Answer = Vec<Vec<Home>>;

    fn answer(&self, part: &Part) -> Result<Self::Answer> {
        let index = if self.spans_parts { 0 } else { part.index };
        Ok(homes(part.data, index, part.clusters.unwrap_or_default()))
    }
}

impl Nesting {
    /// For each source, whether it has levels that each lie within one cluster.
    pub fn of(data: &Data, labels: &[usize]) -> Result<Vec<bool>> {
        let homes = match data.elsewhere().filter(|_| !data.tensors.is_empty()) {
            Some(parts) => parts.ask(&Self {
                spans_parts: parts.levels.is_some(),
            })?,
            None => homes(data, 0, labels),
        };
        let tensors = homes.iter().map(|own| !own.contains(&Home::Several));
        Ok(data
            .covariates
            .iter()
            .map(|_| false)
            .chain(tensors)
            .collect())
    }
}
