//! How much each explanation is believed.

use ndarray::{Array2, aview1};

use super::labels::Labels;
use crate::adapt::choices::Explanation;
use crate::adapt::explanations::Member;
use crate::learn::classifier::Projected;
use crate::learn::classifier::winners;
use crate::learn::ensemble::Ensemble;
use crate::learn::mixture::Mixture;
use crate::learn::statistics::ClassStatistics;
use crate::support::constants::MOST;
use crate::support::selection::normalised;
use crate::table::samples::Labelled;

/// How well a member's own rows cover the target counts as this many rows. It is little, as the more
/// flexible member always covers it better.
const COVER_ROWS: f64 = 0.1;
/// A member with less of the vote is not worth its time.
const LEAST_WEIGHT: f64 = 0.02;

/// How the members voted on the target's sample.
pub struct Vote {
    pub weights: Vec<(Explanation, f64)>,
    /// The share of the target that a member, drawn by its weight, gives another class than all do.
    pub doubt: f64,
    /// Whether the target's labels show that the source, as it is, misleads.
    pub refutes_no_drift: bool,
}

impl Vote {
    /// The probability of a drift.
    pub fn belief(&self) -> f64 {
        1.0 - self
            .weights
            .iter()
            .filter(|vote| vote.0 == Explanation::NoDrift)
            .map(|vote| vote.1)
            .sum::<f64>()
    }
}

/// What one member makes of the target's sample.
pub struct Opinion {
    pub probabilities: Array2<f64>,
    /// The target's mean log-likelihood under the classes that the member was trained on.
    cover: f64,
    /// The same under the target's own classes, as the member draws them. It is low if those cut
    /// through the target's clusters.
    partition: f64,
}

impl Opinion {
    pub fn new(
        classifier: &Ensemble,
        probabilities: Array2<f64>,
        target: &Projected,
        masses: &[f64],
    ) -> Self {
        let likelihood = |mixture: &Mixture| {
            mixture.classify(&target.on_leading_axes, &[]).log_densities().dot(&aview1(masses))
        };
        let drawn = Labelled {
            points: target.on_leading_axes.clone(),
            labels: winners(&probabilities),
            masses: masses.to_vec(),
        };
        Self {
            cover: likelihood(&classifier.mixtures[0].mixture),
            partition: likelihood(&Mixture::of(&ClassStatistics::of(&drawn))),
            probabilities,
        }
    }
}

/// The partition counts as one typical row if classes can be told apart, and as less by their `skill`.
/// The models are too rough for all the rows to count.
pub fn weigh(
    members: &[Member],
    opinions: &[Opinion],
    labels: &Labels,
    skill: f64,
    axes: usize,
) -> Vec<f64> {
    let best_cover = opinions.iter().map(|opinion| opinion.cover).fold(f64::MIN, f64::max);
    let score = |(member, opinion): (&Member, &Opinion)| {
        // A nat along each axis refutes a member, whatever its odds.
        if opinion.cover < best_cover - axes as f64 {
            return f64::NEG_INFINITY;
        }
        // Some labels are wrong, or beyond what any member can foresee.
        let chance = (1.0 - MOST) / opinion.probabilities.ncols() as f64;
        let fit: f64 = labels
            .probabilities(&opinion.probabilities)
            .map(|probability| (MOST * probability + chance).ln())
            .sum();
        member.log_odds + skill * opinion.partition + COVER_ROWS * opinion.cover + fit
    };
    let scores: Vec<f64> = members.iter().zip(opinions).map(score).collect();
    let best = scores.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    without_slight(scores.iter().map(|score| (score - best).exp()).collect())
}

/// Weights in proportion to the odds, of which the slight ones are zero.
fn without_slight(odds: Vec<f64>) -> Vec<f64> {
    normalised(
        normalised(odds)
            .into_iter()
            .map(|weight| if weight < LEAST_WEIGHT { 0.0 } else { weight })
            .collect(),
    )
}

pub fn doubt(opinions: &[Array2<f64>], weights: &[f64], mean: &Array2<f64>, masses: &[f64]) -> f64 {
    let verdicts = winners(mean);
    let dissent = |probabilities: &Array2<f64>| -> f64 {
        let rows = winners(probabilities).into_iter().zip(&verdicts).zip(masses);
        rows.filter(|((class, verdict), _)| class != *verdict).map(|(_, mass)| mass).sum()
    };
    let dissents: Vec<f64> = opinions.iter().map(dissent).collect();
    aview1(&dissents).dot(&aview1(weights)).clamp(0.0, 1.0) + 0.0
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn doubt_is_the_weight_of_the_members_that_dissent() {
        let opinions = [array![[0.9, 0.1], [0.9, 0.1]], array![[0.8, 0.2], [0.1, 0.9]]];
        assert_eq!(doubt(&opinions, &[0.75, 0.25], &opinions[0], &[0.5, 0.5]), 0.125);
    }
}
