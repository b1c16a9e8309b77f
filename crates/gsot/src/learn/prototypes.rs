//! Points that each stand for a dozen neighbouring rows of one class, and are none of them.

use ndarray::{Array1, Array2, Axis, Zip};
use serde::{Deserialize, Serialize};

use crate::geometry::kernels::product::squared_norm;
use crate::geometry::neighbours::least;
use crate::geometry::points::{flat, point, select};
use crate::geometry::tags::squared_distance;
use crate::support::selection::{normalised, pick};
use crate::support::vectorized;

/// A group has at least this many rows, unless its class has fewer, and under three times as many.
pub const FEWEST_ROWS: usize = 6;
/// A prototype with less than this share of the nearest one's weight has no say.
const LEAST_WEIGHT: f64 = 0.01;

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
            groups.0.extend(divided(points, rows).into_iter().map(weighted));
            ends.push(groups.0.len());
        }
        let centres = groups.means(points);
        let scatter: f64 = groups
            .members()
            .map(|(group, row)| squared_distance(point(points, row), point(&centres, group)))
            .sum();
        let width =
            2.0 * scatter / (labels.len() * points.ncols().min(DIRECTIONS)).max(1) as f64 + 1e-12;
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
        let own = self.ends.get(class).map(|&end| start..end).filter(|own| !own.is_empty());
        weights.clear();
        weights.extend(own.unwrap_or(0..self.count()).map(|k| (k, 0.0)));
        let (centres, depth) = (flat(&self.centres), self.centres.ncols());
        let (place, scale) = (&place[..depth.min(place.len())], 1.0 / self.width);
        vectorized!(|_simd| for (k, distance) in weights.iter_mut() {
            *distance = scale * apart(place, &centres[*k * depth..][..place.len()]);
        });
        let (nearest, reach) =
            (weights.iter().map(|own| own.1).fold(f64::INFINITY, f64::min), -LEAST_WEIGHT.ln());
        weights.retain(|own| own.1 - nearest < reach);
        weights.iter_mut().for_each(|own| own.1 = (nearest - own.1).exp() - LEAST_WEIGHT);
        let total: f64 = weights.iter().map(|own| own.1).sum();
        weights.iter_mut().for_each(|own| own.1 /= total);
    }
}

/// The squared distance, in sums that do not wait for each other.
#[inline(always)]
fn apart(left: &[f64], right: &[f64]) -> f64 {
    let ((lefts, left_rest), (rights, right_rest)) =
        (left.as_chunks::<4>(), right.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (left, right) in lefts.iter().zip(rights) {
        sums = std::array::from_fn(|k| sums[k] + (left[k] - right[k]) * (left[k] - right[k]));
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + squared_distance(left_rest, right_rest)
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
        self.0.iter().enumerate().flat_map(|(k, group)| group.iter().map(move |own| (k, own.0)))
    }
}

/// Cuts the rows across their principal axis, again and again (Boley 1998). That needs no random start.
fn divided(points: &Array2<f64>, rows: Vec<usize>) -> Vec<Vec<usize>> {
    let (mut pending, mut groups) =
        (Vec::from_iter(Some(rows).filter(|rows| !rows.is_empty())), Vec::new());
    while let Some(rows) = pending.pop() {
        if rows.len() < 3 * FEWEST_ROWS {
            groups.push(rows);
            continue;
        }
        let mut placed: Vec<(f64, usize)> =
            along_principal_axis(select(points, &rows)).into_iter().zip(rows).collect();
        placed.sort_by(|x, y| x.0.total_cmp(&y.0));
        let cut = placed
            .partition_point(|own| own.0 < 0.0)
            .clamp(FEWEST_ROWS, placed.len() - FEWEST_ROWS);
        pending.extend(
            [&placed[..cut], &placed[cut..]].map(|part| part.iter().map(|own| own.1).collect()),
        );
    }
    groups
}

/// The points' positions about their mean, by power iteration from the farthest.
fn along_principal_axis(mut points: Array2<f64>) -> Array1<f64> {
    const STEPS: usize = 3;
    points -= &points.mean_axis(Axis(0)).expect("there are rows");
    // In single precision, rounding does not choose among points that are equally far.
    let nearness: Vec<f64> = (0..points.nrows())
        .map(|row| f64::from(-squared_norm(point(&points, row)) as f32))
        .collect();
    let mut positions = points.dot(&points.row(least(&nearness)));
    for _ in 0..STEPS {
        let mut axis = Array1::<f64>::zeros(points.ncols());
        points
            .rows()
            .into_iter()
            .zip(&positions)
            .for_each(|(row, &position)| axis.scaled_add(position, &row));
        positions = points.dot(&(&axis / axis.dot(&axis).sqrt().max(f64::MIN_POSITIVE)));
    }
    positions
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
            assert!(weights.iter().all(|own| (own.0 < prototypes.ends[0]) == is_first));
            assert!((weights.iter().map(|own| own.1).sum::<f64>() - 1.0).abs() < 1e-12);
        }
        points[[0, 4]] = 1e3;
        let (_, groups) = Prototypes::of(&points, &labels, &[1.0; 300], 3);
        assert!(groups.0.iter().all(|group| (FEWEST_ROWS..3 * FEWEST_ROWS).contains(&group.len())));
    }
}
