//! Rows that are not at hand, and the questions that their parts answer.
//!
//! A computation that needs a sum looks for it among the answers so far. If it is
//! not there, the question is noted and the computation fails as [`Error::Pending`].
//! The host has every part answer, adds the answers up, and runs the computation
//! again. So the engine never waits, and knows nothing of how the parts are reached.

use std::sync::{Mutex, PoisonError};

use serde::de::DeserializeOwned;
use serde::Serialize;

use super::Data;
use crate::{Error, Result};

/// The sample that lies in the parts.
pub struct Elsewhere<'a> {
    /// The number of levels, if the clusters are the levels of a factor and so may
    /// span parts. Other clusters lie within one.
    pub levels: Option<usize>,
    /// Each question so far, with the sum of its answers.
    known: Vec<(&'a [u8], &'a [u8])>,
    pending: Mutex<Vec<Vec<u8>>>,
}

/// One part's rows, with what a question may need of them besides.
pub struct Part<'a> {
    pub data: &'a Data<'a>,
    /// Its place among the parts.
    pub index: u64,
    pub clusters: Option<&'a [usize]>,
    /// These are empty unless there are folds, or counts to draw.
    pub folds: &'a [usize],
    pub means: &'a [f64],
    pub trials: &'a [f64],
}

/// A result for some rows, to which that of further rows can be added.
pub trait Additive: Serialize + DeserializeOwned {
    fn add(&mut self, other: Self);
}

pub trait Question: Serialize + DeserializeOwned {
    /// Its first byte, which tells the kinds apart.
    const TAG: u8;
    type Answer: Additive;

    fn answer(&self, part: &Part) -> Result<Self::Answer>;

    /// Questions of one kind may share their work.
    fn answer_all(questions: &[Self], part: &Part) -> Result<Vec<Self::Answer>> {
        questions.iter().map(|one| one.answer(part)).collect()
    }
}

fn garbled(cause: impl std::fmt::Display) -> Error {
    Error::Invalid(format!(
        "A message about a part cannot be read ({cause}). Check the connection to the workers, and \
         that each has this version of ssbackfit."
    ))
}

/// `value` as bytes, after those of `start` and before their checksum.
pub fn encode(value: &impl Serialize, start: Vec<u8>) -> Result<Vec<u8>> {
    let first = start.len();
    let mut bytes = postcard::to_extend(value, start).map_err(garbled)?;
    bytes.extend(crc32fast::hash(&bytes[first..]).to_le_bytes());
    Ok(bytes)
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let (bytes, _) = (bytes.split_last_chunk())
        .filter(|(bytes, sum)| crc32fast::hash(bytes).to_le_bytes() == **sum)
        .ok_or_else(|| garbled("it did not arrive whole"))?;
    postcard::from_bytes(bytes).map_err(garbled)
}

impl<'a> Elsewhere<'a> {
    pub fn new(levels: Option<usize>, known: Vec<(&'a [u8], &'a [u8])>) -> Self {
        let pending = Mutex::default();
        Self {
            levels,
            known,
            pending,
        }
    }

    /// The sum of the parts' answers, if they have given them.
    pub fn ask<Q: Question>(&self, question: &Q) -> Result<Q::Answer> {
        let bytes = encode(question, vec![Q::TAG])?;
        if let Some((_, answer)) = self.known.iter().find(|known| known.0 == bytes) {
            return decode(answer);
        }
        (self.pending.lock().unwrap_or_else(PoisonError::into_inner)).push(bytes);
        Err(Error::Pending)
    }

    /// The questions of one kind that have been answered, oldest first.
    pub fn answered<Q: Question>(&self) -> impl Iterator<Item = Q> + use<'_, 'a, Q> {
        (self.known.iter())
            .filter_map(|(question, _)| decode(question.strip_prefix(&[Q::TAG])?).ok())
    }

    /// The questions that wait for an answer, in an order that no thread decides.
    pub fn pending(&self) -> Vec<Vec<u8>> {
        let mut pending =
            std::mem::take(&mut *self.pending.lock().unwrap_or_else(PoisonError::into_inner));
        pending.sort_unstable();
        pending.dedup();
        pending
    }
}

impl Additive for f64 {
    fn add(&mut self, other: Self) {
        *self += other;
    }
}

/// An empty one counts as zeros.
impl Additive for crate::linalg::Matrix {
    fn add(&mut self, other: Self) {
        match self.is_empty() {
            true => *self = other,
            false => crate::linalg::add_scaled(self.as_mut_slice(), 1.0, other.as_slice()),
        }
    }
}

/// Item by item. A shorter one counts as padded with zeros.
impl<T: Additive> Additive for Vec<T> {
    fn add(&mut self, mut other: Self) {
        let beyond = other.split_off(self.len().min(other.len()));
        self.iter_mut()
            .zip(other)
            .for_each(|(own, other)| own.add(other));
        self.extend(beyond);
    }
}

impl<T: Additive, const N: usize> Additive for [T; N]
where
    [T; N]: Serialize + DeserializeOwned,
{
    fn add(&mut self, other: Self) {
        self.iter_mut()
            .zip(other)
            .for_each(|(own, other)| own.add(other));
    }
}

impl<A: Additive, B: Additive> Additive for (A, B) {
    fn add(&mut self, other: Self) {
        self.0.add(other.0);
        self.1.add(other.1);
    }
}
