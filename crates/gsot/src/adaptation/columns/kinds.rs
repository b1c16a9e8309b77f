//! The kind of values that a column takes in both tables.

use super::distribution::are_whole;
use super::values::ValueRange;
use crate::adaptation::store::UNBOUNDED;

#[derive(Clone, Copy, Debug)]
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
        if !self.is_movable() {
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
        // A value beyond an end shows that the scale goes on.
        let floor = if start < self.floor { -UNBOUNDED } else { self.floor };
        let ceiling = if start > self.ceiling { UNBOUNDED } else { self.ceiling };
        Self { floor, ceiling, ..*self }.nearest(moved)
    }

    pub fn to_numbers(self) -> [f64; 6] {
        let [low, high] = self.shared_ends.map(f64::from);
        [self.is_whole.into(), self.floor, self.ceiling, low, high, self.spread]
    }

    pub fn from_numbers([whole, floor, ceiling, low, high, spread]: [f64; 6]) -> Self {
        Self { is_whole: whole > 0.0, floor, ceiling, shared_ends: [low > 0.0, high > 0.0], spread }
    }
}
