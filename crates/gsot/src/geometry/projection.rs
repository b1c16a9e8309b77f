//! The few directions in which classes can be modelled from few rows.

use ndarray::{Array1, Array2, Axis};
use rayon::prelude::*;

use crate::geometry::covariance::covariance;
use crate::geometry::kernels::product::squared_norm;
use crate::geometry::points::flat;
use crate::support::constants::ROUGH_STEPS;
use crate::support::hashing::scrambled;
use crate::support::parallel;

/// The number of principal axes on which a sample can give each class a covariance of its own.
pub const LEADING_AXES: usize = 20;

/// At most `count` orthonormal columns that span the main variation of centred sets of points.
///
/// Up to [`LEADING_AXES`] varying features are their own axes; otherwise the axes come in falling order of
/// variance, roughly. There is at least one, which is zero if nothing varies.
pub fn principal_axes(sets: &[&Array2<f64>], count: usize) -> Array2<f64> {
    let width = sets[0].ncols();
    let varies =
        |&k: &usize| sets.iter().any(|points| points.column(k).iter().any(|&value| value != 0.0));
    let varying: Vec<usize> = (0..width).filter(varies).collect();
    if varying.len() <= LEADING_AXES {
        let unit = |(k, axis)| f64::from(varying.get(axis) == Some(&k));
        return Array2::from_shape_fn((width, varying.len().max(1)), unit);
    }
    // Subspace iteration. Any subspace near the leading one will do.
    let count = count.min(varying.len());
    let mut axes =
        Array2::from_shape_fn((width, count), |(k, axis)| scrambled(k * count + axis) - 0.5);
    let inverse_variance = |points: &Array2<f64>| {
        1.0 / (squared_norm(flat(points)) / points.nrows() as f64).max(1e-200)
    };
    // A covariance takes about `width / 2` products for each value, and each step `2 · count`.
    let is_narrow =
        width < 3 * ROUGH_STEPS * count && sets.iter().all(|points| points.nrows() > 2 * width);
    let covariance = is_narrow.then(|| {
        sum_over(sets, |points| {
            covariance(points, &vec![inverse_variance(points); points.nrows()], |value| value, &())
        })
    });
    for _ in 0..ROUGH_STEPS {
        axes = orthonormal(&match &covariance {
            Some(covariance) => covariance.dot(&axes),
            None => sum_over(sets, |points| {
                points.t().dot(&points.dot(&axes)) * inverse_variance(points)
            }),
        });
    }
    axes
}

fn sum_over(
    sets: &[&Array2<f64>],
    term: impl Fn(&Array2<f64>) -> Array2<f64> + Sync,
) -> Array2<f64> {
    let terms: Vec<_> = sets.par_iter().map(|points| term(points)).collect();
    terms.into_iter().reduce(|sum, term| sum + term).expect("there is a set")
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
        kept.get(axis).map_or(0.0, |direction| direction[k])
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_axes_are_orthonormal_and_the_first_is_the_widest_direction() {
        let mut random = fastrand::Rng::with_seed(0);
        let points = Array2::from_shape_fn((200, 40), |(_, k)| {
            (random.f64() - 0.5) * if k == 7 { 30.0 } else { 1.0 }
        });
        let axes = principal_axes(&[&points], 6);
        assert!(
            (axes.t().dot(&axes) - Array2::<f64>::eye(6)).iter().all(|error| error.abs() < 1e-9)
        );
        assert!(axes[[7, 0]].abs() > 0.99);
    }
}
