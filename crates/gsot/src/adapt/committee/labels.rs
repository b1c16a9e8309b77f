//! What the target's labels add to the committee's class probabilities.
//!
//! Its errors on the labelled rows are spread to the rows near them.

use ndarray::{Array1, Array2, Axis};
use serde::{Deserialize, Serialize};

use crate::geometry::points::{in_standard_layout, select, side_by_side};
use crate::learn::residuals::{MOST_LABELS, Prior, Residuals};
use crate::support::constants::{EVIDENCE, NEGLIGIBLE, ROUNDING};
use crate::support::selection::thinned;

/// What opinions count for beside coordinates. They repeat those in part, so it is less.
const OPINIONS: f64 = 0.5;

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
        let losses = |errors: &Array2<f64>| (errors * errors).sum_axis(Axis(1));
        let gains: Array1<f64> = losses(&self.errors(of_sample)) - losses(errors);
        // One more row that is wholly wrong keeps a few rows, and tiny gains, from passing.
        gains.sum() > EVIDENCE * (gains.var(0.0) * gains.len() as f64 + 1.0).sqrt()
    }

    fn errors(&self, of_sample: &Array2<f64>) -> Array2<f64> {
        &self.truth - &of_sample.select(Axis(0), &self.rows)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LabelCorrection {
    /// For the rows' coordinates, and for the members' opinions.
    pub gains: [f64; 2],
    pub residuals: Residuals,
}

impl LabelCorrection {
    /// From the members' opinions of the target's sample, and their mean. Neighbours share their errors as
    /// far as there is `skill`. Also gives the error that is left on each labelled row when the others' are spread.
    pub fn fit(
        points: &Array2<f64>,
        (opinions, mean): (&[Array2<f64>], &Array2<f64>),
        labels: &Labels,
        skill: f64,
    ) -> Option<(Self, Array2<f64>)> {
        if labels.rows.is_empty() {
            return None;
        }
        let opinions = &side_by_side(opinions);
        let gains = gains(points, opinions);
        let all = placed(gains, points, opinions);
        let (residuals, left) =
            Residuals::fit(select(&all, &labels.rows), &labels.errors(mean), &Prior::with(skill));
        Some((Self { gains, residuals: residuals.among(&all) }, left))
    }

    pub fn apply(
        &self,
        points: &Array2<f64>,
        opinions: &[Array2<f64>],
        mean: Array2<f64>,
    ) -> Array2<f64> {
        let errors = self.residuals.at(&placed(self.gains, points, &side_by_side(opinions)));
        let odds = (mean + errors).mapv_into(|probability| probability.max(ROUNDING));
        in_standard_layout(&odds / &odds.sum_axis(Axis(1)).insert_axis(Axis(1)))
    }
}

/// The gains under which rows are compared. They are alike if their coordinates are, or the members' opinions.
pub fn gains(points: &Array2<f64>, opinions: &Array2<f64>) -> [f64; 2] {
    let spread = |rows: &Array2<f64>| {
        Some(rows.var_axis(Axis(0), 0.0).sum().sqrt())
            .filter(|&deviation| deviation > NEGLIGIBLE)
            .unwrap_or(1.0)
    };
    [1.0 / spread(points), OPINIONS / spread(opinions)]
}

pub fn placed(gains: [f64; 2], points: &Array2<f64>, opinions: &Array2<f64>) -> Array2<f64> {
    side_by_side(&[points * gains[0], opinions * gains[1]])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_labels_correct_the_region_in_which_the_members_are_wrong() {
        let points = Array2::from_shape_fn((300, 1), |(row, _)| row as f64 / 100.0);
        let known: Vec<_> =
            (0..300).map(|row| (row % 8 == 0).then_some(u32::from(row >= 200))).collect();
        let (said, labels) = (
            Array2::from_shape_fn((300, 2), |(_, class)| [0.9, 0.1][class]),
            Labels::of(&known, 2),
        );
        let opinions = [said.clone()];
        let (correction, left) =
            LabelCorrection::fit(&points, (&opinions, &said), &labels, 1.0).unwrap();
        let found = correction.apply(&points, &opinions, said.clone());
        assert!(
            found[[50, 0]] > 0.9
                && found[[250, 1]] > 0.8
                && labels.are_clearly_better_than(&left, &said)
        );
    }
}
