//! Probabilities that mean what they say, under the source's class shares or under others.
//!
//! This is temperature scaling with a bias for each class, followed by EM for the shares
//! (Alexandari, Kundaje and Shrikumar 2020).

use ndarray::{Array1, Array2, Axis, aview1};
use serde::{Deserialize, Serialize};

use crate::geometry::kernels::product::squared_norm;
use crate::geometry::points::{in_standard_layout, point};
use crate::solver::marginals::class_totals;
use crate::support::constants::{RARE, ROUNDING, SLOW_STEPS, SWEEPS, TINY};
use crate::support::parallel;

/// The logarithm that stands for a share of zero.
const NEVER: f64 = -1e4;

/// A probability `p` becomes `exp(offset) · (p + floor)^power`, over the sum for all classes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Calibration {
    pub power: f64,
    pub floors: Vec<f64>,
    pub offsets: Vec<f64>,
}

impl Calibration {
    /// From the probabilities that each row got from a classifier that had not seen it.
    pub fn fit(probabilities: &Array2<f64>, labels: &[u32], masses: &[f64]) -> Self {
        let shares = Array1::from(class_totals(labels, masses, probabilities.ncols()));
        // No class is ruled out, however sure a classifier is.
        let (floors, log_shares) = (&shares * RARE + TINY, shares.mapv(logarithm));
        let evidence = in_standard_layout(
            ((probabilities + &floors) / shares.mapv(|share| share.max(TINY))).mapv_into(f64::ln),
        );
        // One imagined row keeps each step finite.
        let (prior, masses) = (1.0 / labels.len() as f64, aview1(masses));
        let of_labels: Array1<f64> = labels
            .iter()
            .enumerate()
            .map(|(row, &class)| evidence[[row, class as usize]])
            .collect();
        let (mut power, mut biases) = (1.0, log_shares.clone());
        let under = |power: f64, biases: &Array1<f64>| {
            let mut scores = in_standard_layout(&evidence * power + biases);
            scores
                .rows_mut()
                .into_iter()
                .for_each(|row| softmax(row.into_slice().expect("standard layout")));
            scores
        };
        for _ in 0..SWEEPS {
            let weighted = under(power, &biases) * &evidence;
            let means = weighted.sum_axis(Axis(1));
            let slope = masses.dot(&(&of_labels - &means)) - prior * (power - 1.0);
            let curvature =
                masses.dot(&((weighted * &evidence).sum_axis(Axis(1)) - &means * &means)) + prior;
            power = (power + slope / curvature).max(power / 2.0);
            biases += &((&shares + prior) / (masses.dot(&under(power, &biases)) + prior))
                .mapv_into(f64::ln);
        }
        // Folds of a few rows differ in their shares, which is no bias of the classifier.
        const PRIOR_ROWS: f64 = 20.0;
        biases = &log_shares + (biases - &log_shares) / (1.0 + PRIOR_ROWS * prior);
        let offset = |(bias, &log_share): (&f64, &f64)| {
            if log_share > NEVER { bias - power * log_share } else { NEVER }
        };
        Self {
            power,
            floors: floors.to_vec(),
            offsets: biases.iter().zip(&log_shares).map(offset).collect(),
        }
    }

    /// For rows whose classes have other shares than the `usual` ones.
    pub fn with_shares(mut self, shares: &[f64], usual: &[f64]) -> Self {
        for ((offset, &share), &usual) in self.offsets.iter_mut().zip(shares).zip(usual) {
            *offset += if usual > 0.0 { logarithm(share / usual) } else { 0.0 };
        }
        self
    }

    pub fn apply(&self, probabilities: &mut Array2<f64>) {
        parallel::each_row(probabilities, |_, row| {
            for ((value, floor), offset) in row.iter_mut().zip(&self.floors).zip(&self.offsets) {
                *value = self.power * (*value + floor).ln() + offset;
            }
            softmax(row);
        });
    }
}

