//! Classifiers whose log-odds are linear: discriminant analysis and logistic regression.

use ndarray::{Array1, Array2, Axis, aview1, concatenate, s};

use super::statistics::ClassStatistics;
use crate::adaptation::sample::samples::Labelled;
use crate::adaptation::store::Store;
use crate::geometry::points::in_standard_layout;
use crate::support::Result;
use crate::support::linear::{inverse, with_ridge};

/// The log-odds of a class that cannot occur.
const NEVER: f64 = -1e100;

/// A column of slopes, and an intercept, for each class.
#[derive(Clone, Debug)]
pub struct Linear {
    slopes: Array2<f64>,
    intercepts: Array1<f64>,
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
        let step = inverse(&with_ridge(rows.t().dot(&rows) / 2.0, ridge));
        let mut weights = Array2::<f64>::zeros((rows.ncols(), factors.len()));
        let mut ahead = weights.clone();
        for count in 0..STEPS {
            let mut errors = softmax(rows.dot(&ahead));
            labels
                .iter()
                .enumerate()
                .for_each(|(row, &class)| errors[[row, class as usize]] -= 1.0);
            let next = &ahead - &step.dot(&(rows.t().dot(&errors) + &ahead * ridge));
            ahead = &next + &((&next - &weights) * (count as f64 / (count as f64 + 3.0)));
            weights = next;
        }
        let slopes = weights.slice(s![..mean.len(), ..]).to_owned();
        let log_factors = aview1(factors).mapv(|factor| factor.ln().max(NEVER));
        Self { intercepts: &weights.row(mean.len()) - mean.dot(&slopes) + log_factors, slopes }
    }

    pub fn probabilities(&self, points: &Array2<f64>) -> Array2<f64> {
        softmax(points.dot(&self.slopes) + &self.intercepts)
    }

    pub fn save(&self, store: &mut Store, name: &str) {
        store.put(&format!("{name}.slopes"), &self.slopes);
        store.put(&format!("{name}.intercepts"), &self.intercepts);
    }

    pub fn load(store: &mut Store, name: &str, depth: usize, classes: usize) -> Result<Self> {
        Ok(Self {
            slopes: store.matrix(&format!("{name}.slopes"), depth, classes)?,
            intercepts: store.vector(&format!("{name}.intercepts"), classes)?.into(),
        })
    }
}

fn softmax(scores: Array2<f64>) -> Array2<f64> {
    let mut scores = in_standard_layout(scores);
    let classes = scores.ncols();
    for row in scores.as_slice_mut().expect("standard layout").chunks_mut(classes) {
        let top = row.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        row.iter_mut().for_each(|score| *score = ((*score - top) as f32).exp().into());
        let inverse = 1.0 / row.iter().sum::<f64>();
        row.iter_mut().for_each(|odds| *odds *= inverse);
    }
    scores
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
