//! Giving each moved feature the target's distribution, rank for rank.

use std::hint::select_unpredictable;

use ndarray::{Array2, ArrayView1, aview1};
use rayon::prelude::*;

use super::distribution::{Distribution, are_whole};
use super::outliers::{OutlierLimits, clamp};
use crate::adaptation::store::{Store, UNBOUNDED};
use crate::geometry::columns::map_columns;
use crate::geometry::points::point;
use crate::support::selection::{pick, spread_over};
use crate::support::{Result, ensure, parallel};

const MOST_KNOTS: usize = 256;
const MOST_ROWS: usize = 8_192;
/// The map is applied column by column over this many rows, so that a table stays in the cache.
const ROWS: usize = 256;
/// The columns that are copied out of those rows at once: a cache line of each.
const BAND: usize = 8;

/// A rising map for each feature, as a table of quantiles.
#[derive(Debug)]
pub struct ValueMap {
    /// A row for each feature: the quantiles of the moved rows.
    from: Array2<f64>,
    /// What they become.
    to: Array2<f64>,
    /// The values that the source's features take, and those that the moved ones may.
    ranges: [Vec<ValueRange>; 2],
}

/// Rows and their masses, among points that may have gaps.
#[derive(Clone, Copy)]
pub struct Weighted<'a> {
    pub points: &'a Array2<f64>,
    pub rows: &'a [usize],
    pub masses: &'a [f64],
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Grain {
    /// The feature is not matched.
    Free,
    Continuous,
    Whole,
    /// Only the values in the table occur.
    Levels,
}

#[derive(Clone, Copy, Debug)]
pub struct ValueRange {
    pub floor: f64,
    pub ceiling: f64,
    grain: Grain,
}

impl ValueRange {
    const FREE: Self = Self { floor: -UNBOUNDED, ceiling: UNBOUNDED, grain: Grain::Free };

    /// Of finite values in any order; there must be some.
    pub fn of(values: &[f64]) -> Self {
        const MOST_LEVELS: usize = 32;
        let widen = |(low, high): (f64, f64), &value: &f64| {
            (if value < low { value } else { low }, if value > high { value } else { high })
        };
        let ((least, largest), count) =
            (values.iter().fold((values[0], values[0]), widen), values.len());
        // An end that many rows share is a limit of the instrument or of the scale.
        let is_limit =
            |end: f64| values.iter().filter(|&&value| value == end).count() > (count / 100).max(2);
        let floor = if is_limit(least) {
            least
        } else if least >= 0.0 {
            0.0
        } else {
            -UNBOUNDED
        };
        let ceiling = if is_limit(largest) { largest } else { UNBOUNDED };
        let mut levels = Vec::new();
        for value in values {
            if levels.len() > MOST_LEVELS {
                break;
            } else if !levels.contains(value) {
                levels.push(*value);
            }
        }
        let grain = match levels.len() {
            kinds if kinds <= MOST_LEVELS && 4 * kinds <= count => Grain::Levels,
            _ if are_whole(values) && count >= 5 => Grain::Whole,
            _ => Grain::Continuous,
        };
        Self { floor, ceiling, grain }
    }

    /// As [`Self::of`], for use without a table.
    fn without_levels(values: &[f64]) -> Self {
        let own = Self::of(values);
        let is_whole = own.grain != Grain::Continuous && are_whole(values);
        Self { grain: if is_whole { Grain::Whole } else { Grain::Continuous }, ..own }
    }

