//! Coordinates for one table, in which no outlier and no unit stands out.

use ndarray::Array2;

use super::outliers::OutlierLimits;
use crate::adaptation::store::Store;
use crate::geometry::points::point;
use crate::support::{Result, parallel};

/// Beyond this, fourth powers of the coordinates could overflow.
pub const FARTHEST: f64 = 1e9;

#[derive(Clone, Debug)]
pub struct Coordinates {
    pub limits: OutlierLimits,
    pub centre: Vec<f64>,
    pub gains: Vec<f64>,
}

impl Coordinates {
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

    /// The same coordinates for a table whose columns are this many times larger.
    pub fn shrunk_by(&self, factors: &[f64]) -> Self {
        let gains = self.gains.iter().zip(factors).map(|(gain, factor)| gain / factor).collect();
        Self { gains, ..self.clone() }
    }

    pub fn save(&self, store: &mut Store, name: &str) {
        self.limits.save(store, &format!("{name}.fences"));
        store.put(&format!("{name}.centre"), &self.centre);
        store.put(&format!("{name}.gains"), &self.gains);
    }

    pub fn load(store: &mut Store, name: &str, width: usize) -> Result<Self> {
        Ok(Self {
            limits: OutlierLimits::load(store, &format!("{name}.fences"), width)?,
            centre: store.vector(&format!("{name}.centre"), width)?,
            gains: store.vector(&format!("{name}.gains"), width)?,
        })
    }
}
