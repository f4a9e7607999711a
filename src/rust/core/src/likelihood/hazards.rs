//! A Cox model at one linear predictor.
//!
//! With the baseline hazard at its maximum, each row is a Poisson count whose mean is its
//! cumulative hazard. The scores are those counts'. The information is theirs too, less the sum
//! of squares between the means of the risk sets.

use std::sync::Arc;

use super::{Derivatives, RiskSets};
use crate::linalg::{add_scaled, extremes};
use crate::runtime::checkpoint;

/// An early event has next to no expected count, and Newton's method would take it for a vast
/// effect, as would a search. So where the information need not be exact, an event's is at least
/// this share of the rows' mean. That adds at most half its square to the whole.
const LEAST_INFORMATION: f64 = 0.1;

/// One event time. With Efron's ties its risk set shrinks with each event, and the mean of a
/// function there moves in proportion to a number `t`, which is centred over the events.
#[derive(Clone, Copy, Default)]
struct Step {
    /// The events' weight, and their sum of risks.
    mass: f64,
    event_risk: f64,
    /// The hazard for a row that lives through it and for one of its events, and the sums of
    /// those times `t`.
    hazards: [f64; 2],
    tilts: [f64; 2],
    /// What was taken from `t` to centre it, and the events' weighted sum of its squares.
    centre: f64,
    squares: f64,
    /// The hazard before it: within its period, and within its stratum.
    in_period: f64,
    in_stratum: f64,
}

impl Step {
    /// At a risk set with this sum of risks, whose events leave it in `count` equal parts.
    /// Returns their weighted sum of the logarithms of what is left.
    fn settle(&mut self, at_risk: f64, count: usize) -> f64 {
        let (weight, mut logarithms) = (self.mass / count as f64, 0.0);
        for gone in (0..count).map(|k| k as f64 / count as f64) {
            let left = at_risk.max(self.event_risk) - gone * self.event_risk;
            let t = gone / left;
            for (k, hazard) in [weight / left, (1.0 - gone) * weight / left]
                .into_iter()
                .enumerate()
            {
                self.hazards[k] += hazard;
                self.tilts[k] += hazard * t;
            }
            self.centre += t / count as f64;
            self.squares += weight * t * t;
            logarithms += weight * left.ln();
        }
        self.squares = (self.squares - self.mass * self.centre.powi(2)).max(0.0);
        add_scaled(&mut self.tilts, -self.centre, &self.hazards);
        logarithms
    }
}

/// The means of some functions over a period's risk sets.
pub struct PeriodMeans<'a> {
    pub period: usize,
    /// The events' weight, the hazard and the mean.
    pub mass: f64,
    pub hazard: f64,
    pub mean: &'a [f64],
    /// For one time with Efron's ties: the mean's slope in `t`, the events' sum of the squares
    /// of `t`, and that of the hazard times `t`.
    pub slope: Option<(&'a [f64], f64, f64)>,
}

/// Where one end of a row falls in a period, with its sign: the hazard before it there, and the
/// same times `t`.
pub struct Place {
    pub period: usize,
    pub sign: f64,
    pub hazard: f64,
    pub tilt: f64,
}

pub struct Hazards {
    pub sets: Arc<RiskSets>,
    steps: Vec<Step>,
    /// Each row's weight times its relative risk, and its weight if it is an event.
    risks: Vec<f64>,
    pub events: Vec<f64>,
    /// Each row's expected number of events, for a weight of one.
    pub expected: Vec<f64>,
    /// The baseline hazard over its time at risk, and what is added at its exit for
    /// [`LEAST_INFORMATION`].
    pub exposures: Vec<f64>,
    added: Vec<f64>,
    pub log_likelihood: f64,
    /// By how much that exceeds the likelihood of equal risks.
    pub gain: f64,
}

impl Hazards {
    /// For events `y` with prior `weights`, at the linear predictor `eta`.
    pub fn new(sets: &Arc<RiskSets>, y: &[f64], weights: Option<&[f64]>, eta: &[f64]) -> Self {
        checkpoint();
        let weight = |row: usize| weights.map_or(1.0, |own| own[row]);
        let (least, most) = extremes(eta);
        // Only a fit that separates the events comes near these limits.
        let centred = |row: usize| (eta[row] - 0.5 * (least + most)).clamp(-100.0, 100.0);
        let mut hazards = Self {
            sets: Arc::clone(sets),
            steps: vec![Step::default(); sets.times.len()],
            risks: (0..y.len()).map(|k| weight(k) * centred(k).exp()).collect(),
            events: (0..y.len()).map(|k| weight(k) * y[k]).collect(),
            exposures: Vec::new(),
            added: vec![0.0; y.len()],
            expected: Vec::new(),
            log_likelihood: (0..y.len()).map(|k| weight(k) * y[k] * centred(k)).sum(),
            gain: 0.0,
        };
        hazards.sweep(weight);

        let least = match sets.is_exact {
            true => 0.0,
            false => LEAST_INFORMATION * y.iter().sum::<f64>() / y.len() as f64,
        };
        for (row, y) in y.iter().enumerate() {
            let (risk, exposure) = (hazards.risks[row] / weight(row), hazards.exposure(row));
            hazards.added[row] = (y * least / risk - exposure).max(0.0);
            hazards.expected.push(risk * exposure);
            hazards.exposures.push(exposure + hazards.added[row]);
        }
        hazards
    }

