//! What a model needs of its mapper to ask for labels, and to be judged by them.

use ndarray::{Array1, Array2, ArrayView2, Axis};

use super::mapper::{Mapper, Shared, TargetClassifier};
use super::nearest_rows::NearestRows;
use crate::adaptation::columns::coordinates::Coordinates;
use crate::geometry::points::{all_rows, select};
use crate::solver::marginals::Marginals;
use crate::support::selection::pick;
use crate::support::{Monitor, Result, Side};

impl Mapper {
    /// The features that count in the cost.
    pub(crate) fn compared_features(&self) -> Vec<usize> {
        (0..self.width()).filter(|k| !self.0.adjustment.kept.contains(k)).collect()
    }

    pub(crate) fn fitted_target(&self) -> &Array2<f64> {
        &self.0.extension.fitted[1].points
    }

    pub(crate) fn target_coordinates(&self) -> Coordinates {
        let (limits, gains) = (self.limits(Side::Target), self.gains(Side::Target));
        NearestRows::coordinates_of(self.fitted_target(), limits, gains)
    }

    /// What each explanation says of each target row, side by side, and the doubt in it from 0 to 1.
    pub(crate) fn opinions(
        &self,
        points: ArrayView2<f64>,
        monitor: &dyn Monitor,
    ) -> Result<(Array2<f64>, Vec<f64>)> {
        let (opinions, mut doubts) = if self.range_starts().is_some() {
            let outcomes = Array1::from(self.predict_outcome(points, monitor)?);
            (outcomes.insert_axis(Axis(1)), vec![1.0; points.nrows()])
        } else {
            let shares = self.class_shares(points, monitor)?;
            let doubts = shares.map_axis(Axis(1), |row| 1.0 - row.fold(0.0, |top, &x| x.max(top)));
            let opinions = match &self.0.classifier {
                Some(TargetClassifier::Committee(committee)) => {
                    let points = self.0.adjustment.complete(Side::Target, points)?;
                    committee.opinions(&points, &all_rows(&points))
                }
                _ => shares,
            };
            (opinions, doubts.to_vec())
        };
        for (doubt, novelty) in doubts.iter_mut().zip(self.novelty(points, monitor)?) {
            *doubt = doubt.max(if novelty > 0.5 { 0.5 } else { 0.0 });
        }
        Ok((opinions, doubts))
    }

    /// The fitted source rows that have a label, as far as the mapper holds them.
    pub(crate) fn labelled_source(&self) -> (Array2<f64>, Marginals) {
        let Shared { extension, adjustment, .. } = &*self.0;
        let (mut points, mut labels) = (adjustment.unaligned(extension), extension.row_labels());
        if let Some((rows, outcomes)) = adjustment.outcome.as_ref().map(|own| own.known()) {
            let outcomes = Some(outcomes.to_vec());
            return (
                select(&points, rows),
                Marginals { outcomes, ..Marginals::new(pick(&labels, rows)) },
            );
        }
        if let Some((more, classes)) = &adjustment.absent {
            points.append(Axis(0), more.view()).expect("the widths are equal");
            labels.extend(classes);
        }
        (points, Marginals::new(labels))
    }
}
