//! What every classifier is given, and gives.

use ndarray::{Array2, s};

use crate::geometry::points::{point, select};
use crate::geometry::projection::{LEADING_AXES, project};

pub trait Classifier {
    /// For each row, the probability of each class.
    fn probabilities(&self, rows: &Projected) -> Array2<f64>;
}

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
            [&self.points, &self.on_axes, &self.on_leading_axes].map(|points| select(points, rows));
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

/// Of several classifiers' probabilities, each with its weight; `None` if there are none.
pub fn mean(votes: impl Iterator<Item = (Array2<f64>, f64)>) -> Option<Array2<f64>> {
    let weighted = votes.map(|(probabilities, weight)| (probabilities * weight, weight));
    weighted.reduce(|sum, vote| (sum.0 + vote.0, sum.1 + vote.1)).map(|(sum, total)| sum / total)
}

/// Each row's most probable class; the lowest in a tie.
pub fn winners(probabilities: &Array2<f64>) -> Vec<u32> {
    let winner = |row: usize| {
        let row = point(probabilities, row);
        (0..row.len()).fold(0, |best, class| if row[class] > row[best] { class } else { best })
            as u32
    };
    (0..probabilities.nrows()).map(winner).collect()
}
