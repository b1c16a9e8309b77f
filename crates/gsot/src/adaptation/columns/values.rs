//! Giving each moved feature the target's distribution, rank for rank.

use std::hint::select_unpredictable;

use ndarray::{Array2, ArrayView1, aview1};
use rayon::prelude::*;

use super::distribution::{Distribution, are_whole};
use super::outliers::OutlierLimits;
use crate::adaptation::store::{Store, UNBOUNDED};
use crate::geometry::columns::map_columns;
use crate::geometry::points::point;
use crate::support::selection::{pick, spread_over};
use crate::support::{Result, ensure, parallel};

const MOST_KNOTS: usize = 256;
const MOST_ROWS: usize = 8_192;
/// The map is applied column by column over this many rows, so that a table stays in the cache.
const ROWS: usize = 64;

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
        value.max(self.floor).min(self.ceiling)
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
            // A tail that both tables have is real, however far it reaches.
            let beyond = |side: usize, value: f64| value.partial_cmp(&limits[side].clip(k, value));
            let is_shared = |tail| {
                [source, target].iter().enumerate().all(|(side, values)| {
                    values.iter().filter(|&&own| beyond(side, own) == Some(tail)).count() >= 3
                })
            };
            let tails = [std::cmp::Ordering::Less, std::cmp::Ordering::Greater]
                .map(|tail| (tail, is_shared(tail)));
            let tame = |side: usize| {
                let masses = samples[side + 1].2.iter().copied();
                [source, target][side].iter().copied().zip(masses).filter(move |&(value, mass)| {
                    let is_tame = |tail| !tails.contains(&(tail, false));
                    value.is_finite() && mass > 0.0 && beyond(side, value).is_some_and(is_tame)
                })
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
            for (k, range) in
                self.ranges[1].iter().enumerate().filter(|(_, own)| own.grain != Grain::Free)
            {
                let (from, to) = (point(&self.from, k), point(&self.to, k));
                let mut values = [0.0; ROWS];
                values.iter_mut().zip(rows[k..].iter().step_by(width)).for_each(|(x, y)| *x = *y);
                let places = knots_below(from, &values[..rows.len() / width]);
                for (value, above) in rows[k..].iter_mut().step_by(width).zip(places) {
                    *value = range.admit(look_up(from, to, range.grain, *value, above));
                }
            }
        });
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
fn knots_below(knots: &[f64], values: &[f64]) -> [usize; ROWS] {
    let (mut places, mut left) = ([0; ROWS], knots.len());
    while left > 0 {
        let half = left.div_ceil(2);
        for (place, &value) in places.iter_mut().zip(values) {
            *place = select_unpredictable(knots[*place + half - 1] < value, *place + half, *place);
        }
        left -= half;
    }
    places
}

/// Beyond the table a value keeps its distance from the end, so that new rows stay distinct.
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
