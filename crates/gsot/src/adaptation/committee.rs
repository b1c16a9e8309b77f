//! Class probabilities for the target's rows, averaged over the explanations of how it differs.
//!
//! Without labels no explanation can be proved, and betting on the likeliest does worse than a vote.

use ndarray::{Array2, aview1};
use rayon::prelude::*;

use super::choices::Explanation;
use super::columns::coordinates::Coordinates;
use super::learners::classifier::{Classifier, Projected, Trained};
use super::learners::winners;
use super::members::Member;
use super::sample::samples::Samples;
use super::store::Store;
use crate::geometry::points::in_standard_layout;
use crate::support::selection::normalised;
use crate::support::{Monitor, Result, ensure, proceed};

/// A member's classes are believed as far as they follow the target's own clusters, as if this many
/// typical rows were the evidence. The models are too rough for all the rows to count.
const PARTITION_ROWS: f64 = 2.0;
/// How well its own rows cover the target counts far less, as the more flexible member always
/// covers it better.
const COVER_ROWS: f64 = 0.1;
/// A member is refuted if its cover falls this far below the best one, in nats along each axis.
const REFUTED_COVER: f64 = 1.0;
/// A member with less of the vote is not worth its time.
const LEAST_WEIGHT: f64 = 0.02;

#[derive(Clone, Debug)]
pub struct Committee {
    coordinates: Coordinates,
    axes: Array2<f64>,
    classifiers: Vec<Classifier>,
    weights: Vec<f64>,
}

/// How the members voted on the target's sample.
pub struct Vote {
    pub weights: Vec<(Explanation, f64)>,
    /// The share of the target that a member, drawn by its weight, gives another class than all do.
    pub doubt: f64,
}

impl Committee {
    pub fn train(
        members: Vec<Member>,
        samples: &Samples,
        monitor: &dyn Monitor,
    ) -> Result<(Self, Vote)> {
        let target = Projected::new(samples.target.points.clone(), &samples.axes);
        let explanations: Vec<Explanation> =
            members.iter().map(|member| member.explanation).collect();
        let train = |Member { points, shares, .. }| {
            proceed(monitor).map(|()| Classifier::train(points, &shares, samples, &target))
        };
        let trained: Vec<Trained> = members.into_par_iter().map(train).collect::<Result<_>>()?;
        let weights = weigh(&trained, &explanations, target.on_leading_axes.ncols());
        let vote = Vote {
            doubt: doubt(&trained, &weights, &samples.target.masses),
            weights: explanations.into_iter().zip(weights.iter().copied()).collect(),
        };
        let voting = trained.into_iter().map(|trained| trained.classifier).zip(weights);
        let (classifiers, weights) = voting.filter(|&(_, weight)| weight > 0.0).unzip();
        let (coordinates, axes) = (samples.coordinates.clone(), samples.axes.clone());
        Ok((Self { coordinates, axes, classifiers, weights }, vote))
    }

    /// For the given rows of a table like the target.
    pub fn probabilities(&self, points: &Array2<f64>, rows: &[usize]) -> Array2<f64> {
        let rows = Projected::new(self.coordinates.of(points, rows), &self.axes);
        let members = self.classifiers.iter().zip(&self.weights);
        let votes = members.map(|(classifier, &weight)| classifier.probabilities(&rows) * weight);
        votes.reduce(|sum, votes| sum + votes).expect("some member has a vote")
    }

    pub fn save(&self, store: &mut Store) {
        self.coordinates.save(store, "committee");
        store.put("committee.axes", self.axes.t());
        store.put("committee.weights", &self.weights);
        for (k, classifier) in self.classifiers.iter().enumerate() {
            classifier.save(store, &format!("committee.member.{k}"));
        }
    }

