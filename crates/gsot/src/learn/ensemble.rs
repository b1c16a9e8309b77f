//! Several classifiers, trained on the same rows, with their probabilities averaged.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::calibration::Calibration;
use super::classifier::{Classifier, Projected, Task, mean};
use super::forest::Forest;
use super::linear::Linear;
use super::mixture::{MANY_CLASSES, Mixture, Quadratic};
use super::statistics::ClassStatistics;
use crate::solver::marginals::class_totals;
use crate::table::samples::Labelled;

/// More trees gained nothing beside the other classifiers.
const TREES: usize = 12;
/// The forest is the only one of its kind, where the linear ones are a pair.
const FOREST_VOTES: f64 = 2.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ensemble {
    pub forest: Option<Forest>,
    pub linear: Vec<Linear>,
    pub mixtures: Vec<Quadratic>,
    pub calibration: Option<Calibration>,
    pub classes: usize,
}

impl Ensemble {
    /// It knows nothing, so its calibration alone gives the probabilities.
    pub fn untrained(classes: usize) -> Self {
        Self { forest: None, linear: Vec::new(), mixtures: Vec::new(), calibration: None, classes }
    }

    pub fn train(rows: Projected, task: Task) -> Self {
        let Task { labels, shares, columns, .. } = task;
        let [full, on_axes, leading] =
            [rows.points, rows.on_axes, rows.on_leading_axes].map(|points| labelled(points, task));
        let counts = class_totals(labels, &vec![1.0; labels.len()], shares.len());
        let factors: Vec<f64> = shares
            .iter()
            .zip(counts)
            .map(|(share, count)| (share / count.max(1.0)).min(1.0))
            .collect();
        let linear = || {
            let mut linear = vec![Linear::discriminant(&ClassStatistics::of(&on_axes), shares)];
            if shares.len() <= MANY_CLASSES {
                // The usual ridge of 1, for columns that each have a variance of 1.
                linear.push(Linear::logistic(
                    &on_axes,
                    1.0 / columns.len().max(1) as f64,
                    &factors,
                ));
            }
            linear
        };
        let forest =
            || (!columns.is_empty()).then(|| Forest::grow(&full, columns, &factors, TREES));
        let (forest, linear) = rayon::join(forest, linear);
        let mixtures = vec![Quadratic {
            mixture: Mixture::of(&ClassStatistics::of(&leading)).with_shares(shares),
            classes: shares.len(),
        }];
        Self { forest, linear, mixtures, ..Self::untrained(shares.len()) }
    }

    /// By the classes' means alone, which serves however many and small they are.
    pub fn of_means(on_axes: Array2<f64>, task: Task) -> Self {
        let statistics = ClassStatistics::of(&labelled(on_axes, task));
        Self {
            linear: vec![Linear::discriminant(&statistics, task.shares)],
            ..Self::untrained(task.shares.len())
        }
    }
}

impl Classifier for Ensemble {
    fn probabilities(&self, rows: &Projected) -> Array2<f64> {
        let votes = (self.forest.iter().map(|forest| (forest.probabilities(rows), FOREST_VOTES)))
            .chain(self.linear.iter().map(|linear| (linear.probabilities(rows), 1.0)))
            .chain(self.mixtures.iter().map(|mixture| (mixture.probabilities(rows), 1.0)));
        let mut probabilities =
            mean(votes).unwrap_or_else(|| Array2::zeros((rows.points.nrows(), self.classes)));
        self.calibration.iter().for_each(|calibration| calibration.apply(&mut probabilities));
        probabilities
    }
}

fn labelled(points: Array2<f64>, task: Task) -> Labelled {
    Labelled { points, labels: task.labels.to_vec(), masses: task.masses.to_vec() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::learn::classifier::winners;
    use crate::table::testing::clouds;

    #[test]
    fn new_rows_of_clear_classes_are_known_and_a_class_without_rows_is_never_named() {
        let ((points, labels), (new, truth)) = (clouds(&[100, 0, 100], 0), clouds(&[30, 0, 30], 1));
        let place = |points: Array2<f64>| Projected::new(points / 4.0, &Array2::eye(5));
        let task = Task {
            labels: &labels,
            masses: &[0.005; 200],
            shares: &[0.5, 0.0, 0.5],
            columns: &[0, 1, 2, 3, 4],
        };
        let probabilities = Ensemble::train(place(points), task).probabilities(&place(new));
        assert_eq!(winners(&probabilities), truth);
        assert!((probabilities.sum() - 60.0).abs() < 1e-6 && probabilities.column(1).sum() < 1e-9);
    }
}
