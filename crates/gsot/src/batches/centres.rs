//! The prototypes that all batches share while they are matched. A map has them where one batch does.

use std::collections::BTreeMap;

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, Axis};

use super::memberships::Memberships;
use crate::geometry::neighbours::{least, least_few};
use crate::geometry::points::{all_rows, point, select};
use crate::support::constants::{ENOUGH_ROWS, ROUGH_STEPS, ROUNDING, SAMPLE_ROWS};
use crate::support::linear::{inverse, with_ridge};
use crate::support::selection::{order_statistic, pick, thinned};
use crate::support::short::squared_distance;
use crate::table::clusters;

/// The least that a direction counts for, so that populations stay apart along a large drift.
const LEAST_WEIGHT: f64 = 0.1;

#[derive(Clone, Debug)]
pub struct Centres {
    pub centres: Array2<f64>,
    /// Ascending, or empty if no row has a label. A labelled row is shared among those of its class.
    pub classes: Vec<u32>,
    /// The quadratic form of the costs. Its size sets how widely a row is shared.
    pub metric: Array2<f64>,
}

impl Centres {
    /// Up to `most`, and one for each class that those miss.
    pub fn of(points: &Array2<f64>, classes: &[Option<u32>], most: usize) -> Self {
        let labelled: Vec<usize> =
            (0..classes.len()).filter(|&row| classes[row].is_some()).collect();
        let groups = clusters::of_count(points, Self::count_for(points.nrows(), most));
        let mut seeds: Vec<usize> = groups.iter().map(|rows| medoid(points, rows)).collect();
        let mut unseeded: BTreeMap<_, _> =
            labelled.iter().map(|&row| (classes[row], row)).collect();
        seeds.iter().for_each(|&seed| _ = unseeded.remove(&classes[seed]));
        seeds.extend(unseeded.into_values());
        let class_of = |&seed: &usize| {
            let distance = |row: usize| squared_distance(point(points, row), point(points, seed));
            let nearest = || labelled.iter().min_by(|&&x, &&y| distance(x).total_cmp(&distance(y)));
            classes[seed].or_else(|| classes[*nearest()?])
        };
        seeds.sort_by_cached_key(class_of);
        let mut prototypes = Self {
            centres: select(points, &seeds),
            classes: seeds.iter().filter_map(class_of).collect(),
            metric: Array2::eye(points.ncols()),
        };
        for _ in 0..ROUGH_STEPS {
            let (costs, mut nearest) = (prototypes.costs(points, classes), Memberships::default());
            (0..points.nrows()).for_each(|row| {
                nearest.push([(least(point(&costs, row)) as u32, 1.0)].into_iter())
            });
            prototypes.follow(points, &nearest);
        }
        prototypes
    }

    /// With fewer rows for each, the prototypes would follow the noise.
    pub fn count_for(rows: usize, most: usize) -> usize {
        most.min(rows / ENOUGH_ROWS).max(1)
    }

    pub fn count(&self) -> usize {
        self.centres.nrows()
    }

    /// Moves each to the mean of its rows.
    pub fn follow(&mut self, points: &Array2<f64>, shares: &Memberships) {
        let (mut sums, totals) = (Array2::zeros(self.centres.dim()), shares.totals(self.count()));
        for (row, values) in points.rows().into_iter().enumerate() {
            shares.of_row(row).for_each(|(k, share)| sums.row_mut(k).scaled_add(share, &values));
        }
        for k in (0..self.count()).filter(|&k| totals[k] > 0.0) {
            self.centres.row_mut(k).assign(&(&sums.row(k) / totals[k]));
        }
    }

