//! Coordinates for one table, in which no outlier and no unit stands out.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::outliers::OutlierLimits;
use crate::geometry::points::{all_rows, point};
use crate::support::parallel;

/// Beyond this, fourth powers of the coordinates could overflow.
pub const FARTHEST: f64 = 1e9;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Coordinates {
    pub limits: OutlierLimits,
    pub centre: Vec<f64>,
    pub gains: Vec<f64>,
}

impl Coordinates {
    /// Those that leave rows as they are.
    pub fn plain(width: usize) -> Self {
        Self {
            limits: OutlierLimits::none(width),
            centre: vec![0.0; width],
            gains: vec![1.0; width],
        }
    }

    /// The given rows. A gap lies at the centre.
    pub fn of(&self, points: &Array2<f64>, rows: &[usize]) -> Array2<f64> {
        let mut placed = Array2::zeros((rows.len(), points.ncols()));
        parallel::each_row(&mut placed, |row, out| {
            let values = self.limits.clipped(point(points, rows[row]));
            let frames = self.centre.iter().zip(&self.gains);
            for ((out, value), (centre, gain)) in out.iter_mut().zip(values).zip(frames) {
                let position = (value - centre) * gain;
                *out = if position.is_nan() { 0.0 } else { position.clamp(-FARTHEST, FARTHEST) };
            }
        });
        placed
    }

    pub fn of_all(&self, points: &Array2<f64>) -> Array2<f64> {
        self.of(points, &all_rows(points))
    }

    /// The same coordinates for a table whose columns are this many times larger.
    pub fn shrunk_by(&self, factors: &[f64]) -> Self {
        let gains = self.gains.iter().zip(factors).map(|(gain, factor)| gain / factor).collect();
        Self { gains, ..self.clone() }
    }
}