    /// Goes back through the risk sets, and then adds up their hazards.
    fn sweep(&mut self, weight: impl Fn(usize) -> f64) {
        let (sets, mut at_risk, mut mass, mut flat) = (&self.sets, 0.0, 0.0, 0.0);
        for (time, step) in self.steps.iter_mut().enumerate().rev() {
            if sets.is_last(time) {
                (at_risk, mass) = (0.0, 0.0);
            }
            for end in sets.ends(time) {
                at_risk += end.sign() * self.risks[end.row];
                mass += end.sign() * weight(end.row);
                if end.is_event {
                    step.mass += weight(end.row);
                    step.event_risk += self.risks[end.row];
                }
            }
            let count = if sets.is_efron {
                sets.times[time].events
            } else {
                1
            };
            flat -= Step {
                event_risk: step.mass,
                ..*step
            }
            .settle(mass, count);
            self.log_likelihood -= step.settle(at_risk, count);
        }
        self.gain = self.log_likelihood - flat;
        for time in (1..self.steps.len()).filter(|&time| !sets.is_last(time - 1)) {
            let before = self.steps[time - 1];
            self.steps[time].in_stratum = before.in_stratum + before.hazards[0];
            if sets.times[time].period == sets.times[time - 1].period {
                self.steps[time].in_period = before.in_period + before.hazards[0];
            }
        }
    }

    /// The event time of a row's entry and of its exit, each with its sign and with which of the
    /// step's hazards applies.
    fn ends(&self, row: usize) -> impl Iterator<Item = (usize, f64, usize)> {
        let [entry, exit] = self.sets.spans[row];
        let own = usize::from(self.events[row] > 0.0);
        let ends = [(entry, -1.0, 0), (exit, 1.0, own)].into_iter();
        ends.filter_map(move |(time, sign, own)| {
            Some((time.filter(|_| entry != exit)? as usize, sign, own))
        })
    }

    fn exposure(&self, row: usize) -> f64 {
        let hazard = |(time, sign, own): (usize, f64, usize)| {
            sign * (self.steps[time].in_stratum + self.steps[time].hazards[own])
        };
        self.ends(row).map(hazard).sum::<f64>().max(0.0)
    }

    /// Those of a row's entry and exit. It has none if it was never at risk of an event.
    pub fn places(&self, row: usize) -> impl Iterator<Item = Place> + '_ {
        self.ends(row).map(move |(time, sign, own)| Place {
            period: self.sets.times[time].period,
            sign,
            hazard: self.steps[time].in_period
                + self.steps[time].hazards[own]
                + own as f64 * self.added[row],
            tilt: self.steps[time].tilts[own],
        })
    }

    /// Those of the rows as Poisson counts. The deviance belongs to no row.
    pub fn derivatives(&self, y: &[f64], weights: Option<&[f64]>) -> Vec<Derivatives> {
        let row = |k: usize| {
            let mean = self.expected[k].max(1e-100);
            let information = self.risks[k] * self.exposures[k] / weights.map_or(1.0, |own| own[k]);
            Derivatives {
                mean,
                variance: mean,
                deviance: 0.0,
                score: y[k] - self.expected[k],
                information,
            }
        };
        (0..y.len()).map(row).collect()
    }

    /// Visits the periods' means of `size` functions, from the last period back. `fill` lists
    /// those that are not zero in a row.
    pub fn for_each_period(
        &self,
        size: usize,
        fill: impl Fn(usize, &mut Vec<(usize, f64)>),
        mut visit: impl FnMut(PeriodMeans),
    ) {
        let (sets, mut entries) = (&self.sets, Vec::new());
        let [mut at_risk, mut mean, mut slope] = [(); 3].map(|()| vec![0.0; size]);
        for (period, ends) in sets.periods.windows(2).enumerate().rev() {
            checkpoint();
            let last = &self.steps[ends[1] - 1];
            let is_tilted = ends[1] - ends[0] == 1 && last.squares > 0.0;
            let (hazard, mut mass) = (last.in_period + last.hazards[0], 0.0);
            if sets.is_last(ends[1] - 1) {
                at_risk.fill(0.0);
            }
            (mean.iter_mut().zip(&at_risk)).for_each(|(mean, sum)| *mean = hazard * sum);
            slope.fill(0.0);
            for time in ends[0]..ends[1] {
                let step = &self.steps[time];
                mass += step.mass;
                for end in sets.ends(time) {
                    let risk = end.sign() * self.risks[end.row];
                    let added = if end.is_event {
                        risk * self.added[end.row]
                    } else {
                        0.0
                    };
                    let exposed =
                        risk * (step.in_period + step.hazards[usize::from(end.is_event)]) + added;
                    mass += added;
                    entries.clear();
                    fill(end.row, &mut entries);
                    for &(k, value) in &entries {
                        at_risk[k] += risk * value;
                        mean[k] += exposed * value;
                    }
                    if is_tilted && end.is_event {
                        entries
                            .iter()
                            .for_each(|&(k, value)| slope[k] -= risk * value);
                    }
                }
            }
            mean.iter_mut().for_each(|mean| *mean /= mass);
            for (slope, mean) in slope.iter_mut().zip(&mean).filter(|_| is_tilted) {
                *slope = (*slope + last.event_risk * mean) / (1.0 + last.event_risk * last.centre);
            }
            let slope = is_tilted.then_some((&slope[..], last.squares, last.tilts[0]));
            visit(PeriodMeans {
                period,
                mass,
                hazard,
                mean: &mean,
                slope,
            });
        }
    }
}
