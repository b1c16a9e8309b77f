//! The spread of squared distances, from covariances.

use ndarray::{Array2, ArrayView2, Axis, aview1, s};

use crate::support::parallel;
use crate::support::{Monitor, Result, proceed};

/// The spread of the squared distances between centred points of total variance 1, which is
/// `2 √tr(Σ_source Σ_target)` and needs no pass over the matrix.
pub fn spread_of_squared(
    source: &Array2<f64>,
    a: &[f64],
    target: &Array2<f64>,
    b: &[f64],
    monitor: &dyn Monitor,
) -> Result<f64> {
    let (left, right) = rayon::join(
        || covariance(source.view(), a, monitor),
        || covariance(target.view(), b, monitor),
    );
    proceed(monitor)?;
    let products = left.iter().zip(&right).map(|(x, y)| x * y);
    let (trace, size) = products.fold((0.0, 0.0), |(sum, size), p| (sum + p, size + p.abs()));
    Ok(if trace <= 1e-14 * size + 1e-30 { 0.0 } else { 2.0 * trace.sqrt() })
}

/// The upper block triangle of the covariance, scaled so that the dot product of two of them is
/// the trace of the product of the full matrices.
fn covariance(points: ArrayView2<f64>, masses: &[f64], monitor: &dyn Monitor) -> Vec<f64> {
    const RUN: usize = 256;
    const BAND: usize = 64;
    let width = points.ncols();
    let mut runs: Vec<_> = points.axis_chunks_iter(Axis(0), RUN).zip(masses.chunks(RUN)).collect();
    parallel::accumulate(&mut runs, width * width, points.len(), |_, (points, masses), sums| {
        let mut sums = ndarray::ArrayViewMut2::from_shape((width, width), sums).expect("square");
        for first in (0..width).step_by(BAND).take_while(|_| !monitor.interrupted()) {
            let end = width.min(first + BAND);
            let band = &points.slice(s![.., first..end]) * &aview1(masses).insert_axis(Axis(1));
            for (weight, columns) in [(1.0, first..end), (2f64.sqrt(), end..width)] {
                let mut block = sums.slice_mut(s![first..end, columns.clone()]);
                let others = points.slice(s![.., columns]);
                ndarray::linalg::general_mat_mul(weight, &band.t(), &others, 1.0, &mut block);
            }
        }
    })
}
