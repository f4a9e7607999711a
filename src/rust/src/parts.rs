//! The routines that only data in parts need.

use extendr_api::prelude::*;

use crate::fields::Fields;
use crate::host::run;
use crate::routines::on_sample;
use crate::{memory, write};

use ssbackfit_core::layout::Support;
use ssbackfit_core::sample::{mix, Tally};
use ssbackfit_core::worker::{add_answers, answer_questions};
use ssbackfit_core::Result;

/// The most bins of a tally that a fit keeps.
const KEPT_BINS: usize = 2048;

/// A part's answers to some questions.
pub fn answer(problem: &Fields, request: &Fields, host: &Fields) -> Result<Robj> {
    on_sample(problem, |part, _| {
        let questions = request.bytes("questions")?;
        Ok(write::raws(&run(host, || answer_questions(&questions, part))?).into())
    })
}

/// The sum of some parts' answers to one question.
pub fn add(sums: &Fields, request: &Fields, host: &Fields) -> Result<Robj> {
    let question = request.get("question", Robj::as_raw_slice)?;
    let answers = sums.bytes("answers")?;
    Ok(Raw::from_bytes(&run(host, || add_answers(question, &answers))?).into())
}

/// The tally of values `x`, or of the bins of several tallies.
pub fn tally(values: &Fields, _: &Fields, host: &Fields) -> Result<Robj> {
    Ok(write::tally(
        &match values.optional("x", Fields::numbers)? {
            Some(xs) => run(host, || Ok(Tally::of_values(xs)))?,
            None => Tally::new(values.cells()?),
        },
    ))
}

/// A covariate's tally, with few enough bins to be stored.
pub fn thin(covariate: &Fields, _: &Fields, host: &Fields) -> Result<Robj> {
    let covariate = covariate.covariate(None, true)?;
    Ok(write::tally(&run(host, || {
        Ok(Support::new(covariate, None)?.thinned(KEPT_BINS))
    })?))
}

/// For each row of some columns of doubles or text, a hash of 52 bits.
pub fn hash(table: &Fields, request: &Fields, _: &Fields) -> Result<Robj> {
    let mut hashes = vec![1; request.count("rows")?];
    for column in table.objects("columns")? {
        let mut targets = hashes.iter_mut();
        let mut stir = |word: u64| {
            targets
                .next()
                .into_iter()
                .for_each(|hash| *hash = mix(mix(*hash, word), 1))
        };
        match column.as_str_iter() {
            Some(texts) => texts.for_each(|text| stir(text.bytes().map(u64::from).fold(1, mix))),
            None => (column.as_real_slice().unwrap_or_default().iter())
                .for_each(|x| stir((x + 0.0).to_bits())),
        }
    }
    let values: Vec<f64> = hashes.into_iter().map(|hash| (hash >> 12) as f64).collect();
    Ok(memory::copy(&values, memory::vector(values.len())?))
}
