//! The one map, which takes rows of one table to another. It needs no label, and keeps no row.

pub mod curves;
pub mod field;
pub mod matching;
pub mod straightening;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use self::curves::{Curve, apply_curves};
use self::field::{Assignment, Field};
use self::matching::Matching;
use crate::geometry::points::point;
use crate::support::constants::RARE;
use crate::support::parallel;
use crate::table::constraints::Constraints;
use crate::table::outliers::OutlierLimits;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Map {
    /// That of the fitted rows, outliers aside. What lies beyond it is carried along, so an extreme
    /// stays extreme and decides nothing.
    pub range: OutlierLimits,
    /// What that part is multiplied by.
    pub tail_gains: Vec<f64>,
    /// Applied before the field; one for each column, or none.
    pub straightening: Vec<Curve>,
    pub field: Field,
    pub matching: Option<Matching>,
    /// For columns with a long tail, the curves that take each value to that of its rank. Any offset
    /// would drown all but their largest values.
    pub by_rank: Vec<(usize, Curve)>,
    /// No row within the range is taken beyond this.
    pub bounds: OutlierLimits,
    /// The share of the way that rows go.
    pub strength: f64,
    /// The columns that do not move.
    pub fixed: Vec<usize>,
    pub constraints: Constraints,
}

impl Map {
    /// For complete rows.
    pub fn apply(&self, start: &Array2<f64>, assignment: &Assignment) -> Array2<f64> {
        let mut moved = start.clone();
        self.range.clip_all(&mut moved);
        let inside = self.matching.as_ref().map(|matching| (matching, moved.clone()));
        if !self.straightening.is_empty() {
            apply_curves(&self.straightening, &mut moved);
        }
        self.field.apply(&mut moved, assignment);
        inside.into_iter().for_each(|(matching, inside)| matching.apply(inside, &mut moved));
        for (k, curve) in &self.by_rank {
            let ends = start.column(*k).mapv(|value| curve.at(self.range.clip(*k, value)));
            moved.column_mut(*k).assign(&ends);
        }
        let has_relations = !self.constraints.relations.is_empty();
        parallel::each_row(&mut moved, |row, values| {
            let start = point(start, row);
            self.weaken(start, values);
            // Where rounding leaves several flags equal, the row keeps its own.
            let leaning = has_relations.then(|| {
                values
                    .iter()
                    .zip(start)
                    .map(|(value, before)| value + RARE * before)
                    .collect::<Vec<_>>()
            });
            self.settle(start, values);
            leaning.iter().for_each(|leaning| {
                self.constraints.relations.restore(start, leaning, &self.constraints.kinds, values)
            });
        });
        moved
    }

    /// From where a row's part within the range would end, to where the whole row does.
    fn weaken(&self, start: &[f64], values: &mut [f64]) {
        let strength = self.strength;
        let cells =
            values.iter_mut().zip(start).zip(self.range.clipped(start)).zip(&self.tail_gains);
        for (k, (((value, before), inside), gain)) in cells.enumerate() {
            let end = self.bounds.clip(k, *value);
            *value = end
                + (1.0 - strength) * (inside - end)
                + (before - inside) * (1.0 + strength * (gain - 1.0));
        }
    }

    /// Gives each cell a value of its column's kind.
    fn settle(&self, start: &[f64], values: &mut [f64]) {
        for (k, ((value, &before), kind)) in
            values.iter_mut().zip(start).zip(&self.constraints.kinds).enumerate()
        {
            *value = kind.settle(
                before,
                self.matching.as_ref().map_or(*value, |matching| matching.snapped(k, *value)),
            );
        }
        self.fixed.iter().for_each(|&k| values[k] = start[k]);
    }
}

/// What a map multiplies the tails by: the stretch, but no more than keeps them within the extent
/// of the table that they go to. The bulk of a column that is nearly always tiny says little of its tail.
pub fn tail_gains(stretch: &[f64], [from, to]: [&OutlierLimits; 2]) -> Vec<f64> {
    let gain = |(k, stretch): (usize, &f64)| stretch.min((to.span(k) / from.span(k)).max(1.0));
    stretch.iter().enumerate().map(gain).collect()
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::table::kinds::ValueKind;

    #[test]
    fn rows_go_their_share_of_the_way_carry_their_extremes_and_stay_valid() {
        let count = ValueKind { is_whole: true, floor: 0.0, ..ValueKind::ANY };
        let map = Map {
            range: OutlierLimits { lower: vec![0.0; 3], upper: vec![10.0; 3] },
            tail_gains: vec![3.0; 3],
            straightening: Vec::new(),
            field: Field::of_classes(vec![2.0; 3], array![[100.0, -7.0, 100.0]]),
            matching: None,
            by_rank: Vec::new(),
            bounds: OutlierLimits::none(3),
            strength: 0.5,
            fixed: vec![2],
            constraints: Constraints {
                kinds: vec![ValueKind::ANY, count, count],
                relations: Default::default(),
            },
        };
        let moved = map.apply(&array![[2.0, 1.0, 5.0], [30.0, 4.0, 99.0]], &Assignment::alike(2));
        assert_eq!(moved, array![[53.0, 0.0, 5.0], [105.0, 3.0, 99.0]]);
    }
}
