//! The LMS method (Cole and Green 1992), and its form with a t (Rigby and Stasinopoulos 2006).
//!
//! `z = ((y / mu)^nu - 1) / (nu sigma)` is normal or t, cut off where `y` would be negative. The
//! predictors are `mu`, `log(sigma)`, `nu`, and the logarithm of the t's degrees of freedom. The
//! information is exact to the first order in `nu sigma`, and leaves out the cut.

use std::f64::consts::SQRT_2;

use statrs::function::beta::beta_reg;
use statrs::function::erf::erfc;
use statrs::function::gamma::{digamma, ln_gamma};

use super::{within_reach, Distributional, Row, HALF_LOG_TAU};
use crate::likelihood::trigamma;

pub struct BoxCoxNormal;
pub struct BoxCoxT;

/// Beyond this many degrees of freedom, series in their inverse keep the digits.
const MANY: f64 = 200.0;

/// A t with `1 / inverse` degrees of freedom, which at zero is normal.
struct Student {
    inverse: f64,
    /// The logarithm of its density at zero, and that's slope in the logarithm of the degrees of freedom.
    constant: f64,
    slope: f64,
    /// The information of that logarithm.
    information: f64,
}

impl Student {
    fn constants(df: f64) -> [f64; 3] {
        let (half, inverse) = (0.5 * df, df.recip());
        if df > MANY {
            return [
                inverse * (inverse * inverse / 24.0 - 0.25) - HALF_LOG_TAU,
                inverse * (0.25 - inverse * inverse / 8.0),
                inverse * inverse * (3.5 - 13.0 * inverse),
            ];
        }
        [
            ln_gamma(half + 0.5) - ln_gamma(half) - 0.5 * half.ln() - HALF_LOG_TAU,
            half * (digamma(half + 0.5) - digamma(half)) - 0.5,
            half * half * (trigamma(half) - trigamma(half + 0.5))
                - half * (df + 5.0) / ((df + 1.0) * (df + 3.0)),
        ]
    }

    /// The log density at `z`, the weight of `z` in its score, and the score of the degrees of freedom.
    fn at(&self, z: f64) -> [f64; 3] {
        let ratio = z * z * self.inverse;
        let shrunk = if ratio > 0.0 {
            ratio.ln_1p() / ratio
        } else {
            1.0
        };
        let weight = (1.0 + self.inverse) / (1.0 + ratio);
        [
            self.constant - 0.5 * (1.0 + self.inverse) * z * z * shrunk,
            weight,
            self.slope + 0.5 * z * z * (weight - shrunk),
        ]
    }

    fn upper_tail(inverse: f64, z: f64) -> f64 {
        match inverse > 1e-7 {
            true => 0.5 * beta_reg(0.5 / inverse, 0.5, (1.0 + z * z * inverse).recip()),
            false => 0.5 * erfc(z / SQRT_2),
        }
    }

    /// The logarithm of the chance of less than `end`, and its slopes in the logarithms of `end` and
    /// of the degrees of freedom.
    fn kept(&self, end: f64) -> [f64; 3] {
        let edge = end * self.at(end)[0].exp();
        if edge.is_nan() || (end > 1.0 && edge < 1e-13) {
            return [0.0; 3];
        }
        let tail = Self::upper_tail(self.inverse, end);
        let by_df = match self.inverse > 1e-7 {
            true => 1e5 * (tail - Self::upper_tail(self.inverse * (-1e-5f64).exp(), end)),
            false => 0.0,
        };
        [(-tail).ln_1p(), edge / (1.0 - tail), by_df / (1.0 - tail)]
    }

    fn evaluate(&self, y: f64, [mu, log_sigma, nu]: [f64; 3], row: &mut Row) -> f64 {
        let (sigma, log_ratio) = (log_sigma.exp(), (y / mu).ln());
        let power = nu * log_ratio;
        // `expm1(x) / x`, and its derivative.
        let (growth, bend) = match power.abs() < 1e-4 {
            true => (1.0 + power * (0.5 + power / 6.0), 0.5 + power / 3.0),
            false => {
                let excess = power.exp_m1();
                (excess / power, (excess + 1.0 - excess / power) / power)
            }
        };
        let z = log_ratio * growth / sigma;
        let [density, weight, by_df] = self.at(z);
        let [kept, by_end, kept_by_df] = self.kept((sigma * nu).abs().recip());
        let (pull, spread) = (weight * z / sigma, weight * z * z - 1.0);
        let scores = [
            (pull + nu * spread) / mu,
            spread + by_end,
            log_ratio * (1.0 - pull * log_ratio * bend)
                + if by_end > 0.0 { by_end / nu } else { 0.0 },
            by_df - kept_by_df,
        ];
        let (inverse, square) = (self.inverse, sigma * sigma);
        let (light, variance) = (
            (1.0 + 3.0 * inverse).recip(),
            (1.0 - 2.0 * inverse).max(1.0 / 3.0).recip(),
        );
        let (location, mixed) = (
            (1.0 + inverse) * light,
            -2.0 * inverse * light / (1.0 + inverse),
        );
        let information = [
            (location / square + 2.0 * nu * nu * light) / (mu * mu),
            2.0 * nu * light / mu,
            2.0 * light,
            (1.0 - 1.5 * location + square * nu * nu * light) / mu,
            square * nu * light,
            square * (variance * (3.75 * location - 2.0)).max(1.0),
            nu * mixed / mu,
            mixed,
            square * nu * mixed,
            self.information,
        ];
        row.set(&scores, &information);
        density + power - y.ln() - log_sigma - kept
    }
}

impl Distributional for BoxCoxNormal {
    fn name(&self) -> &'static str {
        "bccg"
    }

    fn takes(&self, predictors: usize) -> bool {
        predictors == 3
    }

    fn leading(&self) -> usize {
        2
    }

    fn spread_power(&self) -> Option<f64> {
        Some(2.0)
    }

    fn evaluate(&self, y: f64, eta: &[f64], _: &[f64], row: &mut Row) -> f64 {
        let normal = Student {
            inverse: 0.0,
            constant: -HALF_LOG_TAU,
            slope: 0.0,
            information: 0.0,
        };
        normal.evaluate(y, [eta[0], eta[1], eta[2]], row)
    }
}

impl Distributional for BoxCoxT {
    fn name(&self) -> &'static str {
        "bct"
    }

    fn takes(&self, predictors: usize) -> bool {
        predictors == 4
    }

    fn leading(&self) -> usize {
        2
    }

    fn spread_power(&self) -> Option<f64> {
        Some(2.0)
    }

    fn evaluate(&self, y: f64, eta: &[f64], _: &[f64], row: &mut Row) -> f64 {
        if eta[3] < -5.0 {
            return f64::NAN;
        }
        let df = within_reach(eta[3]).exp();
        let [constant, slope, information] = row.remembered([df, 0.0], || Student::constants(df));
        let student = Student {
            inverse: df.recip(),
            constant,
            slope,
            information,
        };
        let density = student.evaluate(y, [eta[0], eta[1], eta[2]], row);
        row.damp(3, eta[3]);
        density
    }
}
