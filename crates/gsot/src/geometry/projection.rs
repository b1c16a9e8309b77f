//! The few directions in which classes can be modelled from few rows.

use ndarray::{Array1, Array2, Axis};
use rayon::prelude::*;

use crate::geometry::kernels::product::squared_norm;
use crate::geometry::points::{flat, select};
use crate::support::parallel;
use crate::support::selection::{scrambled, spread_over};

const MOST_AXES: usize = 20;
/// As many as a survey has. Among many features, fewer make the axes depend on which were drawn.
const ROWS: usize = 1_500;

/// Orthonormal columns that span the main variation of both sets, each about its own centre.
///
/// There is at least one, which is zero if nothing varies.
pub fn principal_axes(sets: [&Array2<f64>; 2]) -> Array2<f64> {
    let width = sets[0].ncols();
    let [source, target] = sets.map(|points| {
        let few = select(points, &spread_over(points.nrows(), ROWS));
        let size = (squared_norm(flat(&few)) / few.nrows() as f64).sqrt();
        few / size.max(1e-100)
    });
    let varies =
        |&k: &usize| sets.iter().any(|points| points.column(k).iter().any(|&value| value != 0.0));
    let varying: Vec<usize> = (0..width).filter(varies).take(MOST_AXES + 1).collect();
    if varying.len() <= MOST_AXES {
        let unit = |(k, axis)| f64::from(varying.get(axis) == Some(&k));
        return Array2::from_shape_fn((width, varying.len().max(1)), unit);
    }
    // Subspace iteration. Any subspace near the leading one will do.
    let mut axes = Array2::from_shape_fn((width, MOST_AXES), |(k, axis)| {
        scrambled(k * MOST_AXES + axis) - 0.5
    });
    for _ in 0..4 {
        let stretch = |points: &Array2<f64>| points.t().dot(&points.dot(&axes));
        let (left, right) = rayon::join(|| stretch(&source), || stretch(&target));
        axes = orthonormal(&(left + right));
    }
    axes
}

/// Gram–Schmidt, without the columns that add nothing.
fn orthonormal(columns: &Array2<f64>) -> Array2<f64> {
    let mut kept: Vec<Array1<f64>> = Vec::new();
    for column in columns.columns() {
        let mut rest = column.to_owned();
        kept.iter().for_each(|axis| rest.scaled_add(-axis.dot(&rest), axis));
        let length = rest.dot(&rest).sqrt();
        if length > 1e-7 * column.dot(&column).sqrt() {
            kept.push(rest / length);
        }
    }
    Array2::from_shape_fn((columns.nrows(), kept.len().max(1)), |(k, axis)| {
        kept.get(axis).map_or(0.0, |own| own[k])
    })
}

/// The points' coordinates along the axes.
pub fn project(points: &Array2<f64>, axes: &Array2<f64>) -> Array2<f64> {
    const RUN: usize = 256;
    let mut projected = Array2::zeros((points.nrows(), axes.ncols()));
    let runs =
        points.axis_chunks_iter(Axis(0), RUN).zip(projected.axis_chunks_iter_mut(Axis(0), RUN));
    let grain = parallel::grain(points.nrows().div_ceil(RUN), points.len());
    let runs = runs.collect::<Vec<_>>().into_par_iter().with_min_len(grain);
    runs.for_each(|(points, mut out)| out.assign(&points.dot(axes)));
    projected
}
