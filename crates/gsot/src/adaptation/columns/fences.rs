//! The limits beyond which a value is wild.

use ndarray::Array2;

use crate::adaptation::store::Store;
use crate::geometry::points::point;
use crate::support::{Result, parallel};

/// Values are pulled in to these before anything is averaged or compared.
#[derive(Clone, Debug)]
pub struct Fences {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

impl Fences {
    /// Values that no fit accepts are left as they are, so that they are still refused.
    #[inline]
    pub fn clip(&self, column: usize, value: f64) -> f64 {
        if value.abs() < 1e140 {
            value.max(self.lower[column]).min(self.upper[column])
        } else {
            value
        }
    }

    pub fn clip_all(&self, points: &mut Array2<f64>) {
        parallel::each_row(points, |_, point| {
            point.iter_mut().enumerate().for_each(|(k, value)| *value = self.clip(k, *value));
        });
    }

    pub fn save(&self, store: &mut Store, name: &str) {
        store.put(name, self.lower.iter().chain(&self.upper));
    }

    pub fn load(store: &mut Store, name: &str, width: usize) -> Result<Self> {
        let mut lower = store.vector(name, 2 * width)?;
        Ok(Self { upper: lower.split_off(width), lower })
    }
}

/// Coordinates for one domain, in which no wild value and no unit stands out.
#[derive(Clone, Debug)]
pub struct View {
    pub fences: Fences,
    pub centre: Vec<f64>,
    pub gains: Vec<f64>,
}

impl View {
    /// The given rows. A gap lies at the centre.
    pub fn of(&self, points: &Array2<f64>, rows: &[usize]) -> Array2<f64> {
        // Beyond this, fourth powers of the coordinates could overflow.
        const FARTHEST: f64 = 1e9;
        let mut seen = Array2::zeros((rows.len(), points.ncols()));
        parallel::each_row(&mut seen, |row, out| {
            for (k, (out, &value)) in out.iter_mut().zip(point(points, rows[row])).enumerate() {
                let placed = (self.fences.clip(k, value) - self.centre[k]) * self.gains[k];
                *out = if placed.is_nan() { 0.0 } else { placed.clamp(-FARTHEST, FARTHEST) };
            }
        });
        seen
    }

    pub fn save(&self, store: &mut Store, name: &str) {
        self.fences.save(store, &format!("{name}.fences"));
        store.put(&format!("{name}.centre"), &self.centre);
        store.put(&format!("{name}.gains"), &self.gains);
    }

    pub fn load(store: &mut Store, name: &str, width: usize) -> Result<Self> {
        Ok(Self {
            fences: Fences::load(store, &format!("{name}.fences"), width)?,
            centre: store.vector(&format!("{name}.centre"), width)?,
            gains: store.vector(&format!("{name}.gains"), width)?,
        })
    }
}