    pub fn load(store: &mut Store, width: usize, classes: usize) -> Result<Self> {
        let axes = in_standard_layout(store.rows("committee.axes", width)?.reversed_axes());
        let classifiers = store.numbered("committee.member", |store, name| {
            Classifier::load(store, name, axes.dim(), classes)
        })?;
        let weights = store.vector("committee.weights", classifiers.len())?;
        ensure!(
            weights.iter().all(|weight| (0.0..=1.0).contains(weight)),
            "committee.weights has a value out of range"
        );
        Ok(Self {
            coordinates: Coordinates::load(store, "committee", width)?,
            axes,
            classifiers,
            weights,
        })
    }
}

fn weigh(trained: &[Trained], explanations: &[Explanation], axes: usize) -> Vec<f64> {
    let best_cover = trained.iter().map(|member| member.likelihood).fold(f64::MIN, f64::max);
    let score = |member: &Trained| {
        if member.likelihood < best_cover - REFUTED_COVER * axes as f64 {
            return f64::NEG_INFINITY;
        }
        PARTITION_ROWS * member.partition_likelihood + COVER_ROWS * member.likelihood
    };
    let best = trained.iter().map(score).fold(f64::NEG_INFINITY, f64::max);
    // Beforehand, no drift is as likely as all the drifts together.
    let drifts =
        explanations.iter().filter(|&&explanation| explanation != Explanation::NoDrift).count();
    let prior =
        |explanation| if explanation == Explanation::NoDrift { drifts.max(1) as f64 } else { 1.0 };
    let odds = trained
        .iter()
        .zip(explanations)
        .map(|(member, &explanation)| prior(explanation) * (score(member) - best).exp());
    let weights = normalised(odds.collect());
    normalised(
        weights
            .into_iter()
            .map(|weight| if weight < LEAST_WEIGHT { 0.0 } else { weight })
            .collect(),
    )
}

fn doubt(trained: &[Trained], weights: &[f64], masses: &[f64]) -> f64 {
    let mut mean = Array2::zeros(trained[0].probabilities.dim());
    trained
        .iter()
        .zip(weights)
        .for_each(|(member, &weight)| mean.scaled_add(weight, &member.probabilities));
    let verdicts = winners(&mean);
    let dissent = |member: &Trained| -> f64 {
        let rows = winners(&member.probabilities).into_iter().zip(&verdicts).zip(masses);
        rows.filter(|((class, verdict), _)| class != *verdict).map(|(_, mass)| mass).sum()
    };
    aview1(&trained.iter().map(dissent).collect::<Vec<_>>()).dot(&aview1(weights)).clamp(0.0, 1.0)
        + 0.0
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::adaptation::members::column_drift::{self, Ranks};
    use crate::adaptation::members::no_drift;
    use crate::adaptation::testing::Case;

    /// The accuracy of a stored committee of two, and its vote.
    fn judged(case: &Case) -> (f64, Vote) {
        let samples = &case.samples;
        let drift = column_drift::member(
            samples,
            &Ranks::of(samples),
            Explanation::Drift,
            samples.shares(),
        );
        let (committee, vote) =
            Committee::train(vec![no_drift::member(samples), drift], samples, &()).unwrap();
        let mut store = Store::default();
        committee.save(&mut store);
        let committee = Committee::load(&mut store, 5, 3).unwrap();
        (case.accuracy(&committee.probabilities(&case.target, &samples.rows[1])), vote)
    }

    #[test]
    fn a_member_that_cuts_through_clusters_is_outvoted() {
        let (accuracy, vote) = judged(&Case::new(&[260, 20, 20], |value| value));
        assert!(accuracy > 0.98 && vote.weights[0].1 > 0.5, "{accuracy}, {:?}", vote.weights);
    }

    #[test]
    fn a_member_that_is_plainly_wrong_has_no_vote_and_leaves_no_doubt() {
        let (accuracy, vote) = judged(&Case::new(&[100; 3], |value| 2.0 * value - 5_000.0));
        assert!(accuracy > 0.99 && vote.weights[0].1 == 0.0 && vote.doubt == 0.0);
    }
}
