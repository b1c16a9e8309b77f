//! Class probabilities for the target's rows, averaged over the explanations of how it differs.
//!
//! Without labels no explanation can be proved, and betting on the likeliest does worse than a vote.

use ndarray::{Array2, aview1};
use rayon::prelude::*;

use super::choices::Explanation;
use super::columns::coordinates::Coordinates;
use super::correction::{Correction, Labels};
use super::learners::classifier::{Classifier, Projected, Trained};
use super::learners::winners;
use super::members::Member;
use super::sample::samples::{Labelled, Samples};
use super::store::Store;
use crate::geometry::points::in_standard_layout;
use crate::solver::layout::with_mass;
use crate::support::selection::{normalised, pick};
use crate::support::{Monitor, Result, ensure, proceed};

/// A member's classes are believed as far as they follow the target's own clusters, as if this many
/// typical rows were the evidence. The models are too rough for all the rows to count.
const PARTITION_ROWS: f64 = 2.0;
/// How well its own rows cover the target counts far less, as the more flexible member always
/// covers it better.
const COVER_ROWS: f64 = 0.1;
/// A member is refuted if its cover falls this far below the best one, in nats along each axis.
const REFUTED_COVER: f64 = 1.0;
/// Labelled rows that lie near each other share their errors, so each counts for this much.
const LABEL_ROWS: f64 = 0.5;
/// The share of labels that may be wrong, or that no member can foresee.
const STRAY_LABELS: f64 = 0.1;
/// A member with less of the vote is not worth its time.
const LEAST_WEIGHT: f64 = 0.02;

#[derive(Clone, Debug)]
pub struct Committee {
    coordinates: Coordinates,
    axes: Array2<f64>,
    classifiers: Vec<Classifier>,
    weights: Vec<f64>,
    correction: Option<Box<Correction>>,
}

/// How the members voted on the target's sample.
pub struct Vote {
    pub weights: Vec<(Explanation, f64)>,
    /// The share of the target that a member, drawn by its weight, gives another class than all do.
    pub doubt: f64,
    /// Whether the target's labels show that the source, as it is, misleads.
    pub refutes_no_drift: bool,
}

impl Committee {
    /// Also gives [`Self::probabilities`] for the target's sample.
    pub fn train(
        members: Vec<Member>,
        samples: &Samples,
        monitor: &dyn Monitor,
    ) -> Result<(Self, Vote, Array2<f64>)> {
        let target = Projected::new(samples.target.points.clone(), &samples.axes);
        let explanations: Vec<Explanation> =
            members.iter().map(|member| member.explanation).collect();
        let train = |Member { points, shares, .. }: &Member| {
            let (labels, masses) = (samples.source.labels.clone(), samples.source.masses.clone());
            let rows = Labelled { points: points.clone(), labels, masses };
            proceed(monitor).map(|()| Classifier::train(rows, shares, samples, &target))
        };
        let trained: Vec<Trained> = members.par_iter().map(train).collect::<Result<_>>()?;
        let labels = Labels::of(&samples.target.known, samples.classes);
        let weights = weigh(&trained, &explanations, &labels, target.on_leading_axes.ncols());
        let voters: Vec<usize> = with_mass(&weights);
        let opinions: Vec<_> = voters.iter().map(|&k| trained[k].probabilities.clone()).collect();
        let voting_weights = pick(&weights, &voters);
        let mean = average(&opinions, &voting_weights);
        let best = (0..members.len()).max_by(|&x, &y| weights[x].total_cmp(&weights[y]));
        let best = &members[best.expect("there are members")].points;
        let corrected = Correction::fit(samples, &target, best, (&opinions, &mean), &labels);
        let no_drift = explanations.iter().position(|&own| own == Explanation::NoDrift);
        let vote = Vote {
            doubt: doubt(&opinions, &voting_weights, &mean, &samples.target.masses),
            weights: explanations.into_iter().zip(weights.iter().copied()).collect(),
            refutes_no_drift: corrected.as_ref().zip(no_drift).is_some_and(|((_, left), k)| {
                labels.are_clearly_better_than(left, &trained[k].probabilities)
            }),
        };
        let voting = trained.into_iter().zip(weights).filter(|&(_, weight)| weight > 0.0);
        let committee = Self {
            coordinates: samples.coordinates.clone(),
            axes: samples.axes.clone(),
            classifiers: voting.map(|(trained, _)| trained.classifier).collect(),
            weights: voting_weights,
            correction: corrected.map(|(correction, _)| Box::new(correction)),
        };
        let probabilities = committee.corrected(&target, &opinions, mean);
        Ok((committee, vote, probabilities))
    }

    /// For the given rows of a table like the target.
    pub fn probabilities(&self, points: &Array2<f64>, rows: &[usize]) -> Array2<f64> {
        let (rows, opinions) = self.ask(points, rows);
        self.corrected(&rows, &opinions, average(&opinions, &self.weights))
    }

    fn corrected(
        &self,
        rows: &Projected,
        opinions: &[Array2<f64>],
        mean: Array2<f64>,
    ) -> Array2<f64> {
        match &self.correction {
            Some(correction) => correction.apply(rows, opinions, mean),
            None => mean,
        }
    }

    /// Each member's probabilities, side by side.
    #[cfg(feature = "arrow")]
    pub fn opinions(&self, points: &Array2<f64>, rows: &[usize]) -> Array2<f64> {
        super::correction::side_by_side(&self.ask(points, rows).1)
    }

    fn ask(&self, points: &Array2<f64>, rows: &[usize]) -> (Projected, Vec<Array2<f64>>) {
        let rows = Projected::new(self.coordinates.of(points, rows), &self.axes);
        let opinions = self.classifiers.iter().map(|member| member.probabilities(&rows)).collect();
        (rows, opinions)
    }

    pub fn save(&self, store: &mut Store) {
        self.coordinates.save(store, "committee");
        store.put("committee.axes", self.axes.t());
        store.put("committee.weights", &self.weights);
        self.correction.iter().for_each(|correction| correction.save(store));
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
            correction: Correction::load(store, axes.dim(), classifiers.len(), classes)?
                .map(Box::new),
            coordinates: Coordinates::load(store, "committee", width)?,
            axes,
            classifiers,
            weights,
        })
    }
}

fn weigh(
    trained: &[Trained],
    explanations: &[Explanation],
    labels: &Labels,
    axes: usize,
) -> Vec<f64> {
    let best_cover = trained.iter().map(|member| member.likelihood).fold(f64::MIN, f64::max);
    let score = |member: &Trained| {
        if member.likelihood < best_cover - REFUTED_COVER * axes as f64 {
            return f64::NEG_INFINITY;
        }
        let chance = STRAY_LABELS / member.probabilities.ncols() as f64;
        let foreseen = labels.probabilities(&member.probabilities);
        let fit: f64 = foreseen.map(|own| ((1.0 - STRAY_LABELS) * own + chance).ln()).sum();
        PARTITION_ROWS * member.partition_likelihood
            + COVER_ROWS * member.likelihood
            + LABEL_ROWS * fit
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

fn average(opinions: &[Array2<f64>], weights: &[f64]) -> Array2<f64> {
    let votes = opinions.iter().zip(weights).map(|(own, &weight)| own * weight);
    votes.reduce(|sum, votes| sum + votes).expect("some member has a vote")
}

fn doubt(opinions: &[Array2<f64>], weights: &[f64], mean: &Array2<f64>, masses: &[f64]) -> f64 {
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
        let (committee, vote, _) =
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
