//! Counts with a model of their own for the zeros: a mixture, or a hurdle.
//!
//! The predictors are the logarithm of the counts' mean, that of the zeros, and for negative binomial
//! counts the logarithm of their size.

use statrs::function::factorial::ln_factorial;
use statrs::function::gamma::digamma;

use super::{logistic, softplus, within_reach, Distributional, Row};
use crate::likelihood::negative_binomial::log_density;
use crate::likelihood::parameters;

#[derive(Clone, Copy, PartialEq)]
pub enum Counts {
    Poisson,
    NegativeBinomial,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Zeros {
    /// The logit of the chance of a zero that no count has made.
    Mixture,
    /// The logit of the chance of a positive count.
    Hurdle,
    /// Its complementary log-log.
    PoissonHurdle,
}

pub struct ExcessZeros(pub &'static str, pub Counts, pub Zeros);

/// mgcv's `ziP()`: a [`Zeros::PoissonHurdle`] whose predictor is a line in the counts' own. The further
/// predictors are its intercept, and the logarithm of its slope above a floor.
pub struct LinkedHurdle;

/// The counts' law. Its scores and information are those of the logarithms of the mean and the size.
struct Count {
    density: f64,
    scores: [f64; 2],
    information: [f64; 2],
    /// The logarithm of the chance of a zero, and its scores.
    zero: f64,
    zero_scores: [f64; 2],
}

/// The information of the logarithm of the `size`, by Fisher's (1941) series in `mean / (mean + size)`.
fn size_information(share: f64, size: f64) -> f64 {
    let (mut term, mut sum, mut count) = (share * size, 0.0, 1.0);
    while count < 100.0 && term > 1e-4 * sum {
        term *= share * count * count / ((count + 1.0) * (size + count));
        (sum, count) = (sum + term, count + 1.0);
    }
    // The rest falls off geometrically, and as a power.
    sum + term * share * count / (size + count * (1.0 - share))
}

/// `size` times the rise of the digamma function from there over `y`, less `size log(1 + y / size)`.
fn digamma_excess(y: f64, size: f64) -> f64 {
    match size > 100.0 {
        true => y / (size + y) * (0.5 + (2.0 * size + y) / (12.0 * size * (size + y))),
        false => size * (digamma(size + y) - digamma(size) - (y / size).ln_1p()),
    }
}

impl Count {
    fn poisson(y: f64, log_mean: f64) -> Self {
        let mean = log_mean.exp();
        Self {
            density: y * log_mean - mean - ln_factorial(y as u64),
            scores: [y - mean, 0.0],
            information: [mean, 0.0],
            zero: -mean,
            zero_scores: [-mean, 0.0],
        }
    }

    fn negative_binomial(y: f64, mean: f64, size: f64) -> Self {
        let (kept, zero) = (size / (size + mean), -size * (mean / size).ln_1p());
        let by_size = |y: f64| {
            let ratio = (y - mean) / (size + mean);
            size * (ratio.ln_1p() - ratio)
        };
        Self {
            density: log_density(y, mean, size),
            scores: [(y - mean) * kept, by_size(y) + digamma_excess(y, size)],
            information: [mean * kept, size_information(mean / (size + mean), size)],
            zero,
            zero_scores: [-mean * kept, by_size(0.0)],
        }
    }
}

/// Writes the scores and the information of the counts' two parameters, which are `plain` plus
/// `outer` times the squares of a zero's scores, and those of the zeros' parameter.
fn write(
    count: &Count,
    scores: [f64; 3],
    [plain, outer]: [f64; 2],
    zeros: [f64; 2],
    row: &mut Row,
) {
    let ([first, second], [information, shared]) = (count.zero_scores, zeros);
    row.set(
        &scores,
        &[
            plain * count.information[0] + outer * first * first,
            shared * first,
            information,
            outer * first * second,
            shared * second,
            plain * count.information[1] + outer * second * second,
        ],
    );
}

fn mixture(y: f64, count: &Count, eta: f64, row: &mut Row) -> f64 {
    let (extra, ordinary) = (logistic(eta), logistic(-eta));
    // The chance that a zero is a count's.
    let counted = logistic(count.zero - eta);
    let gain = -count.zero.exp_m1() * ordinary * logistic(eta - count.zero);
    let (scores, density) = match y > 0.0 {
        true => ([count.scores[0], -extra, count.scores[1]], count.density),
        false => (
            [counted * count.scores[0], gain, counted * count.scores[1]],
            count.zero.max(eta) + softplus(-(count.zero - eta).abs()),
        ),
    };
    let zeros = [extra * gain, extra * counted];
    write(count, scores, [ordinary, -extra * counted], zeros, row);
    density - softplus(eta)
}

/// The logarithm of the chance of what is `seen`, its score, and the information.
fn presence(zeros: Zeros, is_seen: bool, eta: f64) -> [f64; 3] {
    if zeros == Zeros::Hurdle {
        let (sign, chance) = (if is_seen { 1.0 } else { -1.0 }, logistic(eta));
        return [
            -softplus(-sign * eta),
            sign * logistic(-sign * eta),
            chance * logistic(-eta),
        ];
    }
    let rate = eta.clamp(-300.0, 300.0).exp();
    let score = rate / rate.exp_m1();
    match is_seen {
        true => [(-(-rate).exp_m1()).ln(), score, rate * score],
        false => [-rate, -rate, rate * score],
    }
}

/// A zero tells nothing of the counts' law, so the information is that given which rows are positive.
fn hurdle(y: f64, count: &Count, (zeros, eta): (Zeros, f64), row: &mut Row) -> f64 {
    let [density, score, information] = presence(zeros, y > 0.0, eta);
    if y <= 0.0 {
        write(count, [0.0, score, 0.0], [0.0; 2], [information, 0.0], row);
        return density;
    }
    let (positive, odds) = (-count.zero.exp_m1(), (-count.zero).exp_m1().recip());
    let [first, second] = [0, 1].map(|k| count.scores[k] + odds * count.zero_scores[k]);
    let factors = [positive.recip(), -odds / positive];
    write(
        count,
        [first, score, second],
        factors,
        [information, 0.0],
        row,
    );
    density + count.density - positive.ln()
}

impl Distributional for ExcessZeros {
    fn name(&self) -> &'static str {
        self.0
    }

    fn takes(&self, predictors: usize) -> bool {
        predictors == 2 + usize::from(self.1 == Counts::NegativeBinomial)
    }

    fn leading(&self) -> usize {
        2
    }

    fn evaluate(&self, y: f64, eta: &[f64], _: &[f64], row: &mut Row) -> f64 {
        let log_mean = eta[0].max(-super::REACH);
        let count = match self.1 {
            Counts::Poisson => Count::poisson(y, log_mean),
            _ => Count::negative_binomial(y, log_mean.exp(), within_reach(eta[2]).exp()),
        };
        let density = match self.2 {
            Zeros::Mixture => mixture(y, &count, within_reach(eta[1]), row),
            zeros => hurdle(y, &count, (zeros, eta[1]), row),
        };
        row.stop(0, eta[0].min(0.0));
        if self.2 == Zeros::Mixture {
            row.damp(1, eta[1]);
        }
        if self.1 == Counts::NegativeBinomial {
            row.damp(2, eta[2]);
        }
        density
    }
}

impl Distributional for LinkedHurdle {
    fn name(&self) -> &'static str {
        "ziP"
    }

    fn takes(&self, predictors: usize) -> bool {
        predictors == 3
    }

    fn leading(&self) -> usize {
        2
    }

    /// The slope is seen only where the counts' predictor varies.
    fn fits_nulls(&self) -> bool {
        false
    }

    fn evaluate(&self, y: f64, eta: &[f64], constants: &[f64], row: &mut Row) -> f64 {
        let ([floor], free) = (parameters(constants), eta[2].exp());
        let count = Count::poisson(y, eta[0].max(-super::REACH));
        let zeros = (Zeros::PoissonHurdle, eta[1] + (floor + free) * eta[0]);
        let density = hurdle(y, &count, zeros, row);
        row.stop(0, eta[0].min(0.0));
        let (counts, slopes) = (
            [row.scores[0], row.information[0]],
            [floor + free, 1.0, free * eta[0]],
        );
        let (score, information) = (row.scores[1], row.information[2]);
        row.set(&slopes.map(|slope| slope * score), &[0.0; 6]);
        Row::add_outcome(&mut row.information, information, &slopes);
        row.scores[0] += counts[0];
        row.information[0] += counts[1];
        density
    }
}
