//! The two measures of a cost's size: its spread and its maximum.

use ndarray::{Array2, ArrayView2, Axis, aview1, s};

use super::Cost;
use crate::Result;
use crate::kernels::block::largest;
use crate::kernels::product::dot;
use crate::kernels::rows::Rows;
use crate::kernels::vectorized;
use crate::monitor::{Monitor, proceed};
use crate::parallel::{self, Spares};

/// The standard deviation of the cost once its row and column means are removed, or 0 if
/// rounding could explain it.
pub fn spread(cost: &Cost, a: &[f64], b: &[f64], monitor: &dyn Monitor) -> Result<f64> {
    let m = cost.rows();
    // Subtracting one column from all removes most of the row means before anything is squared.
    let reference = cost.gather(&[0], |_| u64::MAX, &mut Vec::new())[0].to_vec();
    let spares = Spares::<(Vec<f64>, Vec<f64>)>::default();
    let mut tiles = vec![(); cost.tiles()];
    let sums = parallel::accumulate(&mut tiles, m + 2, cost.entries(), |index, _, sums| {
        if monitor.interrupted() {
            return;
        }
        spares.with(|(buffer, residual)| {
            residual.resize(m, 0.0);
            for (j, column) in cost.tile(index, buffer).columns() {
                Rows::From(0).subtract(column, &reference, residual);
                let mean = dot(residual, a);
                Rows::From(0).add(residual, sums, |r| b[j] * (r - mean));
                residual.iter_mut().for_each(|r| *r = (*r - mean).powi(2));
                sums[m] += b[j] * dot(residual, a);
                sums[m + 1] += b[j] * dot(column, a).abs();
            }
        });
    });
    proceed(monitor)?;
    let explained: f64 = sums.iter().zip(a).map(|(mean, a)| a * mean * mean).sum();
    let noise = 1e-13 * sums[m] + (1e-14 * sums[m + 1]).powi(2);
    let variance = sums[m] - explained;
    Ok(if variance <= noise { 0.0 } else { variance.sqrt() })
}

/// [`spread`] for the squared distances between centred points of total variance 1, which is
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

/// The largest of `cost + row_offsets + column_offsets`.
pub fn maximum(
    cost: &Cost,
    row_offsets: &[f64],
    column_offsets: &[f64],
    monitor: &dyn Monitor,
) -> Result<f64> {
    let maxima = cost.map_tiles(monitor, |tile| {
        let mut sums = vec![0.0; row_offsets.len()];
        let mut best = f64::NEG_INFINITY;
        for (j, column) in tile.columns() {
            best = best.max(
                column_offsets[j]
                    + vectorized!(|simd| {
                        for ((sum, cost), offset) in sums.iter_mut().zip(column).zip(row_offsets) {
                            *sum = cost + offset;
                        }
                        largest(simd, &sums)
                    }),
            );
        }
        best
    })?;
    Ok(maxima.into_iter().fold(f64::NEG_INFINITY, f64::max))
}
