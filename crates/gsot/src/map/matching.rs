//! Giving each moved column the target's distribution, rank for rank.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::curves::{Curve, KNOTS, apply_curves};
use crate::geometry::columns::map_columns;
use crate::support::constants::SLIGHT;
use crate::table::distribution::{Distribution, Weighted, sorted};
use crate::table::kinds::levels;
use crate::table::outliers::OutlierLimits;

/// A row has two ranks in a column: that of where the field takes it, and that of its own value. It
/// gets a blend of the target's values at those ranks.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Matching {
    /// The field's share of the blend: how well classes can be told apart.
    pub skill: f64,
    pub of_field: Vec<Curve>,
    pub of_columns: Vec<Curve>,
    /// For each column, the only values that a moved row may take; empty if it may take any.
    pub levels: Vec<Vec<f64>>,
}

impl Matching {
    /// `moved` is where the field takes `source`, under the masses that it has in the target. Values
    /// beyond the `limits` are left out. Rows that do not go all the way may keep the source's levels.
    pub fn fit(
        [moved, source, target]: [Weighted; 3],
        limits: [&OutlierLimits; 2],
        (skill, strength): (f64, f64),
        fixed: &[usize],
    ) -> Self {
        let column = |k: usize, [ends, starts, goals]: [&[f64]; 3]| {
            let inside = |side: usize, value: f64| {
                if limits[side].clip(k, value) == value { value } else { f64::NAN }
            };
            let of = |side: usize, values: &[f64], masses: &[f64]| {
                Distribution::new(
                    values.iter().map(|&value| inside(side, value)).zip(masses.iter().copied()),
                )
            };
            let (before, after) = (of(0, starts, source.masses)?, of(1, goals, target.masses)?);
            let (own_levels, goal_levels) = (levels(&before.values), levels(&after.values));
            let to = after.quantiles(KNOTS, goal_levels.is_none());
            // Only the cells that will be shown are ranked.
            let shown = ends
                .iter()
                .zip(starts)
                .map(|(&end, start)| if start.is_nan() { f64::NAN } else { end });
            let ends = (skill > 0.0)
                .then(|| Distribution::new(shown.zip(moved.masses.iter().copied())))
                .flatten();
            // A steeper curve would magnify rounding.
            let of_field = ends.map_or(Curve::NONE, |ends| {
                let from = ends
                    .quantiles(KNOTS, true)
                    .into_iter()
                    .zip(&to)
                    .map(|(from, to)| from + SLIGHT * (to - from));
                Curve { from: from.collect(), to: to.clone() }
            });
            // Two tables with just the same few values differ in how often each occurs, which is no drift.
            let is_one_scale = own_levels.is_some() && own_levels == goal_levels;
            let of_column = if is_one_scale {
                Curve::NONE
            } else {
                Curve { from: before.quantiles(KNOTS, own_levels.is_none()), to }
            };
            let kept = if strength < 1.0 { own_levels } else { Some(Vec::new()) };
            let levels = goal_levels
                .zip(kept)
                .map_or(Vec::new(), |(goals, kept)| sorted(goals.into_iter().chain(kept)));
            Some((of_field, of_column, levels))
        };
        let columns = map_columns(
            [moved, source, target].map(|table| (table.points, table.rows)),
            |k, values| {
                (!fixed.contains(&k)).then(|| column(k, values)).flatten().unwrap_or((
                    Curve::NONE,
                    Curve::NONE,
                    Vec::new(),
                ))
            },
        );
        let (of_field, of_columns, levels) = columns.into_iter().collect();
        Self { skill, of_field, of_columns, levels }
    }

    /// Changes `moved`, which is where the field took `start`.
    pub fn apply(&self, mut start: Array2<f64>, moved: &mut Array2<f64>) {
        apply_curves(&self.of_field, moved);
        apply_curves(&self.of_columns, &mut start);
        moved.zip_mut_with(&start, |moved, plain| *moved = plain + self.skill * (*moved - plain));
    }

    /// The nearest of the column's levels, for a value between them.
    pub fn snapped(&self, column: usize, value: f64) -> f64 {
        let levels = &self.levels[column];
        let above = levels.partition_point(|&level| level < value);
        match above.checked_sub(1).map(|below| levels[below]).zip(levels.get(above)) {
            Some((below, &above)) => {
                if value - below < above - value {
                    below
                } else {
                    above
                }
            }
            None => value,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::points::all_rows;

    #[test]
    fn a_bent_scale_is_undone_and_a_flag_that_is_rarer_stays() {
        let table = |bend: fn(f64) -> f64, every: usize| {
            Array2::from_shape_fn((400, 2), |(row, k)| {
                [bend(row as f64 / 100.0), f64::from(row % every == 0)][k]
            })
        };
        let (source, target) = (table(|x| x, 2), table(f64::exp, 10));
        let (rows, masses, limits) = (all_rows(&source), [1.0; 400], OutlierLimits::none(2));
        let [from, to] =
            [&source, &target].map(|points| Weighted { points, rows: &rows, masses: &masses });
        let matching = Matching::fit([from, from, to], [&limits; 2], (0.0, 1.0), &[]);
        let mut moved = source.clone();
        matching.apply(source.clone(), &mut moved);
        assert!(
            (&moved.column(0) / &target.column(0)).iter().all(|ratio| (ratio - 1.0).abs() < 0.01)
        );
        assert_eq!(moved.column(1), source.column(1));
        assert_eq!([0.3, 0.6, 1.5].map(|value| matching.snapped(1, value)), [0.0, 1.0, 1.5]);
    }
}
