//! The source before and after it moved, and what a simple learner makes of either.

use ndarray::{Array2, ArrayView2, Axis, aview1};

use super::mapper::{Mapper, Shared};
use super::nearest_rows::NearestRows;
use crate::adaptation::learners::winners;
use crate::support::{Monitor, Result, Side};

impl Mapper {
    /// The source's rows in the plan, sorted by class, before and after they moved. Their gaps are
    /// filled, and their outliers may be pulled in.
    pub fn fitted_rows(&self) -> [Array2<f64>; 2] {
        [self.0.adjustment.unaligned(&self.0.extension), self.fitted_moved()]
    }

    /// What one simple learner predicts for each target row, trained on the source as it was given
    /// and as it was moved: two columns of classes, or of outcomes. Labelled target rows then show
    /// whether moving helped.
    pub fn before_and_after(
        &self,
        points: ArrayView2<f64>,
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        let Shared { extension, adjustment, .. } = &*self.0;
        let (mut tables, mut labels) = (self.fitted_rows(), extension.row_labels());
        if let Some((points, classes)) = &adjustment.absent {
            for (table, more) in
                tables.iter_mut().zip([points, &self.transform(points.view(), classes, monitor)?])
            {
                table.append(Axis(0), more.view()).expect("the widths are equal");
            }
            labels.extend(classes);
        }
        let mut gains = [self.source_gains(), self.gains(Side::Target).to_vec()];
        if adjustment.strength == 0.0 {
            gains[1] = gains[0].clone();
        }
        let mut results = Array2::zeros((points.nrows(), 2));
        for ((table, gains), mut out) in tables.iter().zip(&gains).zip(results.columns_mut()) {
            let predictions = if let Some(outcome) = &adjustment.outcome {
                let regression = outcome.regression(table, None, gains)?;
                self.one_each(points, |points| regression.predict(points, monitor))?
            } else {
                let (neighbours, masses) =
                    (NearestRows::new(table, None, gains), vec![1.0; labels.len()]);
                self.one_each(points, |points| {
                    let shares =
                        neighbours.vote(points, &labels, &masses, self.class_count(), monitor)?;
                    Ok(winners(&shares).into_iter().map(f64::from).collect())
                })?
            };
            out.assign(&aview1(&predictions));
        }
        Ok(results)
    }
}
