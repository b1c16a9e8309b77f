//! Classifiers whose log-odds are linear: discriminant analysis and logistic regression.

use ndarray::{Array1, Array2, Axis, aview1, concatenate, s};
use serde::{Deserialize, Serialize};

use super::classifier::{Classifier, Projected};
use super::logistic::{coefficients, softmax_of_columns};
use super::statistics::ClassStatistics;
use crate::geometry::points::in_standard_layout;
use crate::support::constants::TINY;
use crate::support::linear::inverse;
use crate::table::samples::Labelled;

/// The log-odds of a class that cannot occur.
const NEVER: f64 = -1.0 / TINY;

/// A column of slopes, and an intercept, for each class.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Linear {
    pub slopes: Array2<f64>,
    pub intercepts: Array1<f64>,
}

impl Linear {
    /// Normal classes with one covariance, and the given shares.
    pub fn discriminant(statistics: &ClassStatistics, shares: &[f64]) -> Self {
        let directions = statistics.means.dot(&inverse(&statistics.pooled_covariance()));
        let mut slopes = Array2::zeros((directions.ncols(), shares.len()));
        let mut intercepts = Array1::from_elem(shares.len(), NEVER);
        for (k, &class) in statistics.classes.iter().enumerate() {
            let (class, direction) = (class as usize, directions.row(k));
            slopes.column_mut(class).assign(&direction);
            intercepts[class] =
                shares[class].ln().max(NEVER) - 0.5 * direction.dot(&statistics.means.row(k));
        }
        Self { slopes, intercepts }
    }

    /// Each row counts once, and the odds are then multiplied by each class's factor.
    pub fn logistic(
        Labelled { points, labels, .. }: &Labelled,
        ridge: f64,
        factors: &[f64],
    ) -> Self {
        let mean = points.mean_axis(Axis(0)).expect("there are rows");
        let rows = concatenate![Axis(1), points - &mean, Array2::ones((points.nrows(), 1))];
        let weights = coefficients(&rows, labels, factors.len(), ridge).reversed_axes();
        let slopes = in_standard_layout(weights.slice(s![..mean.len(), ..]).to_owned());
        let log_factors = aview1(factors).mapv(|factor| factor.ln().max(NEVER));
        Self { intercepts: &weights.row(mean.len()) - mean.dot(&slopes) + log_factors, slopes }
    }
}

impl Classifier for Linear {
    fn probabilities(&self, Projected { on_axes: points, .. }: &Projected) -> Array2<f64> {
        let intercepts = self.intercepts.view().insert_axis(Axis(1));
        let mut scores = in_standard_layout(self.slopes.t().dot(&points.t()) + intercepts);
        let values = scores.as_slice_mut().expect("standard layout");
        softmax_of_columns(values, &mut vec![0.0; points.nrows()]);
        in_standard_layout(scores.reversed_axes())
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::support::hashing::normal;

    #[test]
    fn both_find_the_odds_of_two_normal_classes_under_other_shares() {
        let mut random = fastrand::Rng::with_seed(0);
        let labels: Vec<u32> = (0..4_000).map(|row| row % 2).collect();
        let points =
            Array2::from_shape_fn((4_000, 1), |(row, _)| normal(&mut random) + (row % 2) as f64);
        let rows = Labelled { points, labels, masses: vec![0.25e-3; 4_000] };
        let learners = [
            Linear::discriminant(&ClassStatistics::of(&rows), &[0.2, 0.8, 0.0]),
            Linear::logistic(&rows, 1.0, &[0.4, 1.6, 0.0]),
        ];
        for (learner, x) in learners.iter().flat_map(|learner| [(learner, -1.0), (learner, 1.5)]) {
            let (found, odds) = (
                learner.probabilities(&Projected::new(array![[x]], &Array2::eye(1))),
                4.0 * f64::exp(x - 0.5),
            );
            assert!((found[[0, 1]] - odds / (1.0 + odds)).abs() < 0.03 && found[[0, 2]] == 0.0);
        }
    }
}
