//! The first two moments of a domain.

use ndarray::Array2;

use super::kernels::product::squared_norm;
use super::points::{point, require_finite};
use crate::support::parallel;
use crate::support::{Result, Side, ensure, vectorized};

/// A column whose deviation is less than this share of its values varies only by rounding.
pub const CONSTANT: f64 = 4.0 * f64::EPSILON;

/// The weighted mean and standard deviation of each feature in one domain.
#[derive(Clone, Debug)]
pub struct Summary {
    pub mean: Vec<f64>,
    pub deviation: Vec<f64>,
}

impl Summary {
    /// Summarises the given rows, whose masses sum to 1.
    pub fn of(points: &Array2<f64>, rows: &[usize], masses: &[f64], side: Side) -> Result<Self> {
        // Summing differences from one of the points keeps a constant column exactly constant.
        // The heaviest is within √m deviations of the mean, which bounds the cancellation.
        let heaviest =
            (0..rows.len()).fold(0, |best, k| if masses[k] > masses[best] { k } else { best });
        let pivot = point(points, rows[heaviest]);
        let sums = sums_of_differences(points, rows, masses, pivot);
        let (shift, squares) = sums.split_at(pivot.len());
        let mean: Vec<f64> = pivot.iter().zip(shift).map(|(p, s)| p + s).collect();
        let variance: Vec<f64> =
            squares.iter().zip(shift).map(|(q, s)| (q - s * s).abs()).collect();
        let total: f64 = variance.iter().sum();
        if !total.is_finite() {
            rows.iter().try_for_each(|&row| require_finite(side, row, point(points, row)))?;
        }
        let constant = || rows.iter().all(|&row| point(points, row) == pivot);
        ensure!(
            (total > 1e-280 || constant()) && total + squared_norm(&mean) < 1e280,
            "the {side}'s features are too large or too small to square; rescale them"
        );
        // Scaling a column that varies only by rounding would blow up the least real change in it.
        let real = |(variance, mean): (f64, &f64)| {
            Some(variance.sqrt())
                .filter(|&deviation| deviation > CONSTANT * mean.abs())
                .unwrap_or(0.0)
        };
        Ok(Self { deviation: variance.into_iter().zip(&mean).map(real).collect(), mean })
    }

    /// The root of the total variance, once each feature is multiplied by its gain.
    pub fn total_deviation(&self, gains: &[f64]) -> f64 {
        squared_norm(&self.deviation.iter().zip(gains).map(|(d, g)| d * g).collect::<Vec<_>>())
            .sqrt()
    }
}

/// The weighted sums of the differences from `pivot`, followed by those of their squares.
fn sums_of_differences(
    points: &Array2<f64>,
    rows: &[usize],
    masses: &[f64],
    pivot: &[f64],
) -> Vec<f64> {
    let width = pivot.len();
    let mut runs: Vec<_> = rows.chunks(64).zip(masses.chunks(64)).collect();
    parallel::accumulate(&mut runs, 2 * width, rows.len() * width, |_, (rows, masses), sums| {
        let (sums, squares) = sums.split_at_mut(width);
        vectorized!(|_simd| for (&row, mass) in rows.iter().zip(*masses) {
            let differences =
                point(points, row).iter().zip(pivot).map(|(value, pivot)| value - pivot);
            for ((sum, square), difference) in sums.iter_mut().zip(&mut *squares).zip(differences) {
                *sum += mass * difference;
                *square += mass * difference * difference;
            }
        });
    })
}