    /// Squared distances, less a constant for each row. They are infinite where a row's label rules
    /// a prototype out.
    pub fn costs(&self, points: &Array2<f64>, classes: &[Option<u32>]) -> Array2<f64> {
        let directions = self.centres.dot(&self.metric) * -2.0;
        let norms = (&directions * &self.centres).sum_axis(Axis(1)) * -0.5;
        let mut costs = Array2::from_shape_vec(
            (points.nrows(), norms.len()),
            norms.to_vec().repeat(points.nrows()),
        )
        .expect("a row for each point");
        general_mat_mul(1.0, points, &directions.t(), 1.0, &mut costs);
        for (mut costs, class) in costs.rows_mut().into_iter().zip(classes) {
            if let Some(class) = class.filter(|class| self.classes.contains(class)) {
                let others =
                    costs.iter_mut().zip(&self.classes).filter(|(_, other)| **other != class);
                others.for_each(|(cost, _)| *cost = f64::INFINITY);
            }
        }
        costs
    }

    /// Lets a direction count for less, the further the rows have been moved along it. What is left
    /// of the batches' effects lies mostly there, and would part rows that are alike.
    pub fn discount_movement(
        &mut self,
        points: &Array2<f64>,
        classes: &[Option<u32>],
        steps: &Array2<f64>,
    ) {
        self.metric = Array2::eye(points.ncols());
        let noise = self.usual_costs(points, classes, 0).0 / points.ncols() as f64;
        let moved = steps.t().dot(steps) / (steps.nrows() as f64 * noise.max(ROUNDING));
        self.metric = with_ridge(inverse(&with_ridge(moved, 1.0)), LEAST_WEIGHT);
    }

    /// Scales the metric so that a row is shared among up to a quarter of the prototypes, or about
    /// eight.
    pub fn set_temperature(&mut self, points: &Array2<f64>, classes: &[Option<u32>]) {
        // The largest unit of the costs, over a row's cost to the nearest.
        const WIDEST: f64 = 6.0;
        // More would reach into other populations.
        const ONE_IN: usize = 4;
        const SHARED: usize = 8;
        // Under a quadratic penalty, a row's mass is about this share of its rank times its cost there.
        const FILLING: f64 = 0.375;
        let (nearest, gap) =
            self.usual_costs(points, classes, (self.count() / ONE_IN).clamp(1, SHARED));
        self.metric /= (FILLING * gap).min(WIDEST * nearest).max(ROUNDING);
    }

    /// A row's cost to the nearest, and `rank` times what it costs more to go `rank` further.
    fn usual_costs(
        &self,
        points: &Array2<f64>,
        classes: &[Option<u32>],
        rank: usize,
    ) -> (f64, f64) {
        let rows = thinned(&all_rows(points), SAMPLE_ROWS);
        let points = select(points, &rows);
        let costs = self.costs(&points, &pick(classes, &rows));
        let of_row = |row: usize| {
            let near = pick(point(&costs, row), &least_few(point(&costs, row), rank + 1));
            (near[0], (near[near.len() - 1] - near[0]) * (near.len() - 1) as f64)
        };
        let (nearest, gaps): (Vec<f64>, Vec<f64>) = (0..rows.len()).map(of_row).unzip();
        let total = nearest.iter().sum::<f64>() + (points.dot(&self.metric) * &points).sum();
        // The median, as the rows of a small population find their next prototypes far away.
        (total / rows.len() as f64, order_statistic(gaps, 0.5))
    }
}

/// The row that is nearest to the rows' mean.
fn medoid(points: &Array2<f64>, rows: &[usize]) -> usize {
    let mean = select(points, rows).mean_axis(Axis(0)).expect("a group has rows").to_vec();
    rows[least(
        &rows.iter().map(|&row| squared_distance(point(points, row), &mean)).collect::<Vec<_>>(),
    )]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::testing::clouds;

    #[test]
    fn each_cloud_gets_its_centre_and_a_label_rules_out_the_others() {
        let (points, labels) = clouds(&[200, 100, 50], 0);
        let classes: Vec<_> = labels.into_iter().map(Some).collect();
        let found = Centres::of(&points, &classes, 3);
        assert_eq!(found.classes, [0, 1, 2]);
        assert!(
            found
                .centres
                .indexed_iter()
                .all(|((k, axis), value)| (value - 6.0 * f64::from(k == axis)).abs() < 0.4)
        );
        assert_eq!(
            found.costs(&points, &classes).iter().filter(|cost| cost.is_finite()).count(),
            350
        );
    }
}