/// Brier's skill score: 0 if the probabilities tell no more than the classes' shares, and 1 if they tell all.
pub fn skill(probabilities: &Array2<f64>, labels: &[u32], masses: &[f64]) -> f64 {
    let shares = class_totals(labels, masses, probabilities.ncols());
    let error = |row: usize| {
        let given = point(probabilities, row);
        masses[row] * (squared_norm(given) - 2.0 * given[labels[row] as usize] + 1.0)
    };
    let (errors, of_guessing) =
        ((0..labels.len()).map(error).sum::<f64>(), 1.0 - squared_norm(&shares));
    if of_guessing > ROUNDING { (1.0 - errors / of_guessing).max(0.0) } else { 0.0 }
}

/// The likeliest class shares of rows whose probabilities presume the `usual` ones. Those count as
/// `prior` times the rows, so the fainter the classes are, the nearer the result stays to them.
pub fn likeliest_shares(
    probabilities: &Array2<f64>,
    masses: &[f64],
    usual: &[f64],
    prior: f64,
) -> Vec<f64> {
    let (usual, mut factors) = (aview1(usual), Array1::ones(usual.len()));
    for _ in 0..SLOW_STEPS {
        let pulls = &aview1(masses) / &(probabilities.dot(&factors) + TINY);
        let shares = (pulls.dot(probabilities) * &factors + &usual * prior) / (1.0 + prior);
        factors = shares / usual.mapv(|share| share.max(TINY));
    }
    (factors * usual).to_vec()
}

fn logarithm(share: f64) -> f64 {
    share.ln().max(NEVER)
}

fn softmax(scores: &mut [f64]) {
    let top = scores.iter().copied().fold(f64::MIN, f64::max);
    scores.iter_mut().for_each(|score| *score = (*score - top).exp());
    let total: f64 = scores.iter().sum();
    scores.iter_mut().for_each(|odds| *odds /= total);
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::support::hashing::normal;

    /// Two normal classes a deviation apart, with the log-odds of equal shares times `sureness`.
    fn judged(share: f64, sureness: f64) -> (Array2<f64>, Vec<u32>, Vec<f64>) {
        let mut random = fastrand::Rng::with_seed(0);
        let labels: Vec<u32> = (0..20_000).map(|_| u32::from(random.f64() < share)).collect();
        let of = |&class: &u32| {
            let odds = (sureness * (normal(&mut random) + f64::from(class) - 0.5)).exp();
            [1.0 / (1.0 + odds), odds / (1.0 + odds)]
        };
        (labels.iter().map(of).collect::<Vec<_>>().into(), labels, vec![5e-5; 20_000])
    }

    #[test]
    fn a_learner_that_is_too_sure_and_misjudges_the_shares_is_put_right() {
        let (probabilities, labels, masses) = judged(0.2, 2.0);
        let calibration = Calibration::fit(&probabilities, &labels, &masses);
        assert!((calibration.power - 0.5).abs() < 0.03, "{calibration:?}");
        let (mut unsure, mut balanced) = (array![[0.5, 0.5]], array![[0.5, 0.5]]);
        calibration.apply(&mut unsure);
        calibration.with_shares(&[0.5, 0.5], &[0.8, 0.2]).apply(&mut balanced);
        assert!((unsure[[0, 1]] - 0.2).abs() < 0.01 && (balanced[[0, 1]] - 0.5).abs() < 0.02);
    }

    #[test]
    fn a_class_that_is_never_the_likeliest_still_gets_its_share() {
        let (probabilities, _, masses) = judged(0.1, 1.0);
        let [free, held] = [0.0, 1e6]
            .map(|prior| likeliest_shares(&probabilities, &masses, &[0.5, 0.5], prior)[1]);
        assert!((free - 0.1).abs() < 0.03 && (held - 0.5).abs() < 1e-6, "{free}");
    }

    #[test]
    fn skill_runs_from_the_shares_to_the_truth() {
        let of = |sure: f64| {
            skill(&array![[sure, 1.0 - sure], [1.0 - sure, sure]], &[0, 1], &[0.5, 0.5])
        };
        assert_eq!([of(0.1), of(0.5), of(0.75), of(1.0)], [0.0, 0.0, 0.75, 1.0]);
    }
}
