//! Points that each stand for a dozen neighbouring rows of one class, and are none of them.

use ndarray::{Array2, Zip};
use serde::{Deserialize, Serialize};

use crate::geometry::points::{flat, point};
use crate::support::constants::{ROUNDING, SLIGHT};
use crate::support::selection::{normalised, pick};
use crate::support::short::squared_distance;
use crate::support::vectorized;
use crate::table::clusters;

/// A prototype has at least this many rows, unless its class has fewer. Their mean then gives none away.
pub const FEWEST_ROWS: usize = 6;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Prototypes {
    /// Class after class.
    pub centres: Array2<f64>,
    /// Where each class's centres end.
    pub ends: Vec<usize>,
    /// The squared distance over which a prototype's weight falls by a factor of e.
    pub width: f64,
}

/// The rows that each prototype stands for, with masses that sum to 1 within it.
pub struct Groups(Vec<Vec<(usize, f64)>>);

impl Prototypes {
    /// One for each class, which serves wherever a row lies.
    pub fn of_classes(classes: usize) -> Self {
        Self { centres: Array2::zeros((classes, 0)), ends: (1..=classes).collect(), width: 1.0 }
    }

    pub fn of(
        points: &Array2<f64>,
        labels: &[u32],
        masses: &[f64],
        classes: usize,
    ) -> (Self, Groups) {
        // Rows spread in about this many directions around a prototype, however many there are.
        const DIRECTIONS: usize = 6;
        let mut members = vec![Vec::new(); classes];
        labels.iter().enumerate().for_each(|(row, &class)| members[class as usize].push(row));
        let (mut groups, mut ends) = (Groups(Vec::new()), Vec::new());
        for rows in members {
            let weighted = |rows: Vec<usize>| {
                rows.iter().copied().zip(normalised(pick(masses, &rows))).collect()
            };
            groups.0.extend(clusters::of_size(points, rows, FEWEST_ROWS).into_iter().map(weighted));
            ends.push(groups.0.len());
        }
        let centres = groups.means(points);
        let scatter: f64 = groups
            .members()
            .map(|(group, row)| squared_distance(point(points, row), point(&centres, group)))
            .sum();
        let width = 2.0 * scatter / (labels.len() * points.ncols().min(DIRECTIONS)).max(1) as f64
            + ROUNDING;
        (Self { centres, ends, width }, groups)
    }

    /// Of rows that count equally and have no classes.
    pub fn among(points: &Array2<f64>) -> (Self, Groups) {
        Self::of(points, &vec![0; points.nrows()], &vec![1.0; points.nrows()], 1)
    }

    pub fn count(&self) -> usize {
        self.centres.nrows()
    }

    /// Lists the class's prototypes near a point, with weights that sum to 1. A class that has
    /// none takes those of all.
    pub fn near(&self, place: &[f64], class: u32, weights: &mut Vec<(usize, f64)>) {
        let class = class as usize;
        let start =
            class.checked_sub(1).and_then(|before| self.ends.get(before)).copied().unwrap_or(0);
        let of_class =
            self.ends.get(class).map(|&end| start..end).filter(|of_class| !of_class.is_empty());
        weights.clear();
        weights.extend(of_class.unwrap_or(0..self.count()).map(|k| (k, 0.0)));
        let (centres, depth) = (flat(&self.centres), self.centres.ncols());
        let (place, scale) = (&place[..depth.min(place.len())], 1.0 / self.width);
        vectorized!(|_simd| for (k, distance) in weights.iter_mut() {
            *distance = scale * squared_distance(place, &centres[*k * depth..][..place.len()]);
        });
        // A prototype with a slight share of the nearest one's weight has none.
        let (nearest, reach) =
            (weights.iter().map(|entry| entry.1).fold(f64::INFINITY, f64::min), -SLIGHT.ln());
        weights.retain(|entry| entry.1 - nearest < reach);
        weights.iter_mut().for_each(|entry| entry.1 = (nearest - entry.1).exp() - SLIGHT);
        let total: f64 = weights.iter().map(|entry| entry.1).sum();
        weights.iter_mut().for_each(|entry| entry.1 /= total);
    }
}

impl Groups {
    /// Each group's mean of the values, which have a row for each row.
    pub fn means(&self, values: &Array2<f64>) -> Array2<f64> {
        let mut means = Array2::zeros((self.0.len(), values.ncols()));
        for (group, mut mean) in self.0.iter().zip(means.rows_mut()) {
            // From one of the rows, so that equal values have just that mean.
            let first = values.row(group[0].0);
            for &(row, mass) in group {
                Zip::from(&mut mean)
                    .and(values.row(row))
                    .and(first)
                    .for_each(|sum, value, first| *sum += mass * (value - first));
            }
            mean += &first;
        }
        means
    }

    /// Each row, after its group.
    pub fn members(&self) -> impl Iterator<Item = (usize, usize)> {
        self.0
            .iter()
            .enumerate()
            .flat_map(|(k, group)| group.iter().map(move |member| (k, member.0)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::testing::clouds;

    #[test]
    fn groups_are_small_and_pure_and_a_row_follows_those_of_the_class_that_it_is_given() {
        let (mut points, labels) = clouds(&[200, 0, 100], 0);
        let (prototypes, groups) = Prototypes::of(&points, &labels, &[1.0; 300], 3);
        assert!(groups.members().all(|(k, row)| (k < prototypes.ends[0]) == (labels[row] == 0)));
        let mut weights = Vec::new();
        for (class, is_first) in [(0, true), (1, true), (2, false)] {
            prototypes.near(point(&points, 1), class, &mut weights);
            assert!(weights.iter().all(|entry| (entry.0 < prototypes.ends[0]) == is_first));
            assert!((weights.iter().map(|entry| entry.1).sum::<f64>() - 1.0).abs() < 1e-12);
        }
        points[[0, 4]] = 1e3;
        let (_, groups) = Prototypes::of(&points, &labels, &[1.0; 300], 3);
        assert!(groups.0.iter().all(|group| (FEWEST_ROWS..3 * FEWEST_ROWS).contains(&group.len())));
    }
}
