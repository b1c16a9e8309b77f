//! A permutation test of whether two samples come from one distribution.
//!
//! Four statistics look for different changes, and the most unusual of them counts. Each split of the
//! pooled rows is judged by the same rule, so the p-value holds for samples of any size and shape.

use ndarray::{Array2, Axis, concatenate, s};

use super::draws::shuffled;
use crate::geometry::neighbours::Neighbours;
use crate::geometry::points::{flat, in_standard_layout, select};
use crate::support::linear::{whitening, with_ridge};
use crate::support::selection::{order_statistic, thinned};
use crate::support::{Monitor, Result, parallel, proceed};

/// With the one that was given.
const SPLITS: usize = 1_000;
const SPLITS_AT_ONCE: usize = 125;
const LANDMARKS: usize = 128;
/// The kernels' widths over the median squared distance: for the overall shape, and for populations.
const WIDTHS: [f64; 2] = [1.0, 0.15];

pub fn p_value([source, target]: &[Array2<f64>; 2], monitor: &dyn Monitor) -> Result<f64> {
    let values = centred(concatenate![Axis(0), source.view(), target.view()]);
    let [wide, narrow] = kernel_features(&values, monitor)?;
    let deviations = centred(values.mapv(f64::abs));
    let features = concatenate![Axis(1), values, deviations, wide, narrow];
    let (rows, width, landmarks) = (values.nrows(), values.ncols(), wide.ncols());
    let variances = features.slice(s![.., ..2 * width]).var_axis(Axis(0), 0.0) + 1e-24;

    let parts = parallel::map(SPLITS / SPLITS_AT_ONCE, SPLITS * features.len(), |part| {
        proceed(monitor)?;
        let mut members = Array2::<f64>::zeros((SPLITS_AT_ONCE, rows));
        for (mut own, split) in members.rows_mut().into_iter().zip(part * SPLITS_AT_ONCE..) {
            let order = if split == 0 { (0..rows).collect() } else { shuffled(rows, split) };
            order[..source.nrows()].iter().for_each(|&row| own[row] = 1.0);
        }
        let squares = members.dot(&features).mapv_into(|sum| sum * sum);
        let total = |start: usize, count: usize| {
            squares.slice(s![.., start..start + count]).sum_axis(Axis(1))
        };
        let of_columns = &squares.slice(s![.., ..2 * width]) / &variances;
        Ok(ndarray::stack![
            Axis(1),
            total(0, width),
            of_columns.fold_axis(Axis(1), 0.0_f64, |most, &own| most.max(own)),
            total(2 * width, landmarks),
            total(2 * width + landmarks, landmarks)
        ])
    });
    let mut statistics = Array2::zeros((0, 4));
    for part in parts.into_iter().collect::<Result<Vec<_>>>()? {
        statistics.append(Axis(0), part.view()).expect("the widths are equal");
    }
    // Cube roots of sums of squares are nearly normal, so the four can be compared.
    let roots = statistics.mapv_into(f64::cbrt);
    // Splits that differ by rounding alone are ties.
    let units = roots.std_axis(Axis(0), 0.0) + 1e-3;
    let scores = (centred(roots) / units).fold_axis(Axis(1), f64::MIN, |most, &own| most.max(own));
    Ok(scores.iter().filter(|&&score| score >= scores[0] - 1e-6).count() as f64 / SPLITS as f64)
}

fn centred(values: Array2<f64>) -> Array2<f64> {
    let means = values.mean_axis(Axis(0)).expect("there are rows");
    in_standard_layout(values - means)
}

/// Features whose means differ by the maximum mean discrepancy (Gretton et al. 2012), as far as a few
/// of the rows span it (Williams and Seeger 2001).
fn kernel_features(points: &Array2<f64>, monitor: &dyn Monitor) -> Result<[Array2<f64>; 2]> {
    let mut landmarks = shuffled(points.nrows(), SPLITS);
    landmarks.truncate(LANDMARKS);
    let neighbours = Neighbours::among(&select(points, &landmarks));
    let distances = neighbours.map(points, monitor, |_, own| own.to_vec())?.concat();
    let distances = Array2::from_shape_vec((points.nrows(), landmarks.len()), distances)
        .expect("a row for each point");
    let among = select(&distances, &landmarks);
    let apart = thinned(flat(&among), 2_000).into_iter().filter(|&own| own > 1e-12);
    let usual = order_statistic(apart, 0.5).max(1e-12);
    Ok(WIDTHS.map(|width| {
        let similarity = |distance: f64| (-distance.max(0.0) / (width * usual)).exp();
        let whitening = whitening(&with_ridge(among.mapv(similarity), 1e-3));
        centred(distances.mapv(similarity).dot(&whitening.t()))
    }))
}
