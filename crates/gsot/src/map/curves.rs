//! A rising curve for each column, as a table of knots.

use std::hint::select_unpredictable;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::geometry::columns::change_columns;
use crate::table::distribution::Distribution;

/// The quantiles in a table, beside its two ends. Each rests on about twenty rows of a sample.
pub const KNOTS: usize = 64;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Curve {
    /// Both rise. They are empty for a column that stays as it is.
    pub from: Vec<f64>,
    pub to: Vec<f64>,
}

impl Curve {
    pub const NONE: Self = Self { from: Vec::new(), to: Vec::new() };

    /// From the values of one distribution to those of the same rank in another.
    pub fn between(from: &Distribution, to: &Distribution) -> Self {
        Self { from: from.quantiles(KNOTS, true), to: to.quantiles(KNOTS, true) }
    }

    pub fn at(&self, value: f64) -> f64 {
        look_up(&self.from, &self.to, value, self.from.partition_point(|&knot| knot < value))
    }

    /// What its tails are multiplied by: at most 1, and less as far as it flattens at an end. Such a
    /// curve goes on flattening, so this is the square of the slope there.
    pub fn tail_gain(&self) -> f64 {
        let slope = |k: usize| (self.to[k + 1] - self.to[k]) / (self.from[k + 1] - self.from[k]);
        self.from
            .len()
            .checked_sub(2)
            .map_or(1.0, |last| slope(0).min(slope(last)).min(1.0).powi(2))
    }
}

pub fn apply_curves(curves: &[Curve], points: &mut Array2<f64>) {
    change_columns(points, |k, values, places| {
        let Curve { from, to } = &curves[k];
        if !from.is_empty() {
            knots_below(from, values, places);
            for (value, &above) in values.iter_mut().zip(&*places) {
                *value = look_up(from, to, *value, above);
            }
        }
    });
}

/// For each value, the number of knots below it. The searches go in step, so that none waits.
pub fn knots_below(knots: &[f64], values: &[f64], places: &mut [usize]) {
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

/// Equal knots lead to the middle of theirs. Beyond the table a value keeps its distance from the end.
#[inline(always)]
pub fn look_up(from: &[f64], to: &[f64], value: f64, above: usize) -> f64 {
    if from.get(above) == Some(&value) {
        let ties = from[above..].partition_point(|&knot| knot <= value);
        return to[to.len().min(above + ties / 2 + 1) - 1];
    }
    if above == 0 || above == from.len() {
        let end = above.saturating_sub(1);
        return to[end] + (value - from[end]);
    }
    let share = (value - from[above - 1]) / (from[above] - from[above - 1]);
    to[above - 1] + share * (to[above] - to[above - 1])
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn values_between_on_and_beyond_the_knots() {
        let curve = Curve { from: vec![0., 0., 0., 2., 4.], to: vec![1., 2., 3., 4., 14.] };
        let mut points = array![[-1., 7.], [0., 7.], [1., 7.], [3., 7.], [6., 7.]];
        apply_curves(&[curve, Curve::NONE], &mut points);
        assert_eq!(points, array![[0., 7.], [2., 7.], [3.5, 7.], [9., 7.], [16., 7.]]);
    }
}
