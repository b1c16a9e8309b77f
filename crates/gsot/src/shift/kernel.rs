//! Gaussian similarities between rows.

use ndarray::Array2;

use crate::geometry::kernels::exponential::decay;
use crate::geometry::points::flat;
use crate::support::constants::{ROUNDING, SAMPLE_ROWS};
use crate::support::selection::{order_statistic, thinned};
use crate::support::vectorized;

/// The width over the median squared distance that is narrow enough to see the classes.
const NARROW: f64 = 0.2;

#[derive(Clone, Copy)]
pub struct Kernel {
    width: f64,
}

impl Kernel {
    /// From the squared distances among some rows.
    pub fn for_populations(distances: &Array2<f64>) -> Self {
        let apart = thinned(flat(distances), SAMPLE_ROWS)
            .into_iter()
            .filter(|&distance| distance > ROUNDING);
        Self { width: (NARROW * order_statistic(apart, 0.5)).max(ROUNDING) }
    }

    /// The wider one that sees a table's overall shape.
    pub fn for_shape(self) -> Self {
        Self { width: self.width / NARROW }
    }

    /// The similarities at these squared distances.
    pub fn of(self, mut distances: Array2<f64>) -> Array2<f64> {
        let (values, inverse) =
            (distances.as_slice_mut().expect("standard layout"), 1.0 / self.width);
        vectorized!(|_simd| for value in values {
            let similarity = decay(-(*value * inverse).max(0.0));
            // Products of less would be slow in single precision.
            *value = if similarity > ROUNDING { similarity } else { 0.0 };
        });
        distances
    }
}
