//! Rows that all have one length, as normalised embeddings do.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::geometry::points::point;
use crate::support::constants::{FEW_ROWS, ROUNDING};
use crate::support::selection::order_statistic;
use crate::table::profile::Profile;

/// Relative to the length. It allows for values that were stored in half precision.
const TOLERANCE: f64 = 2e-3;
/// Rows that lie closer together than this share of their length have nearly one length by accident.
const LEAST_SPREAD: f64 = 0.04;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Length {
    pub columns: Vec<usize>,
    pub length: f64,
}

impl Length {
    pub fn find(rows: &Array2<f64>, columns: &[usize]) -> Option<Self> {
        let of = |row: usize| length(point(rows, row), columns);
        let lengths: Vec<f64> =
            (0..rows.nrows()).map(of).filter(|length| length.is_finite()).collect();
        let usual = order_statistic(lengths.iter().copied(), 0.5);
        let holds = lengths.iter().all(|length| (length - usual).abs() <= TOLERANCE * usual);
        let variance: f64 = columns
            .iter()
            .take_while(|_| holds)
            .map(|&k| Profile::new(rows.column(k).iter().copied()).spread.powi(2))
            .sum();
        // Rescaling would spoil whole numbers, such as flags of which each row has equally many.
        let is_whole = || {
            rows.rows()
                .into_iter()
                .all(|row| columns.iter().all(|&k| row[k].is_nan() || row[k].fract() == 0.0))
        };
        (holds
            && columns.len() > 1
            && 2 * lengths.len() >= rows.nrows().max(FEW_ROWS)
            && variance.sqrt() > LEAST_SPREAD * usual
            && !is_whole())
        .then(|| Self { columns: columns.to_vec(), length: usual })
    }

    /// A row with a gap has no length to keep.
    pub fn holds(&self, row: &[f64]) -> bool {
        let found = length(row, &self.columns);
        found.is_nan() || (found - self.length).abs() <= ROUNDING * self.length
    }

    pub fn restore(&self, row: &mut [f64]) {
        let factor = self.length / length(row, &self.columns);
        if factor.is_finite() {
            self.columns.iter().for_each(|&k| row[k] *= factor);
        }
    }
}

fn length(row: &[f64], columns: &[usize]) -> f64 {
    columns.iter().map(|&k| row[k] * row[k]).sum::<f64>().sqrt()
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::Length;

    #[test]
    fn points_on_a_circle_have_a_length_and_a_distant_cloud_has_none() {
        let circle =
            Array2::from_shape_fn((50, 2), |(row, k)| 3.0 * [f64::sin, f64::cos][k](row as f64));
        let mut row = [6.0, 8.0];
        Length::find(&circle, &[0, 1]).unwrap().restore(&mut row);
        assert!((row[0] - 1.8).abs() < 1e-9 && (row[1] - 2.4).abs() < 1e-9);
        assert!(Length::find(&(circle + 1e5), &[0, 1]).is_none());
    }
}
