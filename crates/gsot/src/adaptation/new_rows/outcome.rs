//! A numeric outcome, predicted from the moved rows.

use ndarray::{Array1, Array2, Axis, aview1};

use super::nearest_rows::NearestRows;
use crate::adaptation::columns::outliers::OutlierLimits;
use crate::adaptation::learners::residuals::{MOST_LABELS, Residuals};
use crate::adaptation::store::Store;
use crate::geometry::points::{all_rows, select};
use crate::solver::layout::Layout;
use crate::solver::marginals::Marginals;
use crate::support::linear::{solve_positive, with_ridge};
use crate::support::selection::{pick, thinned};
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
    labelled: Option<LabelledRows>,
}

/// Target rows with their outcomes.
type LabelledRows = (Array2<f64>, Vec<f64>);

/// Some of the target's `rows` whose outcome is known, if any is.
pub fn labelled_outcomes(
    target: &Array2<f64>,
    marginals: &Marginals,
    rows: &[usize],
) -> Option<LabelledRows> {
    let outcomes = marginals.target_outcomes.as_ref()?;
    let rows: Vec<usize> = rows.iter().copied().filter(|&row| !outcomes[row].is_nan()).collect();
    let rows = thinned(&rows, MOST_LABELS);
    (!rows.is_empty()).then(|| (select(target, &rows), pick(outcomes, &rows)))
}

/// A ridge regression, corrected by its errors on the nearest rows.
pub struct Regression {
    fitted_rows: NearestRows,
    mean: f64,
    slopes: Array1<f64>,
    errors: Array1<f64>,
    /// Its errors on the target's labelled rows.
    residuals: Option<Residuals>,
}

impl Outcome {
    pub fn new(
        outcomes: &[f64],
        starts: Vec<f64>,
        layout: &Layout,
        labelled: Option<LabelledRows>,
    ) -> Self {
        let rows: Vec<usize> =
            (0..layout.rows.len()).filter(|&k| !outcomes[layout.rows[k]].is_nan()).collect();
        Self { starts, values: pick(outcomes, &pick(&layout.rows, &rows)), rows, labelled }
    }

    /// From the fitted rows, moved.
    pub fn regression(
        &self,
        moved: &Array2<f64>,
        limits: Option<&OutlierLimits>,
        gains: &[f64],
    ) -> Result<Regression> {
        ensure!(!self.rows.is_empty(), "no row in the solve has an outcome; raise max_rows");
        Ok(Regression::new(&select(moved, &self.rows), &self.values, limits, gains))
    }

    /// The same regression, corrected by the target's labels.
    pub fn corrected(
        &self,
        mut regression: Regression,
        monitor: &dyn Monitor,
    ) -> Result<Regression> {
        if let Some((points, values)) = &self.labelled {
            let errors = &aview1(values) - Array1::from(regression.predict(points, monitor)?);
            let rows = regression.fitted_rows.coordinates.of(points, &all_rows(points));
            regression.residuals = Some(Residuals::fit(rows, &errors.insert_axis(Axis(1))).0);
        }
        Ok(regression)
    }

    /// The fitted rows whose outcome is known, and those outcomes.
    #[cfg(feature = "arrow")]
    pub fn known(&self) -> (&[usize], &[f64]) {
        (&self.rows, &self.values)
    }

    pub fn save(&self, store: &mut Store) {
        store.put("outcome.starts", &self.starts);
        if let Some((points, values)) = &self.labelled {
            store.put("outcome.target_points", points);
            store.put("outcome.target_values", values);
        }
        if !self.rows.is_empty() {
            store.put("outcome.values", &self.values);
            store.put_indices("outcome.rows", self.rows.iter().map(|&row| row as u32));
        }
    }

    pub fn load(
        store: &mut Store,
        (fitted, width): (usize, usize),
        classes: usize,
    ) -> Result<Self> {
        let rows = store
            .optional("outcome.rows", |store| store.indices("outcome.rows"))?
            .unwrap_or_default();
        ensure!(
            rows.iter().all(|&row| (row as usize) < fitted),
            "outcome.rows does not match the rows"
        );
        let labelled = |store: &mut Store| {
            let values = store.floats("outcome.target_values")?;
            ensure!(values.len() <= MOST_LABELS, "outcome.target_values has the wrong size");
            Ok((store.matrix("outcome.target_points", values.len(), width)?, values))
        };
        Ok(Self {
            labelled: store.optional("outcome.target_values", labelled)?,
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
    pub fn new(
        points: &Array2<f64>,
        values: &[f64],
        limits: Option<&OutlierLimits>,
        gains: &[f64],
    ) -> Self {
        let fitted_rows = NearestRows::new(points, limits, gains);
        let (points, width) = (&fitted_rows.points, points.ncols());
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let (centred, mut slopes) = (&aview1(values) - mean, Array1::zeros(width));
        if width <= MOST_FEATURES {
            let normal = points.t().dot(points);
            // The weight of one average row in each direction, times the number of directions.
            let ridge = normal.diag().sum() / points.nrows() as f64 + 1e-100;
            slopes = solve_positive(&with_ridge(normal, ridge), &centred.dot(points));
        }
        Self { errors: centred - points.dot(&slopes), fitted_rows, mean, slopes, residuals: None }
    }

    pub fn predict(&self, points: &Array2<f64>, monitor: &dyn Monitor) -> Result<Vec<f64>> {
        let rows = self.fitted_rows.coordinates.of(points, &all_rows(points));
        let mut linear = rows.dot(&self.slopes);
        self.residuals.iter().for_each(|residuals| linear += &residuals.at(&rows).column(0));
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
