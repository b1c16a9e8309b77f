//! The kind of values that a column takes in both tables.

use serde::{Deserialize, Serialize};

use super::distribution::are_whole;
use super::outliers::clamp;
use crate::support::constants::{HANDFUL, SLIGHT, UNBOUNDED};

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct ValueKind {
    pub is_whole: bool,
    pub floor: f64,
    pub ceiling: f64,
    /// Whether the floor, and the ceiling, is the same in both tables, as the zero of an amount is.
    pub shared_ends: [bool; 2],
    /// How far a value may be moved to restore a relation, beside others; 0 if it may not.
    pub spread: f64,
}

impl ValueKind {
    pub const ANY: Self = Self {
        is_whole: false,
        floor: -UNBOUNDED,
        ceiling: UNBOUNDED,
        shared_ends: [false; 2],
        spread: 1.0,
    };

    /// From each side's values.
    pub fn of(sides: &[Vec<f64>; 2]) -> Self {
        let [source, target] = sides.each_ref().map(|side| ValueRange::of(side));
        Self {
            is_whole: sides.iter().all(|side| are_whole(side)),
            floor: source.floor.min(target.floor),
            ceiling: source.ceiling.max(target.ceiling),
            shared_ends: [source.floor == target.floor, source.ceiling == target.ceiling],
            ..Self::ANY
        }
    }

    pub fn is_movable(&self) -> bool {
        self.spread > 0.0
    }

    pub fn nearest(&self, value: f64) -> f64 {
        if !self.is_movable() || value.is_nan() {
            return value;
        }
        if self.is_whole { value.round() } else { value }.max(self.floor).min(self.ceiling)
    }

    pub fn admits(&self, value: f64) -> bool {
        self.is_movable() && self.nearest(value) == value
    }

    /// The value to give a cell that was moved from `start` to `moved`.
    pub fn settle(&self, start: f64, moved: f64) -> f64 {
        let ends = [self.floor, self.ceiling];
        if ends.into_iter().zip(self.shared_ends).any(|(end, is_shared)| is_shared && start == end)
        {
            return start;
        }
        if !self.is_movable() {
            return moved;
        }
        // A value beyond an end shows that the scale goes on.
        let floor = if start < self.floor { -UNBOUNDED } else { self.floor };
        let ceiling = if start > self.ceiling { UNBOUNDED } else { self.ceiling };
        Self { floor, ceiling, ..*self }.nearest(moved)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Grain {
    /// The feature is not matched.
    Free,
    Continuous,
    Whole,
    /// Only the values in the table occur.
    Levels,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct ValueRange {
    pub floor: f64,
    pub ceiling: f64,
    pub grain: Grain,
}

impl ValueRange {
    pub const FREE: Self = Self { floor: -UNBOUNDED, ceiling: UNBOUNDED, grain: Grain::Free };

    /// Of finite values in any order; there must be some.
    pub fn of(values: &[f64]) -> Self {
        let widen = |(low, high): (f64, f64), &value: &f64| {
            (if value < low { value } else { low }, if value > high { value } else { high })
        };
        let ((least, largest), count) =
            (values.iter().fold((values[0], values[0]), widen), values.len());
        // An end that many rows share is a limit of the instrument or of the scale.
        let is_limit = |end: f64| {
            values.iter().filter(|&&value| value == end).count()
                > ((SLIGHT * count as f64) as usize).max(2)
        };
        let floor = if is_limit(least) {
            least
        } else if least >= 0.0 {
            0.0
        } else {
            -UNBOUNDED
        };
        let ceiling = if is_limit(largest) { largest } else { UNBOUNDED };
        let grain = match levels(values) {
            Some(_) => Grain::Levels,
            None if are_whole(values) && count >= HANDFUL => Grain::Whole,
            None => Grain::Continuous,
        };
        Self { floor, ceiling, grain }
    }

    /// As [`Self::of`], for use without a table.
    pub fn without_levels(values: &[f64]) -> Self {
        let range = Self::of(values);
        let is_whole = range.grain != Grain::Continuous && are_whole(values);
        Self { grain: if is_whole { Grain::Whole } else { Grain::Continuous }, ..range }
    }

    pub fn admit(&self, value: f64) -> f64 {
        let value = if self.grain == Grain::Whole { value.round() } else { value };
        clamp(value, self.floor, self.ceiling)
    }
}

/// The distinct values in rising order, if they are few and each is repeated.
pub fn levels(values: &[f64]) -> Option<Vec<f64>> {
    // More than any rating scale has.
    const MOST_LEVELS: usize = 32;
    // With fewer, a measurement could repeat its values by chance.
    const ROWS_A_LEVEL: usize = 4;
    let mut levels = Vec::new();
    for value in values {
        if !levels.contains(value) {
            levels.push(*value);
        }
        if levels.len() > MOST_LEVELS.min(values.len() / ROWS_A_LEVEL) {
            return None;
        }
    }
    levels.sort_unstable_by(f64::total_cmp);
    Some(levels)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_count_stays_whole_and_positive_and_its_zero_stays_put() {
        let counts = |step: usize| (0..200).map(|row| (row % 50 * step) as f64).collect();
        let kind = ValueKind::of(&[counts(1), counts(2)]);
        assert_eq!(
            [(3.0, 7.6), (3.0, -2.0), (0.0, 5.0)].map(|(start, moved)| kind.settle(start, moved)),
            [8.0, 0.0, 0.0]
        );
    }

    #[test]
    fn only_values_that_repeat_are_levels() {
        assert_eq!(levels(&[2.5, 1.0].repeat(4)), Some(vec![1.0, 2.5]));
        assert_eq!(levels(&[2.5, 1.0, 2.5]), None);
    }
}
