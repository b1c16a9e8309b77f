//! Classifiers whose log-odds are linear: discriminant analysis and logistic regression.

use ndarray::{Array1, Array2, Axis, aview1, concatenate, s};
use serde::{Deserialize, Serialize};

use super::statistics::ClassStatistics;
use crate::geometry::kernels::combination::add_combination;
use crate::geometry::kernels::exponential::decay;
use crate::geometry::kernels::product::dot;
use crate::geometry::points::{flat, in_standard_layout, point};
use crate::support::linear::{inverse, plain_dot, with_ridge};
use crate::support::vectorized;
use crate::table::samples::Labelled;

/// The log-odds of a class that cannot occur.
const NEVER: f64 = -1e100;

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
    ///
    /// The steps are Nesterov's, under Böhning's fixed bound on the Hessian, which is inverted once.
    pub fn logistic(
        Labelled { points, labels, .. }: &Labelled,
        ridge: f64,
        factors: &[f64],
    ) -> Self {
        // The classes change no further, though the probabilities would still sharpen.
        const STEPS: usize = 24;
        let mean = points.mean_axis(Axis(0)).expect("there are rows");
        let rows = concatenate![Axis(1), points - &mean, Array2::ones((points.nrows(), 1))];
        let step = in_standard_layout(inverse(&with_ridge(rows.t().dot(&rows) / 2.0, ridge)));
        // With a row for each feature and for each class, every loop runs along the points.
        let (features, (count, depth)) = (in_standard_layout(rows.t().to_owned()), rows.dim());
        let mut weights = vec![0.0; factors.len() * depth];
        let (mut ahead, mut errors) = (weights.clone(), vec![0.0; factors.len() * count]);
        let (mut terms, mut gradient, mut totals) =
            (Vec::new(), vec![0.0; depth], vec![0.0; count]);
        for done in 0..STEPS {
            errors.fill(0.0);
            for (scores, ahead) in errors.chunks_mut(count).zip(ahead.chunks(depth)) {
                terms.clear();
                terms.extend((0..).step_by(count).zip(ahead.iter().copied()));
                add_combination(&terms, flat(&features), scores);
            }
            softmax_of_columns(&mut errors, &mut totals);
            (0..count).for_each(|row| errors[labels[row] as usize * count + row] -= 1.0);
            let momentum = done as f64 / (done as f64 + 3.0);
            let classes = ahead.chunks_mut(depth).zip(weights.chunks_mut(depth));
            for ((ahead, weights), errors) in classes.zip(errors.chunks(count)) {
                for (k, slope) in gradient.iter_mut().enumerate() {
                    *slope = dot(point(&features, k), errors) + ridge * ahead[k];
                }
                for (k, (ahead, weight)) in ahead.iter_mut().zip(weights).enumerate() {
                    let next = *ahead - plain_dot(point(&step, k), &gradient);
                    (*ahead, *weight) = (next + momentum * (next - *weight), next);
                }
            }
        }
        let weights =
            Array2::from_shape_fn((depth, factors.len()), |(k, class)| weights[class * depth + k]);
        let slopes = weights.slice(s![..mean.len(), ..]).to_owned();
        let log_factors = aview1(factors).mapv(|factor| factor.ln().max(NEVER));
        Self { intercepts: &weights.row(mean.len()) - mean.dot(&slopes) + log_factors, slopes }
    }

    pub fn probabilities(&self, points: &Array2<f64>) -> Array2<f64> {
        let intercepts = self.intercepts.view().insert_axis(Axis(1));
        let mut scores = in_standard_layout(self.slopes.t().dot(&points.t()) + intercepts);
        let values = scores.as_slice_mut().expect("standard layout");
        softmax_of_columns(values, &mut vec![0.0; points.nrows()]);
        in_standard_layout(scores.reversed_axes())
    }
}

/// Turns scores, with a row for each class, into probabilities. `buffer` is as long as a row.
fn softmax_of_columns(scores: &mut [f64], buffer: &mut [f64]) {
    let count = buffer.len().max(1);
    vectorized!(|_simd| {
        buffer.fill(f64::NEG_INFINITY);
        for row in scores.chunks(count) {
            for (top, &score) in buffer.iter_mut().zip(row) {
                *top = if score > *top { score } else { *top };
            }
        }
        for row in scores.chunks_mut(count) {
            row.iter_mut().zip(&*buffer).for_each(|(score, top)| *score = decay(*score - top));
        }
        buffer.fill(0.0);
        for row in scores.chunks(count) {
            buffer.iter_mut().zip(row).for_each(|(total, odds)| *total += odds);
        }
        buffer.iter_mut().for_each(|total| *total = 1.0 / *total);
        for row in scores.chunks_mut(count) {
            row.iter_mut().zip(&*buffer).for_each(|(odds, inverse)| *odds *= inverse);
        }
    });
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::support::testing::normal;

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
            let (found, odds) = (learner.probabilities(&array![[x]]), 4.0 * f64::exp(x - 0.5));
            assert!((found[[0, 1]] - odds / (1.0 + odds)).abs() < 0.03 && found[[0, 2]] == 0.0);
        }
    }
}
