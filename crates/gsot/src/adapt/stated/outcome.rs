//! A numeric outcome, predicted from the moved rows.

use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};

use super::nearest_rows::NearestRows;
use crate::geometry::points::select;
use crate::learn::regression::Trend;
use crate::solver::layout::Layout;
use crate::support::selection::pick;
use crate::support::{Monitor, Result, ensure};
use crate::table::outliers::OutlierLimits;

/// Their mean error has a quarter of one row's noise.
const NEIGHBOURS: usize = 15;

/// The fitted rows whose outcome is known, and those outcomes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Outcomes {
    pub rows: Vec<usize>,
    pub values: Vec<f64>,
}

impl Outcomes {
    pub fn new(outcomes: &[f64], layout: &Layout) -> Self {
        let rows: Vec<usize> =
            (0..layout.rows.len()).filter(|&k| !outcomes[layout.rows[k]].is_nan()).collect();
        Self { values: pick(outcomes, &pick(&layout.rows, &rows)), rows }
    }
}

/// A ridge regression, corrected by its errors on the nearest rows.
#[derive(Debug)]
pub struct NeighbourRegression {
    pub fitted_rows: NearestRows,
    trend: Trend,
    errors: Array1<f64>,
}

impl NeighbourRegression {
    /// From the fitted rows, moved.
    pub fn new(
        moved: &Array2<f64>,
        outcomes: &Outcomes,
        limits: Option<&OutlierLimits>,
        gains: &[f64],
    ) -> Result<Self> {
        ensure!(!outcomes.rows.is_empty(), "no row in the solve has an outcome; raise max_rows");
        let fitted_rows = NearestRows::new(&select(moved, &outcomes.rows), limits, gains);
        let (trend, errors) = Trend::fit(&fitted_rows.points, &outcomes.values);
        Ok(Self { fitted_rows, trend, errors })
    }

    pub fn predict(&self, points: &Array2<f64>, monitor: &dyn Monitor) -> Result<Array1<f64>> {
        let nearest =
            self.fitted_rows.nearest(points, NEIGHBOURS.min(self.errors.len().isqrt()), monitor)?;
        let correction = |rows: Vec<usize>| {
            rows.iter().map(|&row| self.errors[row]).sum::<f64>() / rows.len() as f64
        };
        Ok(self.trend.at(&self.fitted_rows.coordinates.of_all(points))
            + Array1::from_iter(nearest.into_iter().map(correction)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bend_is_followed() {
        let points = Array2::from_shape_fn((600, 1), |(row, _)| row as f64 / 100.0);
        let truth = points.column(0).mapv(|x| x + 2.0 * x.sin());
        let outcomes = Outcomes { rows: (0..600).collect(), values: truth.to_vec() };
        let found = NeighbourRegression::new(&points, &outcomes, None, &[1.0])
            .unwrap()
            .predict(&points, &())
            .unwrap();
        assert!((found - truth).iter().all(|error| error.abs() < 0.2));
    }
}
