//! Plain classifiers, quick to train on a sample. They err in different ways, so their mean is good.

pub mod calibration;
pub mod classifier;
pub mod folds;
pub mod forest;
pub mod linear;
pub mod mixture;
pub mod prototypes;
pub mod regression;
pub mod residuals;
pub mod statistics;
pub mod tree;

use ndarray::Array2;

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