    fn admit(&self, value: f64) -> f64 {
        let value = if self.grain == Grain::Whole { value.round() } else { value };
        clamp(value, self.floor, self.ceiling)
    }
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
        let samples = [moved, source, target].map(|own| {
            let kept = spread_over(own.rows.len(), MOST_ROWS);
            (own.points, pick(own.rows, &kept), pick(own.masses, &kept))
        });
        let column = |k: usize, [moved, source, target]: [&[f64]; 3]| {
            let sides = [source, target];
            // A tail that both tables have is real, however far it reaches.
            let fences = |fences: [f64; 2], sign: f64| {
                let is_tail = |side: usize| {
                    sides[side].iter().filter(|&&own| sign * own > sign * fences[side]).count() >= 3
                };
                if is_tail(0) && is_tail(1) { [sign * f64::MAX; 2] } else { fences }
            };
            let lower = fences(limits.map(|own| own.lower[k]), -1.0);
            let upper = fences(limits.map(|own| own.upper[k]), 1.0);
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
                let own = Distribution::new(tame(0))?.quantiles(knots, true);
                to.iter_mut().zip(own).for_each(|(to, own)| *to = own + strength * (*to - own));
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
            let Some((own, matched, [before, after])) = column else { continue };
            from.row_mut(k).assign(&aview1(&own));
            to.row_mut(k).assign(&aview1(&matched));
            (ranges[0][k], ranges[1][k]) = (before, after);
        }
        Self { from, to, ranges }
    }

    pub fn apply(&self, points: &mut Array2<f64>) {
        let (width, work) = (points.ncols(), 16 * points.len());
        let values = points.as_slice_mut().expect("points are kept in standard layout");
        let grain = parallel::grain(values.len().div_ceil(ROWS * width), work);
        values.par_chunks_mut(ROWS * width).with_min_len(grain).for_each(|rows| {
            let count = rows.len() / width;
            let (mut band, mut places) = (vec![0.0; BAND * count], vec![0; count]);
            for first in (0..width).step_by(BAND) {
                let columns = first..width.min(first + BAND);
                for (position, row) in rows.chunks(width).enumerate() {
                    for (k, &value) in row[columns.clone()].iter().enumerate() {
                        band[k * count + position] = value;
                    }
                }
                for (k, values) in columns.clone().zip(band.chunks_mut(count)) {
                    self.apply_to_column(k, values, &mut places);
                }
                for (position, row) in rows.chunks_mut(width).enumerate() {
                    for (k, value) in row[columns.clone()].iter_mut().enumerate() {
                        *value = band[k * count + position];
                    }
                }
            }
        });
    }

    fn apply_to_column(&self, k: usize, values: &mut [f64], places: &mut [usize]) {
        let (range, from, to) = (self.ranges[1][k], point(&self.from, k), point(&self.to, k));
        if range.grain != Grain::Free {
            knots_below(from, values, places);
            for (value, &above) in values.iter_mut().zip(&*places) {
                *value = range.admit(look_up(from, to, range.grain, *value, above));
            }
        }
    }

    /// Keeps a target row that was moved back within the values that the source's features take.
    pub fn admit_to_source(&self, target_row: &[f64], moved: &mut [f64]) {
        for (((value, &own), before), after) in
            moved.iter_mut().zip(target_row).zip(&self.ranges[0]).zip(&self.ranges[1])
        {
            let stays_zero = own == 0.0 && before.floor == 0.0 && after.floor == 0.0;
            *value = if stays_zero { 0.0 } else { before.admit(*value) };
        }
    }

    pub fn save(&self, store: &mut Store) {
        store.put("values.from", &self.from);
        store.put("values.to", &self.to);
        let ranges = || self.ranges.iter().flatten();
        store.put("values.limits", ranges().flat_map(|own| [&own.floor, &own.ceiling]));
        store.put_indices("values.grains", ranges().map(|own| own.grain as u32));
    }

    pub fn load(store: &mut Store, width: usize) -> Result<Self> {
        let knots = store.floats.get("values.from").map_or(0, Vec::len) / width;
        let (from, to) =
            (store.matrix("values.from", width, knots)?, store.matrix("values.to", width, knots)?);
        let (limits, grains) =
            (store.matrix("values.limits", 2 * width, 2)?, store.indices("values.grains")?);
        let range = |(limits, &grain): (ArrayView1<f64>, &u32)| {
            let grain = *[Grain::Free, Grain::Continuous, Grain::Whole, Grain::Levels]
                .get(grain as usize)?;
            Some(ValueRange { floor: limits[0], ceiling: limits[1], grain })
        };
        let mut before: Vec<_> = limits.rows().into_iter().zip(&grains).filter_map(range).collect();
        ensure!(before.len() == 2 * width, "values.grains does not match the features");
        let after = before.split_off(width);
        Ok(Self { from, to, ranges: [before, after] })
    }
}

/// For each value, the number of knots below it. The searches go in step, so that none waits.
fn knots_below(knots: &[f64], values: &[f64], places: &mut [usize]) {
    let mut left = knots.len();
    places.fill(0);
    while left > 0 {
        let half = left.div_ceil(2);
        let ahead = &knots[half - 1..];
        for (place, &value) in places.iter_mut().zip(values) {
            *place = select_unpredictable(ahead[*place] < value, *place + half, *place);
        }
        left -= half;
    }
}

/// Beyond the table a value keeps its distance from the end, so that new rows stay distinct.
#[inline(always)]
fn look_up(from: &[f64], to: &[f64], grain: Grain, value: f64, above: usize) -> f64 {
    if from.get(above) == Some(&value) {
        let ties = from[above..].partition_point(|&knot| knot <= value);
        return to[above + ties / 2];
    }
    if above == 0 || above == from.len() {
        let end = above.saturating_sub(1);
        return if grain == Grain::Levels { to[end] } else { to[end] + (value - from[end]) };
    }
    let share = (value - from[above - 1]) / (from[above] - from[above - 1]);
    match grain {
        Grain::Levels => to[above - usize::from(share < 0.5)],
        _ => to[above - 1] + share * (to[above] - to[above - 1]),
    }
}
