//! The prototypes that all batches share while they are matched. A map has them where one batch does.

use std::collections::BTreeMap;

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, Axis};

use super::shares::Shares;
use crate::geometry::neighbours::{least, least_few};
use crate::geometry::points::{all_rows, point, select};
use crate::geometry::tags::squared_distance;
use crate::support::linear::{inverse, with_ridge};
use crate::support::selection::{order_statistic, pick, scrambled, thinned};

/// With fewer rows for each, the prototypes would follow the noise.
const ROWS_A_PROTOTYPE: usize = 30;
/// The rows on which the usual costs are measured.
const PROBED_ROWS: usize = 2_000;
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
    /// Up to `most`, or one for each class, by k-means.
    pub fn of(points: &Array2<f64>, classes: &[Option<u32>], most: usize) -> Self {
        const STEPS: usize = 4;
        let labelled: Vec<usize> =
            (0..classes.len()).filter(|&row| classes[row].is_some()).collect();
        let firsts: BTreeMap<_, _> = labelled.iter().map(|&row| (classes[row], row)).collect();
        let count = Self::count_for(points.nrows(), most);
        let mut seeds = seeds(points, firsts.into_values().collect(), count);
        let class_of = |&seed: &usize| {
            let distance = |row: usize| squared_distance(point(points, row), point(points, seed));
            let nearest = || labelled.iter().min_by(|&&x, &&y| distance(x).total_cmp(&distance(y)));
            classes[seed].or_else(|| classes[*nearest()?])
        };
        seeds.sort_by_cached_key(class_of);
        let mut own = Self {
            centres: select(points, &seeds),
            classes: seeds.iter().filter_map(class_of).collect(),
            metric: Array2::eye(points.ncols()),
        };
        for _ in 0..STEPS {
            let (costs, mut nearest) = (own.costs(points, classes), Shares::default());
            (0..points.nrows()).for_each(|row| {
                nearest.push([(least(point(&costs, row)) as u32, 1.0)].into_iter())
            });
            own.follow(points, &nearest);
        }
        own
    }

    pub fn count_for(rows: usize, most: usize) -> usize {
        most.min(rows / ROWS_A_PROTOTYPE).max(1)
    }

    pub fn count(&self) -> usize {
        self.centres.nrows()
    }

    /// Moves each to the mean of its rows.
    pub fn follow(&mut self, points: &Array2<f64>, shares: &Shares) {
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
                let others = costs.iter_mut().zip(&self.classes).filter(|(_, own)| **own != class);
                others.for_each(|(cost, _)| *cost = f64::INFINITY);
            }
        }
        costs
    }

    /// Lets a direction count for less, the further the rows have been moved along it. What is left
    /// of the batches' effects lies mostly there, and would part rows that are alike.
    pub fn discount(&mut self, points: &Array2<f64>, classes: &[Option<u32>], steps: &Array2<f64>) {
        self.metric = Array2::eye(points.ncols());
        let noise = self.usual_costs(points, classes, 0).0 / points.ncols() as f64;
        let moved = steps.t().dot(steps) / (steps.nrows() as f64 * noise.max(1e-12));
        self.metric = with_ridge(inverse(&with_ridge(moved, 1.0)), LEAST_WEIGHT);
    }

    /// Scales the metric so that a row is shared among up to a quarter of the prototypes, or about
    /// eight. The unit of the costs is at most `widest` times a row's cost to the nearest.
    pub fn temper(&mut self, points: &Array2<f64>, classes: &[Option<u32>], widest: f64) {
        let (nearest, gap) = self.usual_costs(points, classes, (self.count() / 4).clamp(1, 8));
        self.metric /= (0.375 * gap).min(widest * nearest).max(1e-12);
    }

    /// A row's cost to the nearest, and `rank` times what it costs more to go `rank` further.
    fn usual_costs(
        &self,
        points: &Array2<f64>,
        classes: &[Option<u32>],
        rank: usize,
    ) -> (f64, f64) {
        let rows = thinned(&all_rows(points), PROBED_ROWS);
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

/// Adds rows to those chosen, each with a chance that grows with its squared distance from them.
fn seeds(points: &Array2<f64>, mut chosen: Vec<usize>, count: usize) -> Vec<usize> {
    if chosen.is_empty() {
        chosen.push(0);
    }
    let (mut distances, mut next) = (vec![f64::INFINITY; points.nrows()], 0);
    while chosen.len() < count {
        for &seed in &chosen[next..] {
            for (row, distance) in distances.iter_mut().enumerate() {
                *distance = distance.min(squared_distance(point(points, row), point(points, seed)));
            }
        }
        next = chosen.len();
        let mut left = scrambled(next) * distances.iter().sum::<f64>();
        let passes = |distance: &f64| {
            left -= distance;
            left < 0.0
        };
        let Some(row) = distances.iter().position(passes) else { break };
        chosen.push(row);
    }
    chosen
}
