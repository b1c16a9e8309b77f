//! Plain classifiers, quick to train on a sample. They err in different ways, so their mean is good.

pub mod classifier;
mod forest;
mod linear;
pub mod mixture;
pub mod residuals;
pub mod signal;
pub mod statistics;

use ndarray::{Array2, Axis};

use crate::geometry::points::point;

/// Each row's most probable class; the lowest in a tie.
pub fn winners(probabilities: &Array2<f64>) -> Vec<u32> {
    let winner = |row: usize| {
        let row = point(probabilities, row);
        (0..row.len()).fold(0, |best, class| if row[class] > row[best] { class } else { best })
            as u32
    };
    (0..probabilities.nrows()).map(winner).collect()
}

/// The root of the rows' total variance, or 1 if they are all but equal.
pub fn total_spread(rows: &Array2<f64>) -> f64 {
    let spread = rows.var_axis(Axis(0), 0.0).sum().sqrt();
    if spread > 1e-6 { spread } else { 1.0 }
}
