//! One p-value for all the alternatives of a scan.

use super::Tail;
use crate::statistic::Comparison;

/// The logarithm of the share of `values` at or above each one.
///
/// The largest is given less than its share, by an exponential tail fitted to
/// the next few. Otherwise a huge effect at an alternative of low weight could never
/// outrank the replicates that happen to top the other alternatives. Every value is
/// treated alike, so the data stay exchangeable with the replicates.
fn log_tail_shares(values: &[f64]) -> Vec<f64> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_unstable_by(|&a, &b| values[b].total_cmp(&values[a]));
    let count = values.len() as f64;
    let mut logs = vec![0.0; values.len()];
    let mut rank = 0;
    for ties in order.chunk_by(|&a, &b| values[a] == values[b]) {
        rank += ties.len();
        ties.iter()
            .for_each(|&index| logs[index] = (rank as f64 / count).ln());
    }
    let tail: Vec<f64> = order[1..]
        .iter()
        .take(21)
        .map(|&index| values[index])
        .collect();
    let excess = tail
        .iter()
        .map(|value| value - tail[tail.len() - 1])
        .sum::<f64>();
    if excess > 0.0 && values[order[0]] > tail[0] {
        let scale = excess / (tail.len() - 1) as f64;
        logs[order[0]] = (2.0 / count).ln() - (values[order[0]] - tail[0]) / scale;
    }
    logs
}

/// The evidence of the data and of each replicate: minus the logarithm of the
/// smallest weighted p-value. `statistics` has, for each alternative, the data's value
/// and then the replicates'. Also returns the alternative of the data's evidence.
pub fn evidence(statistics: &[Vec<f64>], weights: &[f64]) -> (Vec<f64>, usize) {
    let total: f64 = weights.iter().sum();
    let mut evidence = vec![f64::NEG_INFINITY; statistics[0].len()];
    let mut best = 0;
    for (alternative, values) in statistics.iter().enumerate() {
        let (logs, bonus) = (log_tail_shares(values), (weights[alternative] / total).ln());
        if bonus - logs[0] > evidence[0] {
            best = alternative;
        }
        for (evidence, log) in evidence.iter_mut().zip(logs) {
            *evidence = evidence.max(bonus - log);
        }
    }
    (evidence, best)
}

/// `(1 + count) / (B + 1)`, where a replicate that ties up to rounding counts.
pub fn bootstrap_p_value(observed: f64, replicates: &[f64]) -> f64 {
    let threshold = observed - 1e-10 * observed.abs();
    let count = replicates
        .iter()
        .filter(|&&value| value >= threshold)
        .count();
    (1 + count) as f64 / (1 + replicates.len()) as f64
}

impl Tail {
    /// From the `replicates` of each alternative's statistic.
    pub(crate) fn among(comparison: &Comparison, replicates: &[Vec<f64>]) -> Self {
        let observed = comparison.statistics();
        let pairs = || observed.iter().zip(replicates);
        let mut all: Vec<Vec<f64>> = pairs()
            .map(|(own, others)| [&[*own], &others[..]].concat())
            .collect();
        let (mut values, best) = match comparison.is_scan {
            true => evidence(&all, &comparison.weights),
            false => (all.swap_remove(0), 0),
        };
        let statistic = values.remove(0);
        Self {
            p_value: bootstrap_p_value(statistic, &values),
            p_values: pairs()
                .map(|(&own, others)| bootstrap_p_value(own, others))
                .collect(),
            replicates: values,
            statistic,
            best,
            ..Self::default()
        }
    }
}
