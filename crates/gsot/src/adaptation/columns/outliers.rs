//! The limits beyond which a value is an outlier.

use ndarray::Array2;

use crate::adaptation::store::{Store, UNBOUNDED};
use crate::geometry::points::point;
use crate::support::{Result, parallel};

/// No fit accepts a larger value. Those are left as they are, so that they are still refused.
const LARGEST: f64 = 1e140;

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
            let ends = range.lower.iter_mut().zip(&mut range.upper);
            for ((lower, upper), (&value, clipped)) in
                ends.zip(point(points, row).iter().zip(self.clipped(point(points, row))))
            {
                let is_inside = value == clipped && value.abs() < LARGEST;
                *lower = if is_inside && value < *lower { value } else { *lower };
                *upper = if is_inside && value > *upper { value } else { *upper };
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

    #[inline]
    pub fn clip(&self, column: usize, value: f64) -> f64 {
        clip(value, self.lower[column], self.upper[column])
    }

    /// One row's values, pulled in.
    #[inline]
    pub fn clipped(&self, point: &[f64]) -> impl Iterator<Item = f64> {
        let limits = self.lower.iter().zip(&self.upper);
        point.iter().zip(limits).map(|(&value, (&lower, &upper))| clip(value, lower, upper))
    }

    #[inline]
    pub fn clip_row(&self, point: &mut [f64]) {
        for (value, (&lower, &upper)) in point.iter_mut().zip(self.lower.iter().zip(&self.upper)) {
            *value = clip(*value, lower, upper);
        }
    }

    pub fn clip_all(&self, points: &mut Array2<f64>) {
        parallel::each_row(points, |_, point| self.clip_row(point));
    }

    pub fn save(&self, store: &mut Store, name: &str) {
        store.put(name, self.lower.iter().chain(&self.upper));
    }

    pub fn load(store: &mut Store, name: &str, width: usize) -> Result<Self> {
        let mut lower = store.vector(name, 2 * width)?;
        Ok(Self { upper: lower.split_off(width), lower })
    }
}

#[inline(always)]
fn clip(value: f64, lower: f64, upper: f64) -> f64 {
    if value.abs() < LARGEST { clamp(value, lower, upper) } else { value }
}

/// Plain comparisons, unlike `f64::max`, become single instructions.
#[inline(always)]
pub fn clamp(value: f64, lower: f64, upper: f64) -> f64 {
    let raised = if value > lower { value } else { lower };
    if raised < upper { raised } else { upper }
}
