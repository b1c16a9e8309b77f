//! The covariance of centred points.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, NdFloat, s};

use super::points::flat;
use crate::support::{Monitor, parallel};

/// Only the upper triangle is multiplied, this many of its rows at a time.
pub const BAND: usize = 64;

/// `Σ mass · point pointᵀ`, multiplied in the precision `T`. An interrupt leaves it incomplete.
pub fn covariance<T: NdFloat + Into<f64>>(
    points: &Array2<f64>,
    masses: &[f64],
    narrow: impl Fn(f64) -> T + Sync,
    monitor: &dyn Monitor,
) -> Array2<f64> {
    const RUN: usize = 256;
    let width = points.ncols();
    let mut runs: Vec<_> = flat(points).chunks(RUN * width).zip(masses.chunks(RUN)).collect();
    let add = |_, &mut (points, masses): &mut (&[f64], &[f64]), sums: &mut [f64]| {
        let mut weighted = Vec::with_capacity(points.len());
        for (point, root) in points.chunks(width).zip(masses.iter().map(|mass| mass.sqrt())) {
            weighted.extend(point.iter().map(|value| narrow(root * value)));
        }
        let weighted =
            Array2::from_shape_vec((masses.len(), width), weighted).expect("just filled");
        let mut products = Array2::zeros((BAND.min(width), width));
        for first in (0..width).step_by(BAND).take_while(|_| !monitor.interrupted()) {
            let band = weighted.slice(s![.., first..width.min(first + BAND)]);
            let mut block = products.slice_mut(s![..band.ncols(), first..]);
            let others = weighted.slice(s![.., first..]);
            general_mat_mul(T::one(), &band.t(), &others, T::zero(), &mut block);
            for (sums, row) in sums[first * width..].chunks_mut(width).zip(block.rows()) {
                let row = row.to_slice().expect("a row is contiguous");
                sums[first..]
                    .iter_mut()
                    .zip(row)
                    .for_each(|(sum, &product)| *sum += product.into());
            }
        }
    };
    let upper = parallel::accumulate(&mut runs, width * width, points.len(), add);
    Array2::from_shape_fn((width, width), |(i, j)| upper[i.min(j) * width + i.max(j)])
}

#[cfg(test)]
mod tests {
    use ndarray::aview1;

    use super::*;
    use crate::support::linear::scatter;

    #[test]
    fn both_precisions_match_the_whole_product() {
        let mut random = fastrand::Rng::with_seed(0);
        let points = Array2::from_shape_fn((300, 2 * BAND + 3), |_| random.f64() - 0.5);
        let masses: Vec<f64> = (0..300).map(|_| random.f64() / 150.0).collect();
        let error = |found: Array2<f64>| {
            (found - scatter(&points, aview1(&masses)))
                .fold(0.0, |most, error| error.abs().max(most))
        };
        assert!(error(covariance(&points, &masses, |value| value, &())) < 1e-14);
        assert!(error(covariance(&points, &masses, |value| value as f32, &())) < 1e-6);
    }
}
