//! Robust facts about one feature in one domain.

use super::distribution::{are_whole, distinct, sorted};
use super::outliers::UNBOUNDED;
use crate::support::selection::order_statistic;

/// The share of the values at either end that may be outliers.
const TAIL: f64 = 0.02;
/// With fewer values, none can be called an outlier.
const FEWEST_TO_JUDGE: usize = 10;

#[derive(Clone, Copy, Debug, Default)]
pub struct Profile {
    /// The values that are not gaps.
    pub count: usize,
    /// The ends of the bulk of the values.
    pub bulk: [f64; 2],
    /// The bulk's length; or where nearly all values are equal, how far the others lie. 0 if unknown.
    pub range: f64,
    pub centre: f64,
    /// The standard deviation, once the tails are pulled in. 0 for a constant, up to rounding.
    pub spread: f64,
    /// Whether all values are whole and none is negative.
    pub is_count: bool,
    pub has_zeros: bool,
}

impl Profile {
    pub fn new(values: impl Iterator<Item = f64>) -> Self {
        let values = sorted(values.filter(|value| value.abs() < 1e140));
        let count = values.len();
        if count == 0 {
            return Self::default();
        }
        let skipped =
            if count < FEWEST_TO_JUDGE { 0 } else { (TAIL * count as f64).ceil() as usize };
        let (low, high) = (values[skipped], values[count - 1 - skipped]);
        let mut range = high - low;
        if range == 0.0 {
            let others: Vec<f64> =
                values.iter().map(|value| (value - low).abs()).filter(|&far| far > 0.0).collect();
            range = if others.len() >= 3 { order_statistic(others, 0.5) } else { 0.0 };
        }
        let margin = if high > low { 0.25 * range } else { range };
        let pulled_in =
            || values.iter().map(|value| (value - low).max(-margin).min(high - low + margin));
        let mean = pulled_in().sum::<f64>() / count as f64;
        let variance = pulled_in().map(|value| (value - mean).powi(2)).sum::<f64>() / count as f64;
        let (kinds, is_whole) = (distinct(&values), are_whole(&values));
        // A few neighbouring values of single precision are also one value, rounded.
        let precision =
            if kinds <= 3 && !is_whole { f64::from(f32::EPSILON) } else { 4.0 * f64::EPSILON };
        let spread = Some(variance.sqrt()).filter(|&spread| spread > precision * low.abs());
        Self {
            count,
            bulk: [low, high],
            range: spread.map_or(0.0, |_| range),
            centre: low + mean,
            spread: spread.unwrap_or(0.0),
            is_count: is_whole && values[0] >= 0.0,
            has_zeros: values[0] == 0.0,
        }
    }

    /// Three ranges beyond the bulk. `usual` stands in for a range that is unknown or less.
    pub fn limits(&self, usual: f64) -> (f64, f64) {
        let range = self.range.max(usual);
        if range == 0.0 || self.count < FEWEST_TO_JUDGE {
            return (-UNBOUNDED, UNBOUNDED);
        }
        (self.bulk[0] - 3.0 * range, self.bulk[1] + 3.0 * range)
    }
}
