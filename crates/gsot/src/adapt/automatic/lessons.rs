//! What the source teaches by itself: how well its classes can be told apart, and what each row looks like.
//!
//! It is learned in the source's own units, so one lesson serves every target that has the same columns.

use std::sync::{Arc, Mutex, PoisonError};

use ndarray::Array2;

use super::adapted::Assigner;
use crate::geometry::projection::principal_axes;
use crate::learn::classifier::{Projected, Task};
use crate::learn::cross_fitting::{CrossFitted, Validation};
use crate::table::coordinates::Coordinates;
use crate::table::samples::AXES;

pub struct Lesson {
    /// The source's sample.
    pub rows: Projected,
    pub validation: Validation,
    axes: Array2<f64>,
    folds: CrossFitted,
    /// The rest of the task.
    labels: Vec<u32>,
    masses: Vec<f64>,
    columns: Vec<usize>,
}

impl Lesson {
    fn learn(points: Array2<f64>, task: Task) -> Self {
        let axes = principal_axes(&[&points], AXES);
        let rows = Projected::new(points, &axes);
        let (folds, validation) = CrossFitted::train(&rows, task);
        let (labels, masses, columns) =
            (task.labels.to_vec(), task.masses.to_vec(), task.columns.to_vec());
        Self { rows, validation, axes, folds, labels, masses, columns }
    }

    /// The shares follow from the labels and the masses.
    fn is_of(&self, points: &Array2<f64>, task: Task) -> bool {
        (&self.labels[..], &self.masses[..], &self.columns[..])
            == (task.labels, task.masses, task.columns)
            && self.rows.points == *points
    }

    /// For rows that these coordinates place as the sample was.
    pub fn assigner(&self, coordinates: Coordinates) -> Assigner {
        Assigner { coordinates, axes: self.axes.clone(), folds: Some(self.folds.clone()) }
    }
}

/// What fits from one source have learned of it so far. It saves time, and changes no result.
#[derive(Default)]
pub struct Lessons(Mutex<Vec<Arc<Lesson>>>);

impl Lessons {
    pub(crate) fn of(&self, points: Array2<f64>, task: Task) -> Arc<Lesson> {
        // Targets differ in few ways that matter, such as a column that is stuck.
        const KEPT: usize = 4;
        let lessons = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = lessons().iter().find(|lesson| lesson.is_of(&points, task)) {
            return known.clone();
        }
        // No lock is held meanwhile, which under rayon could deadlock.
        let lesson = Arc::new(Lesson::learn(points, task));
        let mut lessons = lessons();
        lessons.insert(0, lesson.clone());
        lessons.truncate(KEPT);
        lesson
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::adapt::automatic::for_target::fit_for_target;
    use crate::solver::marginals::Marginals;
    use crate::table::testing::clouds;
    use crate::transport::settings::Settings;

    #[test]
    fn targets_share_a_lesson_unless_they_lack_a_column() {
        let (units, lessons) = (ndarray::array![1.0, 1e3, 1.0, 0.01, 1.0], Lessons::default());
        let ((source, labels), settings) = (clouds(&[80; 3], 0), Settings::automatic());
        let learned = |target: Array2<f64>| {
            let (source, marginals) = (&source * &units, Marginals::new(labels.clone()));
            fit_for_target(source, target * &units, &marginals, &settings, &lessons, &()).unwrap();
            lessons.0.lock().unwrap().len()
        };
        let mut stuck = clouds(&[50; 3], 3).0;
        stuck.column_mut(4).fill(2.0);
        let targets = [clouds(&[50; 3], 1).0 + 1.0, clouds(&[90, 20, 5], 2).0 * 1.7, stuck];
        assert_eq!(targets.map(learned), [1, 1, 2]);
    }
}
