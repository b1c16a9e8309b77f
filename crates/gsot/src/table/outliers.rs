//! The limits beyond which a value is an outlier.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::geometry::points::point;
use crate::support::constants::{LARGEST, UNBOUNDED};
use crate::support::parallel;

/// Values are pulled in to these before anything is averaged or compared.
#[derive(Clone, Debug, Serialize, Deserialize)]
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

    /// The least and the largest value of each column in the given rows.
    pub fn extent(points: &Array2<f64>, rows: &[usize]) -> Self {
        Self::none(points.ncols()).narrowed_to(points, rows)
    }

    pub fn span(&self, column: usize) -> f64 {
        self.upper[column] - self.lower[column]
    }

    /// With this share of each column's span added at both ends. A constant sets no limit.
    pub fn widened(&self, share: f64) -> Self {
        let margin = |k: usize| if self.span(k) > 0.0 { share * self.span(k) } else { UNBOUNDED };
        let ends =
            (0..self.lower.len()).map(|k| (self.lower[k] - margin(k), self.upper[k] + margin(k)));
        let (lower, upper) = ends.unzip();
        Self { lower, upper }
    }

    pub fn widen_to(&mut self, other: &Self) {
        self.lower.iter_mut().zip(&other.lower).for_each(|(end, &other)| *end = end.min(other));
        self.upper.iter_mut().zip(&other.upper).for_each(|(end, &other)| *end = end.max(other));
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
}

/// What no fit accepts is left as it is, so that it is still refused.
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

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn a_range_leaves_outliers_aside_and_clipping_leaves_what_must_be_refused() {
        let limits = OutlierLimits { lower: vec![-10.0], upper: vec![10.0] };
        let range = limits.narrowed_to(&array![[1.0], [99.0], [f64::NAN], [-2.0]], &[0, 1, 2, 3]);
        assert_eq!(
            [99.0, -5.0, 0.5, 1e200].map(|value| range.clip(0, value)),
            [1.0, -2.0, 0.5, 1e200]
        );
    }
}
