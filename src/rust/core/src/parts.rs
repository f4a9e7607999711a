//! The parts' side of a computation whose rows are elsewhere: questions and answers
//! as bytes, for a host to carry.

use crate::fit::{Excess, Levels, Nesting, Reproduced, Sandwich};
use crate::hypothesis::Draws;
use crate::rows::{decode, encode, Additive, Part, Patterns, Plan, Question, Training};
use crate::{Error, Result};

type Bytes = Vec<u8>;
type Answerer = fn(&[&[u8]], &Part) -> Result<Vec<Bytes>>;

/// A kind of question, behind its tag.
struct Kind {
    tag: u8,
    answer: Answerer,
    add: fn(&[&[u8]]) -> Result<Bytes>,
}

const fn kind<Q: Question>() -> Kind {
    Kind {
        tag: Q::TAG,
        answer: |questions, part| {
            let questions: Vec<Q> = questions
                .iter()
                .map(|bytes| decode(&bytes[1..]))
                .collect::<Result<_>>()?;
            let answers = Q::answer_all(&questions, part)?.into_iter();
            answers.map(|answer| encode(&answer, Vec::new())).collect()
        },
        add: |answers| {
            let mut total: Q::Answer = decode(answers.first().copied().unwrap_or_default())?;
            for answer in &answers[1..] {
                crate::runtime::checkpoint();
                total.add(decode(answer)?);
            }
            encode(&total, Vec::new())
        },
    }
}

const KINDS: [Kind; 9] = [
    kind::<Plan>(),
    kind::<Training>(),
    kind::<Patterns>(),
    kind::<Excess>(),
    kind::<Reproduced>(),
    kind::<Sandwich>(),
    kind::<Levels>(),
    kind::<Nesting>(),
    kind::<Draws>(),
];

// Two kinds with one tag do not compile.
const _: () = {
    let (mut is_taken, mut k) = ([false; 256], 0);
    while k < KINDS.len() {
        assert!(!is_taken[KINDS[k].tag as usize]);
        is_taken[KINDS[k].tag as usize] = true;
        k += 1;
    }
};

fn kind_of(question: &[u8]) -> Result<&'static Kind> {
    (KINDS
        .iter()
        .find(|kind| Some(&kind.tag) == question.first()))
    .ok_or_else(|| Error::Invalid("Every worker needs this version of ssbackfit.".into()))
}

/// A part's answer to each of the questions.
pub fn answer(questions: &[&[u8]], part: &Part) -> Result<Vec<Bytes>> {
    let mut answers = Vec::new();
    for alike in questions.chunk_by(|a, b| a.first() == b.first()) {
        answers.extend((kind_of(alike[0])?.answer)(alike, part)?);
    }
    Ok(answers)
}

/// The sum, in their order, of several parts' answers to a question.
pub fn add(question: &[u8], answers: &[&[u8]]) -> Result<Bytes> {
    (kind_of(question)?.add)(answers)
}
