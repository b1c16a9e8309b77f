//! Classifiers of which none has seen the rows that it judges.
//!
//! A row's own values say which one that is, so fitted rows and new ones take the same path.

use ndarray::Array2;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::calibration::{Calibration, skill};
use super::classifier::winners;
use super::classifier::{Classifier, Projected, Task, mean};
use super::ensemble::Ensemble;
use crate::geometry::points::flat;
use crate::support::hashing::{mixed, row_hash};
use crate::support::selection::{normalised, pick};

/// Each trains on two thirds of the rows. More cost more than they gain.
const FOLDS: usize = 3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CrossFitted(pub Vec<Ensemble>);

/// What the rows that were held out say of the classifiers.
pub struct Validation {
    pub calibration: Calibration,
    /// Brier's skill score, from 0 to 1.
    pub skill: f64,
    /// Each row's most probable class.
    pub classes: Vec<u32>,
}

impl CrossFitted {
    /// The task's shares must be the rows' own.
    pub fn train(rows: &Projected, task: Task) -> (Self, Validation) {
        let folds = folds_of(&rows.points);
        let train = |fold: usize| {
            let others: Vec<usize> = (0..folds.len()).filter(|&row| folds[row] != fold).collect();
            if others.is_empty() {
                return Ensemble::untrained(task.shares.len());
            }
            let (labels, masses) =
                (&pick(task.labels, &others), &normalised(pick(task.masses, &others)));
            Ensemble::train(rows.select(&others), Task { labels, masses, ..task })
        };
        let mut trained = Self((0..FOLDS).into_par_iter().map(train).collect());
        let mut probabilities = trained.held_out(rows);
        let calibration = Calibration::fit(&probabilities, task.labels, task.masses);
        calibration.apply(&mut probabilities);
        trained.0.iter_mut().for_each(|fold| fold.calibration = Some(calibration.clone()));
        let skill = skill(&probabilities, task.labels, task.masses);
        (trained, Validation { calibration, skill, classes: winners(&probabilities) })
    }

    /// Each row's probabilities, from the classifier that has seen no row like it.
    pub fn held_out(&self, rows: &Projected) -> Array2<f64> {
        let folds = folds_of(&rows.points);
        let mut probabilities = Array2::zeros((folds.len(), self.0[0].classes));
        for (fold, classifier) in self.0.iter().enumerate() {
            let members: Vec<usize> = (0..folds.len()).filter(|&row| folds[row] == fold).collect();
            if !members.is_empty() {
                let judged = classifier.probabilities(&rows.select(&members));
                members
                    .iter()
                    .zip(judged.rows())
                    .for_each(|(&row, found)| probabilities.row_mut(row).assign(&found));
            }
        }
        probabilities
    }

    pub fn is_complete(&self) -> bool {
        self.0.len() == FOLDS
    }
}

impl Classifier for CrossFitted {
    /// The mean of all, for rows of another table.
    fn probabilities(&self, rows: &Projected) -> Array2<f64> {
        mean(self.0.iter().map(|fold| (fold.probabilities(rows), 1.0))).expect("there are folds")
    }
}

/// By a hash of each point's cell in a fine grid, which no change of unit, rounding or order of the
/// columns alters. The points have a total variance near 1.
fn folds_of(points: &Array2<f64>) -> Vec<usize> {
    // Far coarser than single precision, and far finer than the rows lie apart.
    const CELLS: f64 = 16_384.0;
    // An irrational origin keeps round values off the cells' edges.
    let cell =
        |&value: &f64| (value * CELLS + std::f64::consts::FRAC_1_PI.copysign(value)) as i64 as u64;
    // A constant column lies in cell 0, and changes nothing.
    let fold = |row: &[f64]| {
        (mixed(row_hash(row.iter().map(cell).filter(|&cell| cell != 0))) % FOLDS as u64) as usize
    };
    flat(points).chunks(points.ncols()).map(fold).collect()
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;
    use crate::table::testing::clouds;

    fn trained(points: Array2<f64>, labels: &[u32]) -> (Vec<u32>, Validation) {
        let (rows, masses) =
            (Projected::new(points / 4.0, &Array2::eye(5)), vec![1.0 / 600.0; 600]);
        let (folds, validation) = CrossFitted::train(
            &rows,
            Task { labels, masses: &masses, shares: &[0.5; 2], columns: &[0, 1, 2, 3, 4] },
        );
        (winners(&folds.held_out(&rows)), validation)
    }

    #[test]
    fn clear_classes_are_known_and_coin_flips_are_not_remembered() {
        let (points, labels) = clouds(&[300; 2], 0);
        let (classes, clear) = trained(points.clone(), &labels);
        assert!(classes == labels && clear.skill > 0.99);
        let flips: Vec<u32> = (0..600).map(|row| row % 2).collect();
        let (classes, faint) = trained(points, &flips);
        let right = classes.iter().zip(&flips).filter(|(guess, flip)| guess == flip).count();
        assert!(right < 340 && faint.skill < 0.02 && classes == faint.classes, "{right}");
    }
}
