//! A numeric outcome, predicted from the moved rows.

use ndarray::{Array1, Array2, aview1};

use super::nearest_rows::NearestRows;
use crate::adaptation::columns::outliers::OutlierLimits;
use crate::adaptation::store::Store;
use crate::geometry::points::{all_rows, select};
use crate::solver::layout::Layout;
use crate::support::linear::{solve_positive, with_ridge};
use crate::support::selection::pick;
use crate::support::{Monitor, Result, ensure};

/// Wider tables are left to their neighbours alone.
const MOST_FEATURES: usize = 1_024;
const NEIGHBOURS: usize = 15;

#[derive(Debug)]
pub struct Outcome {
    /// Where each class's range starts.
    pub starts: Vec<f64>,
    /// The fitted rows whose outcome is known, and those outcomes.
    rows: Vec<usize>,
    values: Vec<f64>,
}

/// A ridge regression, corrected by its errors on the nearest rows.
pub struct Regression {
    fitted_rows: NearestRows,
    mean: f64,
    slopes: Array1<f64>,
    errors: Array1<f64>,
}

impl Outcome {
    pub fn new(outcomes: &[f64], starts: Vec<f64>, layout: &Layout) -> Self {
        let rows: Vec<usize> =
            (0..layout.rows.len()).filter(|&k| !outcomes[layout.rows[k]].is_nan()).collect();
        Self { starts, values: pick(outcomes, &pick(&layout.rows, &rows)), rows }
    }

    /// From the fitted rows, moved.
    pub fn regression(
        &self,
        moved: &Array2<f64>,
        limits: Option<&OutlierLimits>,
        gains: &[f64],
    ) -> Result<Regression> {
        ensure!(!self.rows.is_empty(), "no row in the solve has an outcome; raise max_rows");
        let fitted_rows = NearestRows::new(&select(moved, &self.rows), limits, gains);
        let (points, width) = (&fitted_rows.points, moved.ncols());
        let mean = self.values.iter().sum::<f64>() / self.values.len() as f64;
        let (centred, mut slopes) = (&aview1(&self.values) - mean, Array1::zeros(width));
        if width <= MOST_FEATURES {
            let normal = points.t().dot(points);
            // The weight of one average row in each direction, times the number of directions.
            let ridge = normal.diag().sum() / points.nrows() as f64 + 1e-100;
            slopes = solve_positive(&with_ridge(normal, ridge), &centred.dot(points));
        }
        Ok(Regression { errors: centred - points.dot(&slopes), fitted_rows, mean, slopes })
    }

    pub fn save(&self, store: &mut Store) {
        store.put("outcome.starts", &self.starts);
        if !self.rows.is_empty() {
            store.put("outcome.values", &self.values);
            store.put_indices("outcome.rows", self.rows.iter().map(|&row| row as u32));
        }
    }

    pub fn load(store: &mut Store, fitted: usize, classes: usize) -> Result<Self> {
        let rows = store
            .optional("outcome.rows", |store| store.indices("outcome.rows"))?
            .unwrap_or_default();
        ensure!(
            rows.iter().all(|&row| (row as usize) < fitted),
            "outcome.rows does not match the rows"
        );
        Ok(Self {
            starts: store.vector("outcome.starts", classes)?,
            values: if rows.is_empty() {
                Vec::new()
            } else {
                store.vector("outcome.values", rows.len())?
            },
            rows: rows.into_iter().map(|row| row as usize).collect(),
        })
    }
}

impl Regression {
    pub fn predict(&self, points: &Array2<f64>, monitor: &dyn Monitor) -> Result<Vec<f64>> {
        let linear = self.fitted_rows.coordinates.of(points, &all_rows(points)).dot(&self.slopes);
        let correction = |rows: Vec<usize>| {
            rows.iter().map(|&row| self.errors[row]).sum::<f64>() / rows.len() as f64
        };
        let corrections = self
            .fitted_rows
            .nearest(points, NEIGHBOURS.min(self.errors.len().isqrt()), monitor)?
            .into_iter()
            .map(correction);
        Ok(corrections
            .zip(linear)
            .map(|(correction, linear)| self.mean + linear + correction)
            .collect())
    }
}
