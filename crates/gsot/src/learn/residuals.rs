//! Spreading a predictor's errors on a few labelled rows to the rows near them.
//!
//! This is kernel ridge regression, averaged over widths and ridges by their leave-one-out errors.

use ndarray::{Array1, Array2, Axis};
use serde::{Deserialize, Serialize};

use super::prototypes::Prototypes;
use crate::geometry::points::{all_rows, in_standard_layout, point};
use crate::support::constants::{RARE, ROUNDING};
use crate::support::linear::{inverse, with_ridge};
use crate::support::selection::{normalised, order_statistic};
use crate::support::short::squared_distance;

/// The work grows with the cube of the rows.
pub const MOST_LABELS: usize = 300;
/// In squared distances between neighbouring labelled rows.
const WIDTHS: [f64; 3] = [1.0, 4.0, 16.0];
/// Fewer rows cannot show whether an error is a pattern, so the ridges grow in proportion.
const TELLING_ROWS: f64 = 30.0;

/// What is expected of the errors, as variances.
pub struct Prior {
    /// The variances of a row's own noise that are tried.
    pub ridges: &'static [f64],
    /// That of the part which neighbours share.
    pub local: f64,
    /// That of the part which all rows share, as a wrong class share or mean outcome is.
    pub shared: f64,
}

impl Prior {
    /// With this variance for what neighbours share.
    pub fn with(local: f64) -> Self {
        // From errors that neighbours nearly share to errors that are nearly all noise.
        const RIDGES: [f64; 4] = [0.1, 0.5, 2.0, 16.0];
        Self { ridges: &RIDGES, local, shared: 1.0 }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Residuals {
    pub rows: Array2<f64>,
    pub spacing: f64,
    /// For each width, the rows' coefficients.
    pub duals: [Array2<f64>; WIDTHS.len()],
    /// The error that is expected everywhere.
    pub level: Array1<f64>,
}

impl Residuals {
    /// Also gives the error that is left on each row, when its own is not known.
    pub fn fit(rows: Array2<f64>, errors: &Array2<f64>, prior: &Prior) -> (Self, Array2<f64>) {
        let count = rows.nrows() as f64;
        let mut fitted = Self {
            spacing: spacing(&rows),
            duals: WIDTHS.map(|_| Array2::zeros(errors.dim())),
            level: Array1::zeros(errors.ncols()),
            rows,
        };

        let mut trials = Vec::new();
        for (width, kernel) in fitted.kernels(&fitted.rows).into_iter().enumerate() {
            for ridge in prior.ridges {
                let ridge = ridge * (TELLING_ROWS / count).max(1.0);
                let inverse = inverse(&with_ridge(&kernel * prior.local + prior.shared, ridge));
                let dual = inverse.dot(errors);
                trials.push((width, &dual / &inverse.diag().insert_axis(Axis(1)), dual));
            }
        }
        // Each row is in every other's fit, so their errors count as half as many.
        let loss = |left: &Array2<f64>| (left.mapv(|error| error * error).sum() + ROUNDING).ln();
        let losses: Vec<f64> =
            trials.iter().map(|trial| 0.5 * (0.5 * count) * loss(&trial.1)).collect();
        let least = losses.iter().copied().fold(f64::INFINITY, f64::min);
        let weights = normalised(losses.iter().map(|loss| (least - loss).exp()).collect());
        let mut left = Array2::zeros(errors.dim());
        for ((width, left_out, dual), weight) in trials.iter().zip(weights) {
            fitted.duals[*width].scaled_add(weight * prior.local, dual);
            fitted.level.scaled_add(weight * prior.shared, &dual.sum_axis(Axis(0)));
            left.scaled_add(weight, left_out);
        }
        (fitted, left)
    }

    /// Nearly the same errors, from the prototypes of `rows` in place of the labelled rows.
    pub fn among(self, rows: &Array2<f64>) -> Self {
        let rows = Prototypes::among(rows).0.centres;
        // Narrower kernels would not reach from one prototype to the next.
        let moved = Self { spacing: self.spacing.max(spacing(&rows)), rows, ..self.clone() };
        let (from_labelled, between) = (self.kernels(&moved.rows), moved.kernels(&moved.rows));
        let through = |k: usize| {
            let errors = from_labelled[k].dot(&self.duals[k]);
            in_standard_layout(inverse(&with_ridge(between[k].clone(), RARE)).dot(&errors))
        };
        Self { duals: std::array::from_fn(through), ..moved }
    }

    /// The errors that are expected on these rows.
    pub fn at(&self, rows: &Array2<f64>) -> Array2<f64> {
        let parts = self.kernels(rows).into_iter().zip(&self.duals);
        let parts = parts.map(|(kernel, dual)| kernel.dot(dual));
        in_standard_layout(
            parts.reduce(|sum, part| sum + part).expect("there are widths") + &self.level,
        )
    }

    fn kernels(&self, rows: &Array2<f64>) -> [Array2<f64>; WIDTHS.len()] {
        let distances = Array2::from_shape_fn((rows.nrows(), self.rows.nrows()), |(row, other)| {
            squared_distance(point(rows, row), point(&self.rows, other)) / self.spacing
        });
        WIDTHS.map(|width| distances.mapv(|distance| (-distance / width).exp()))
    }
}

/// The usual squared distance from a row to its nearest other one.
fn spacing(rows: &Array2<f64>) -> f64 {
    let apart = |row: usize| {
        let distances =
            (0..rows.nrows()).map(|other| squared_distance(point(rows, row), point(rows, other)));
        distances.filter(|&distance| distance > ROUNDING).reduce(f64::min).unwrap_or(0.0)
    };
    Some(order_statistic(all_rows(rows).into_iter().map(apart), 0.5))
        .filter(|&spacing| spacing > 0.0)
        .unwrap_or(1.0)
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::support::hashing::normal;

    /// The error expected at −1 and at 1, and the share of the errors' square that is left.
    fn spread(mut error: impl FnMut(f64) -> f64) -> ([f64; 2], f64) {
        let rows = Array2::from_shape_fn((60, 1), |(row, _)| row as f64 / 15.0 - 2.0);
        let errors = rows.mapv(&mut error);
        let (fitted, left) = Residuals::fit(rows.clone(), &errors, &Prior::with(1.0));
        let expected = fitted.among(&rows).at(&array![[-1.02], [1.02]]);
        ([expected[[0, 0]], expected[[1, 0]]], (&left * &left).sum() / (&errors * &errors).sum())
    }

    #[test]
    fn a_pattern_is_spread_where_it_lies_and_noise_cannot_be_foretold() {
        let ([below, above], left) = spread(|x| f64::from(x > 0.0));
        assert!(
            below.abs() < 0.25 && (above - 1.0).abs() < 0.25 && left < 0.1,
            "{below} {above} {left}"
        );
        let mut random = fastrand::Rng::with_seed(0);
        assert!(spread(|_| normal(&mut random)).1 > 0.9);
    }
}
