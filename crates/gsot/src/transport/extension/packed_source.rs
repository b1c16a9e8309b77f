//! The fitted source rows, packed for measuring new target rows against them.

use ndarray::{Array2, Axis, s};

use crate::geometry::kernels::product::Distance;
use crate::geometry::neighbours::least;
use crate::geometry::panels::Panels;
use crate::geometry::points::point;
use crate::geometry::tile::TILE;
use crate::solver::classes::Classes;
use crate::support::short::squared_distance;

#[derive(Debug)]
pub struct PackedSource {
    pub rows: Panels,
    /// The mean of each class.
    centres: Panels,
    /// A class's mean `α − c` is this less the cost of its centre; exactly so for a squared distance.
    offsets: Vec<f64>,
    factor: f64,
}

impl PackedSource {
    /// For placed points, under a cost of `factor` times the distance.
    pub fn new(
        points: &Array2<f64>,
        classes: &Classes,
        alpha: &[f64],
        distance: Distance,
        factor: f64,
    ) -> Self {
        let mut centres = Array2::zeros((classes.count(), points.ncols()));
        let mut offsets = Vec::new();
        for (class, rows) in classes.iter().enumerate() {
            let sum = points.slice(s![rows.clone(), ..]).sum_axis(Axis(0));
            centres.row_mut(class).assign(&(sum / rows.len() as f64));
            let scatter = |row: usize| match distance {
                Distance::Squared => squared_distance(point(points, row), point(&centres, class)),
                _ => 0.0,
            };
            let total: f64 = rows.clone().map(|row| alpha[row] - factor * scatter(row)).sum();
            offsets.push(total / rows.len() as f64);
        }
        let rows = Panels::pack_with_bounds(points, distance);
        Self { rows, centres: Panels::pack(&centres, distance), offsets, factor }
    }

    /// For each placed row, the class with the best mean entry, which most likely is in its column.
    pub fn likeliest(&self, placed: &Array2<f64>) -> Vec<usize> {
        let (mut classes, mut buffer, mut gaps) = (Vec::new(), Vec::new(), Vec::new());
        for first in (0..placed.nrows()).step_by(TILE) {
            let points = (first..placed.nrows()).take(TILE).map(|row| point(placed, row));
            for (_, costs) in
                self.centres.tile(points, self.factor, |_| u64::MAX, &mut buffer).columns()
            {
                gaps.clear();
                gaps.extend(costs.iter().zip(&self.offsets).map(|(cost, offset)| cost - offset));
                classes.push(least(&gaps));
            }
        }
        classes
    }
}
