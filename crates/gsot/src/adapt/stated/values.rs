//! Giving each feature that a stated problem has moved the target's distribution, rank for rank.

use ndarray::{Array2, aview1};
use serde::{Deserialize, Serialize};

use crate::geometry::columns::{change_columns, map_columns};
use crate::geometry::points::point;
use crate::map::curves::{knots_below, look_up};
use crate::support::selection::{pick, spread_over};
use crate::table::distribution::{Distribution, Weighted};
use crate::table::kinds::{Grain, ValueRange};
use crate::table::outliers::OutlierLimits;
use crate::table::profile::SEVERAL;

/// More would hardly change a value.
const MOST_KNOTS: usize = 256;
/// A few dozen for each knot.
const MOST_ROWS: usize = 8_192;

/// A rising map for each feature, as a table of quantiles.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ValueMap {
    /// A row for each feature: the quantiles of the moved rows.
    pub from: Array2<f64>,
    /// What they become.
    pub to: Array2<f64>,
    /// The values that the source's features take, and those that the moved ones may.
    pub ranges: [Vec<ValueRange>; 2],
}

impl ValueMap {
    /// `moved` has gone the share `strength` of the way from `source`, and so do the quantiles.
    pub fn new(
        [moved, source, target]: [Weighted; 3],
        limits: [&OutlierLimits; 2],
        strength: f64,
        is_matched: impl Fn(usize) -> bool + Sync,
    ) -> Self {
        let width = moved.points.ncols();
        let knots = moved.rows.len().max(target.rows.len()).min(MOST_KNOTS);
        let samples = [moved, source, target].map(|table| {
            let kept = spread_over(table.rows.len(), MOST_ROWS);
            (table.points, pick(table.rows, &kept), pick(table.masses, &kept))
        });
        let column = |k: usize, [moved, source, target]: [&[f64]; 3]| {
            let sides = [source, target];
            // A tail that both tables have is real, however far it reaches.
            let fences = |fences: [f64; 2], sign: f64| {
                let is_tail = |side: usize| {
                    sides[side].iter().filter(|&&value| sign * value > sign * fences[side]).count()
                        >= SEVERAL
                };
                if is_tail(0) && is_tail(1) { [sign * f64::MAX; 2] } else { fences }
            };
            let lower = fences(limits.map(|limits| limits.lower[k]), -1.0);
            let upper = fences(limits.map(|limits| limits.upper[k]), 1.0);
            let tame = |side: usize| {
                let (range, masses) = (lower[side]..=upper[side], &samples[side + 1].2);
                let entries = sides[side].iter().copied().zip(masses.iter().copied());
                entries.filter(move |(value, mass)| range.contains(value) && *mass > 0.0)
            };
            let source: Vec<f64> = tame(0).map(|(value, _)| value).collect();
            source.first()?;
            let (moved, target) =
                (Distribution::of(moved, &samples[0].2)?, Distribution::new(tame(1))?);
            let (before, mut after) =
                (ValueRange::without_levels(&source), ValueRange::of(&target.values));
            let mut to = target.quantiles(knots, after.grain == Grain::Continuous);
            if strength < 1.0 {
                let unmoved = Distribution::new(tame(0))?.quantiles(knots, true);
                to.iter_mut()
                    .zip(unmoved)
                    .for_each(|(to, unmoved)| *to = unmoved + strength * (*to - unmoved));
                after = ValueRange::without_levels(&target.values);
                after = ValueRange {
                    floor: before.floor.min(after.floor),
                    ceiling: before.ceiling.max(after.ceiling),
                    grain: if before.grain == after.grain {
                        after.grain
                    } else {
                        Grain::Continuous
                    },
                };
            }
            Some((moved.quantiles(knots, true), to, [before, after]))
        };
        let tables = samples.each_ref().map(|(points, rows, _)| (*points, &rows[..]));
        let columns = map_columns(tables, |k, values| is_matched(k).then(|| column(k, values))?);
        let (mut from, mut to) =
            (Array2::zeros((width, knots + 2)), Array2::zeros((width, knots + 2)));
        let mut ranges = [vec![ValueRange::FREE; width], vec![ValueRange::FREE; width]];
        for (k, column) in columns.into_iter().enumerate() {
            let Some((quantiles, matched, [before, after])) = column else { continue };
            from.row_mut(k).assign(&aview1(&quantiles));
            to.row_mut(k).assign(&aview1(&matched));
            (ranges[0][k], ranges[1][k]) = (before, after);
        }
        Self { from, to, ranges }
    }

    pub fn apply(&self, points: &mut Array2<f64>) {
        change_columns(points, |k, values, places| {
            let (range, from, to) = (self.ranges[1][k], point(&self.from, k), point(&self.to, k));
            if range.grain != Grain::Free {
                knots_below(from, values, places);
                let find = if range.grain == Grain::Levels { nearest_level } else { look_up };
                for (value, &above) in values.iter_mut().zip(&*places) {
                    *value = range.admit(find(from, to, *value, above));
                }
            }
        });
    }

    /// Keeps a target row that was moved back within the values that the source's features take.
    pub fn admit_to_source(&self, target_row: &[f64], moved: &mut [f64]) {
        for (((value, &start), before), after) in
            moved.iter_mut().zip(target_row).zip(&self.ranges[0]).zip(&self.ranges[1])
        {
            let stays_zero = start == 0.0 && before.floor == 0.0 && after.floor == 0.0;
            *value = if stays_zero { 0.0 } else { before.admit(*value) };
        }
    }
}

/// What the nearest knot leads to.
fn nearest_level(from: &[f64], to: &[f64], value: f64, above: usize) -> f64 {
    if from.get(above) == Some(&value) {
        return look_up(from, to, value, above);
    }
    if above == 0 || above == from.len() {
        return to[above.saturating_sub(1)];
    }
    let share = (value - from[above - 1]) / (from[above] - from[above - 1]);
    to[above - usize::from(share < 0.5)]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::points::all_rows;

    #[test]
    fn each_value_becomes_the_target_s_of_its_rank_or_goes_part_of_the_way() {
        let source = Array2::from_shape_fn((200, 1), |(row, _)| 0.5 + row as f64);
        let (target, rows, limits) =
            (source.mapv(|value| value * value), all_rows(&source), OutlierLimits::none(1));
        let [from, to] =
            [&source, &target].map(|points| Weighted { points, rows: &rows, masses: &[1.0; 200] });
        for strength in [1.0, 0.5] {
            let mut moved = source.clone();
            ValueMap::new([from, from, to], [&limits; 2], strength, |_| true).apply(&mut moved);
            assert!(
                (moved - &target * strength - &source * (1.0 - strength))
                    .iter()
                    .all(|error| error.abs() < 1e-6)
            );
        }
    }
}
