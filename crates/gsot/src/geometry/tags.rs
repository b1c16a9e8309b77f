//! Extra coordinates that make a class cheaper for the target rows that seem to belong to it.
//!
//! Only the models of format 2 have them.

use ndarray::Array2;

use super::points::point;
use crate::support::parallel;

/// They are appended to placed points, so they add their squared distance to the cost.
#[derive(Clone, Debug)]
pub struct Tags {
    /// The tag of each class, which all its rows have.
    pub of_classes: Array2<f64>,
    /// The tag of each target row.
    pub of_targets: Array2<f64>,
}

/// Each point, followed by the tag in the given row.
pub fn tagged(
    points: &Array2<f64>,
    tags: &Array2<f64>,
    row_of: impl Fn(usize) -> usize + Sync,
) -> Array2<f64> {
    let width = points.ncols();
    let mut joined = Array2::zeros((points.nrows(), width + tags.ncols()));
    parallel::each_row(&mut joined, |row, out| {
        out[..width].copy_from_slice(point(points, row));
        out[width..].copy_from_slice(point(tags, row_of(row)));
    });
    joined
}

pub fn squared_distance(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).map(|(x, y)| (x - y) * (x - y)).sum()
}
