//! The limits beyond which a value is an outlier.

use ndarray::Array2;

use crate::adaptation::store::{Store, UNBOUNDED};
use crate::support::{Result, parallel};

/// Values are pulled in to these before anything is averaged or compared.
#[derive(Clone, Debug)]
pub struct OutlierLimits {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

impl OutlierLimits {
    pub fn none(width: usize) -> Self {
        Self { lower: vec![-UNBOUNDED; width], upper: vec![UNBOUNDED; width] }
    }

    /// The least and the largest value of each column in the given rows, outliers aside.
    pub fn narrowed_to(&self, points: &Array2<f64>, rows: &[usize]) -> Self {
        let mut range = Self { lower: self.upper.clone(), upper: self.lower.clone() };
        for &row in rows {
            for (k, &value) in points.row(row).iter().enumerate() {
                if (self.lower[k]..=self.upper[k]).contains(&value) {
                    range.lower[k] = range.lower[k].min(value);
                    range.upper[k] = range.upper[k].max(value);
                }
            }
        }
        for (lower, upper) in range.lower.iter_mut().zip(&mut range.upper) {
            (*lower, *upper) = (lower.min(*upper), upper.max(*lower));
        }
        range
    }

    pub fn widen_to(&mut self, other: &Self) {
        self.lower.iter_mut().zip(&other.lower).for_each(|(own, &other)| *own = own.min(other));
        self.upper.iter_mut().zip(&other.upper).for_each(|(own, &other)| *own = own.max(other));
    }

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
