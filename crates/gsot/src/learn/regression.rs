//! A numeric outcome: a ridge regression, corrected by its errors near a row.

use ndarray::{Array1, Array2, Axis, aview1};
use serde::{Deserialize, Serialize};

use super::prototypes::Prototypes;
use super::residuals::{Prior, Residuals};
use crate::geometry::points::{flat, point};
use crate::geometry::projection::{principal_axes, project};
use crate::support::constants::{EVIDENCE, TINY};
use crate::support::linear::{solve_positive, with_ridge};
use crate::support::selection::order_statistic;
use crate::table::coordinates::Coordinates;
use crate::table::samples::AXES;

/// Wider tables are left to the corrections alone.
const MOST_FEATURES: usize = 1_024;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trend {
    pub mean: f64,
    pub slopes: Array1<f64>,
}

impl Trend {
    /// The points are centred. Also gives what is left of each value.
    pub fn fit(points: &Array2<f64>, values: &[f64]) -> (Self, Array1<f64>) {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let (centred, mut slopes) = (&aview1(values) - mean, Array1::zeros(points.ncols()));
        if points.ncols() <= MOST_FEATURES {
            let normal = points.t().dot(points);
            // The weight of one average row in each direction, times the number of directions.
            let ridge = normal.diag().sum() / points.nrows() as f64 + TINY;
            slopes = solve_positive(&with_ridge(normal, ridge), &centred.dot(points));
        }
        let errors = centred - points.dot(&slopes);
        (Self { mean, slopes }, errors)
    }

    pub fn at(&self, points: &Array2<f64>) -> Array1<f64> {
        points.dot(&self.slopes) + self.mean
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Regression {
    pub coordinates: Coordinates,
    pub trend: Trend,
    pub axes: Array2<f64>,
    pub prototypes: Prototypes,
    /// The trend's mean error at each prototype.
    pub errors: Vec<f64>,
    /// What is left on the target's labelled rows.
    pub residuals: Option<Residuals>,
}

impl Regression {
    /// The coordinates' centre is not used.
    pub fn fit(points: &Array2<f64>, values: &[f64], coordinates: &Coordinates) -> Self {
        let mut inside = points.clone();
        coordinates.limits.clip_all(&mut inside);
        let centre = inside.mean_axis(Axis(0)).expect("there are rows").to_vec();
        let coordinates = Coordinates { centre, ..coordinates.clone() };
        let placed = coordinates.of_all(points);
        let ((trend, errors), axes) =
            (Trend::fit(&placed, values), principal_axes(&[&placed], AXES));
        let (prototypes, groups) = Prototypes::among(&project(&placed, &axes));
        let errors = flat(&groups.means(&errors.insert_axis(Axis(1)))).to_vec();
        Self { coordinates, trend, axes, prototypes, errors, residuals: None }
    }

    /// Corrected by the outcomes of a few other rows, which lie among the rows of `around`.
    pub fn corrected(mut self, points: &Array2<f64>, values: &[f64], around: &Array2<f64>) -> Self {
        let errors = winsorised(&aview1(values) - self.predict(points)).insert_axis(Axis(1));
        let place = |points: &Array2<f64>| project(&self.coordinates.of_all(points), &self.axes);
        self.residuals =
            Some(Residuals::fit(place(points), &errors, &Prior::with(1.0)).0.among(&place(around)));
        self
    }

    pub fn predict(&self, points: &Array2<f64>) -> Array1<f64> {
        let placed = self.coordinates.of_all(points);
        let (on_axes, mut outcomes, mut near) =
            (project(&placed, &self.axes), self.trend.at(&placed), Vec::new());
        for (row, outcome) in outcomes.iter_mut().enumerate() {
            self.prototypes.near(point(&on_axes, row), 0, &mut near);
            *outcome += near.iter().map(|&(k, weight)| weight * self.errors[k]).sum::<f64>();
        }
        self.residuals.iter().for_each(|residuals| outcomes += &residuals.at(&on_axes).column(0));
        outcomes
    }
}

/// The errors with the wild ones pulled in, so that one mistyped outcome decides nothing.
pub fn winsorised(errors: Array1<f64>) -> Array1<f64> {
    // Three quarters of the errors lie within about a standard deviation.
    const USUAL: f64 = 0.75;
    let middle = order_statistic(errors.iter().copied(), 0.5);
    let reach =
        EVIDENCE * order_statistic(errors.iter().map(|error| (error - middle).abs()), USUAL);
    errors.mapv_into(|error| error.max(middle - reach).min(middle + reach))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::points::select;
    use crate::table::outliers::OutlierLimits;

    #[test]
    fn a_bend_is_followed_and_labels_correct_an_offset_though_one_is_wild() {
        let points = Array2::from_shape_fn((600, 1), |(row, _)| row as f64 / 100.0);
        let truth = points.column(0).mapv(|x| x + 2.0 * x.sin());
        let coordinates =
            Coordinates { limits: OutlierLimits::none(1), centre: vec![0.0], gains: vec![1.0] };
        let worst = |found: Array1<f64>, offset: f64| {
            (found - &truth - offset).fold(0.0, |most, error| error.abs().max(most))
        };
        let regression = Regression::fit(&points, &truth.to_vec(), &coordinates);
        assert!(worst(regression.predict(&points), 0.0) < 0.3);
        let rows: Vec<usize> = (0..600).step_by(20).collect();
        let mut values: Vec<f64> = rows.iter().map(|&row| truth[row] + 5.0).collect();
        values[7] = -999.0;
        assert!(
            worst(
                regression.corrected(&select(&points, &rows), &values, &points).predict(&points),
                5.0
            ) < 0.4
        );
    }
}
