//! What the target's labels add to the committee's class probabilities.
//!
//! Its errors on the labelled rows are spread to the rows near them, and one more classifier is
//! trained with those rows.

use ndarray::{Array1, Array2, Axis, aview1, concatenate};
use serde::{Deserialize, Serialize};

use crate::geometry::points::{in_standard_layout, select, side_by_side};
use crate::learn::classifier::{Classifier, Projected, TREES, Task};
use crate::learn::folds::Validation;
use crate::learn::residuals::{MOST_LABELS, Prior, Residuals};
use crate::support::selection::{normalised, thinned};
use crate::table::samples::{Labelled, Samples};

/// Rows are alike if their features are, and this much if the members say the same of them.
const OPINIONS: f64 = 0.5;
/// The vote of the classifier that was trained with the labels, where the corrected mean has 1.
const RETRAINED_VOTE: f64 = 0.5;
/// In its training, this many labelled rows weigh as much as the whole source.
const LABELS_IN_A_SOURCE: usize = 90;

/// Some labelled rows of the target's sample.
pub struct Labels {
    rows: Vec<usize>,
    /// 1 for each row's class, and 0 for the others.
    truth: Array2<f64>,
}

impl Labels {
    pub fn of(known: &[Option<u32>], classes: usize) -> Self {
        let rows: Vec<usize> = (0..known.len()).filter(|&row| known[row].is_some()).collect();
        let rows = thinned(&rows, MOST_LABELS);
        let is_own = |(k, class): (usize, usize)| f64::from(known[rows[k]] == Some(class as u32));
        Self { truth: Array2::from_shape_fn((rows.len(), classes), is_own), rows }
    }

    /// What the sample's class probabilities give to each row's label.
    pub fn probabilities(&self, of_sample: &Array2<f64>) -> impl Iterator<Item = f64> {
        self.rows.iter().zip(self.truth.rows()).map(|(&row, truth)| truth.dot(&of_sample.row(row)))
    }

    /// Whether these errors are smaller than those of the sample's probabilities, beyond chance.
    pub fn are_clearly_better_than(&self, errors: &Array2<f64>, of_sample: &Array2<f64>) -> bool {
        // In standard errors of the difference in Brier's score.
        const EVIDENCE: f64 = 3.0;
        let losses = |errors: &Array2<f64>| (errors * errors).sum_axis(Axis(1));
        let gains: Array1<f64> = losses(&self.errors(of_sample)) - losses(errors);
        // One more row that is wholly wrong keeps a few rows, and tiny gains, from passing.
        gains.sum() > EVIDENCE * (gains.var(0.0) * gains.len() as f64 + 1.0).sqrt()
    }

    /// The source's sample at `points`, with copies of the labelled rows.
    fn added_to(&self, points: &Array2<f64>, source: Task, samples: &Samples) -> Labelled {
        let count = points.nrows();
        let rows = self.rows.repeat((count / LABELS_IN_A_SOURCE.max(self.rows.len())).max(1));
        let labels = rows.iter().filter_map(|&row| samples.target.known[row]);
        let added = select(&samples.target.points, &rows);
        Labelled {
            points: in_standard_layout(concatenate![Axis(0), points.view(), added]),
            labels: source.labels.iter().copied().chain(labels).collect(),
            masses: normalised([source.masses, &vec![1.0 / count as f64; rows.len()]].concat()),
        }
    }

    fn errors(&self, of_sample: &Array2<f64>) -> Array2<f64> {
        &self.truth - &of_sample.select(Axis(0), &self.rows)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Correction {
    /// For the rows' coordinates, and for the members' opinions.
    pub gains: [f64; 2],
    pub residuals: Residuals,
    pub retrained: Classifier,
    /// That classifier's vote, where the corrected mean has 1.
    pub vote: f64,
}

impl Correction {
    /// `source` is where the best member puts the source's sample. Also gives the error that is
    /// left on each labelled row when the others' errors are spread.
    pub fn fit(
        samples: &Samples,
        target: &Projected,
        (source, task, Validation { calibration, skill, .. }): (&Array2<f64>, Task, &Validation),
        (opinions, mean): (&[Array2<f64>], &Array2<f64>),
        labels: &Labels,
    ) -> Option<(Self, Array2<f64>)> {
        if labels.rows.is_empty() {
            return None;
        }
        let points = &target.on_axes;
        let opinions = &side_by_side(opinions);
        let gains = gains(points, opinions);
        let all = placed(gains, points, opinions);
        let (residuals, left) = Residuals::fit(
            select(&all, &labels.rows),
            &labels.errors(mean),
            &Prior { local: *skill, ..Prior::USUAL },
        );
        let residuals = residuals.among(&all);
        let shares =
            aview1(&samples.target.masses).dot(&with_errors(mean.clone(), &residuals.at(&all)));
        let Labelled { points, labels, masses } = labels.added_to(source, task, samples);
        let mut retrained = Classifier::train(
            Projected::new(points, &samples.axes),
            Task { labels: &labels, masses: &masses, ..task },
            TREES,
        );
        retrained.calibration =
            Some(calibration.clone().with_shares(&shares.to_vec(), task.shares));
        Some((Self { gains, residuals, retrained, vote: RETRAINED_VOTE * skill }, left))
    }

    pub fn apply(
        &self,
        rows: &Projected,
        opinions: &[Array2<f64>],
        mean: Array2<f64>,
    ) -> Array2<f64> {
        let errors = self.residuals.at(&placed(self.gains, &rows.on_axes, &side_by_side(opinions)));
        let votes = with_errors(mean, &errors) + self.retrained.probabilities(rows) * self.vote;
        in_standard_layout(votes / (1.0 + self.vote))
    }
}

/// The gains under which rows are compared, from a sample's coordinates and opinions.
pub fn gains(points: &Array2<f64>, opinions: &Array2<f64>) -> [f64; 2] {
    let spread = |rows: &Array2<f64>| {
        Some(rows.var_axis(Axis(0), 0.0).sum().sqrt()).filter(|&own| own > 1e-6).unwrap_or(1.0)
    };
    [1.0 / spread(points), OPINIONS / spread(opinions)]
}

pub fn placed(gains: [f64; 2], points: &Array2<f64>, opinions: &Array2<f64>) -> Array2<f64> {
    side_by_side(&[points * gains[0], opinions * gains[1]])
}

fn with_errors(probabilities: Array2<f64>, errors: &Array2<f64>) -> Array2<f64> {
    let odds = (probabilities + errors).mapv_into(|probability| probability.max(1e-12));
    &odds / &odds.sum_axis(Axis(1)).insert_axis(Axis(1))
}
