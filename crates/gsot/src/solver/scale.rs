//! The two measures of a cost's size: its spread and its maximum.

use super::kernels::block::largest;
use super::kernels::rows::Rows;
use crate::geometry::cost::Cost;
use crate::geometry::kernels::product::dot;
use crate::support::parallel::{self, Spares};
use crate::support::{Monitor, Result, proceed, vectorized};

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
