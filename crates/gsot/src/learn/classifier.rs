//! Several learners, trained on the same rows, with their probabilities averaged.

use ndarray::{Array2, s};
use serde::{Deserialize, Serialize};

use super::calibration::Calibration;
use super::forest::Forest;
use super::linear::Linear;
use super::mixture::{MANY_CLASSES, Mixture};
use super::statistics::ClassStatistics;
use crate::geometry::points::select;
use crate::geometry::projection::{LEADING_AXES, project};
use crate::solver::marginals::class_totals;
use crate::table::samples::Labelled;

/// More trees gained nothing beside the other learners.
pub const TREES: usize = 16;
/// The forest is the only learner of its kind, where the linear ones are a pair.
const FOREST_VOTES: f64 = 2.0;

/// Rows as each learner takes them.
pub struct Projected {
    pub points: Array2<f64>,
    pub on_axes: Array2<f64>,
    pub on_leading_axes: Array2<f64>,
}

impl Projected {
    pub fn new(points: Array2<f64>, axes: &Array2<f64>) -> Self {
        let on_axes = project(&points, axes);
        let on_leading_axes = on_axes.slice(s![.., ..axes.ncols().min(LEADING_AXES)]).to_owned();
        Self { points, on_axes, on_leading_axes }
    }

    pub fn select(&self, rows: &[usize]) -> Self {
        let [points, on_axes, on_leading_axes] =
            [&self.points, &self.on_axes, &self.on_leading_axes].map(|own| select(own, rows));
        Self { points, on_axes, on_leading_axes }
    }
}

/// What a classifier is to learn of some rows.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub labels: &'a [u32],
    /// They sum to 1.
    pub masses: &'a [f64],
    /// Those of the rows that it will be asked about; one for every class.
    pub shares: &'a [f64],
    /// The columns that vary.
    pub columns: &'a [usize],
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Classifier {
    pub forest: Option<Forest>,
    pub linear: Vec<Linear>,
    pub mixtures: Vec<Mixture>,
    pub calibration: Option<Calibration>,
    pub classes: usize,
}

impl Classifier {
    /// It knows nothing, so its calibration alone gives the probabilities.
    pub fn untrained(classes: usize) -> Self {
        Self { forest: None, linear: Vec::new(), mixtures: Vec::new(), calibration: None, classes }
    }

    pub fn train(rows: Projected, task: Task, trees: usize) -> Self {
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
            || (!columns.is_empty()).then(|| Forest::grow(&full, columns, &factors, trees));
        let (forest, linear) = rayon::join(forest, linear);
        let mixtures = vec![Mixture::of(&ClassStatistics::of(&leading)).with_shares(shares)];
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

    pub fn probabilities(&self, rows: &Projected) -> Array2<f64> {
        let (mut sums, mut votes) = match &self.forest {
            Some(forest) => {
                (forest.probabilities(&rows.points, self.classes) * FOREST_VOTES, FOREST_VOTES)
            }
            None => (Array2::zeros((rows.points.nrows(), self.classes)), 0.0),
        };
        self.linear.iter().for_each(|linear| sums += &linear.probabilities(&rows.on_axes));
        for mixture in &self.mixtures {
            sums += &mixture
                .class_probabilities(&mixture.classify(&rows.on_leading_axes, &[]), self.classes);
        }
        votes += (self.linear.len() + self.mixtures.len()) as f64;
        sums /= votes.max(1.0);
        self.calibration.iter().for_each(|calibration| calibration.apply(&mut sums));
        sums
    }
}

fn labelled(points: Array2<f64>, task: Task) -> Labelled {
    Labelled { points, labels: task.labels.to_vec(), masses: task.masses.to_vec() }
}
