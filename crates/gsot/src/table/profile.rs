//! Robust facts about one feature in one domain.

use super::distribution::{are_whole, distinct, sorted};
use super::tails;
use crate::geometry::summary::CONSTANT;
use crate::support::constants::{FEW_ROWS, LARGEST, UNBOUNDED};
use crate::support::selection::order_statistic;

/// The share of the values at either end that may be outliers.
const TAIL: f64 = 0.02;
/// How far beyond the bulk values are pulled in to, in its lengths. A normal column loses next to nothing.
const MARGIN: f64 = 0.25;
/// The same for an outlier. Skewed columns have ordinary values far out.
const FENCE: f64 = 3.0;
/// So many values are the fewest that are a pattern, and the most that one value can be rounded to.
pub const SEVERAL: usize = 3;

#[derive(Clone, Copy, Debug, Default)]
pub struct Profile {
    /// The values that are not gaps.
    pub count: usize,
    /// The ends of the bulk of the values.
    pub bulk: [f64; 2],
    /// The bulk's length; or where most values are equal, how far the others lie. 0 if unknown.
    pub range: f64,
    pub centre: f64,
    /// The standard deviation, once the tails are pulled in. 0 for a constant, up to rounding.
    pub spread: f64,
    /// Whether all values are whole and none is negative.
    pub is_count: bool,
    pub has_zeros: bool,
    /// See [`tails::growth`].
    pub growth: f64,
}

impl Profile {
    pub fn new(values: impl Iterator<Item = f64>) -> Self {
        Self::of(values, true)
    }

    /// A stated problem is scaled by its plain bulk, and not `by_ranks`.
    pub fn of(values: impl Iterator<Item = f64>, by_ranks: bool) -> Self {
        let values = sorted(values.filter(|value| value.abs() < LARGEST));
        let count = values.len();
        if count == 0 {
            return Self { growth: 1.0, ..Self::default() };
        }
        let others = tails::distances(&values);
        let growth = if by_ranks { tails::growth(&others) } else { 1.0 };
        let tame = if by_ranks { tails::without_wild(&values, growth) } else { &values[..] };
        let skipped = if count < FEW_ROWS { 0 } else { (TAIL * count as f64).ceil() as usize };
        let (low, high) =
            (values[skipped].max(tame[0]), values[count - 1 - skipped].min(tame[tame.len() - 1]));
        // If a few rows in a hundred differ from the rest, chance puts the bulk's end among them or not.
        let is_sparse = (by_ranks || high == low) && others.len() >= SEVERAL;
        let usual = if is_sparse { order_statistic(others.iter().copied(), 0.5) } else { 0.0 };
        let (range, margin) =
            (usual.max(high - low), (usual - (high - low)).max(MARGIN * (high - low)));
        let pulled_in =
            || values.iter().map(|value| (value - low).max(-margin).min(high - low + margin));
        let mean = pulled_in().sum::<f64>() / count as f64;
        let variance = pulled_in().map(|value| (value - mean).powi(2)).sum::<f64>() / count as f64;
        let (kinds, is_whole) = (distinct(&values), are_whole(&values));
        // A few neighbouring values of single precision are also one value, rounded.
        let precision =
            if kinds <= SEVERAL && !is_whole { f64::from(f32::EPSILON) } else { CONSTANT };
        let spread = Some(variance.sqrt()).filter(|&spread| spread > precision * low.abs());
        Self {
            count,
            bulk: [low, high],
            range: spread.map_or(0.0, |_| range),
            centre: low + mean,
            spread: spread.unwrap_or(0.0),
            is_count: is_whole && values[0] >= 0.0,
            has_zeros: values[0] == 0.0,
            growth,
        }
    }

    /// Beyond these, a value is an outlier. `usual` stands in for a range that is unknown or less.
    pub fn limits(&self, usual: f64) -> (f64, f64) {
        let range = self.range.max(usual);
        if range == 0.0 || self.count < FEW_ROWS {
            return (-UNBOUNDED, UNBOUNDED);
        }
        (self.bulk[0] - FENCE * range, self.bulk[1] + FENCE * range)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::hashing::normal;

    #[test]
    fn wild_cells_change_neither_the_centre_nor_the_spread_much() {
        for every in [100, 14] {
            let mut random = fastrand::Rng::with_seed(0);
            let value =
                |row| if row % every == 0 { -9999.0 } else { 5.0 + 2.0 * normal(&mut random) };
            let profile = Profile::new((0..2_000).map(value));
            assert!(
                (profile.centre - 5.0).abs() < 1.0 && (1.8..4.0).contains(&profile.spread),
                "{profile:?}"
            );
            assert!(profile.limits(0.0).0 > -100.0);
        }
    }

    #[test]
    fn rounding_is_no_spread() {
        assert_eq!(Profile::new([0.3, 0.1 + 0.2].repeat(20).into_iter()).spread, 0.0);
    }
}
