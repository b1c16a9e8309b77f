//! Class probabilities for the target's rows, averaged over the explanations of how it differs.
//!
//! Without labels no explanation can be proved, and betting on the likeliest does worse than a vote.

pub mod labels;
pub mod vote;

use ndarray::Array2;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use self::labels::{LabelCorrection, Labels};
use self::vote::{Opinion, Vote, doubt, weigh};
use super::choices::Explanation;
use super::explanations::Member;
use crate::geometry::points::{all_rows, side_by_side};
use crate::geometry::projection::project;
use crate::learn::calibration::likeliest_shares;
use crate::learn::classifier::{Classifier, Projected, Task, mean};
use crate::learn::cross_fitting::Validation;
use crate::learn::ensemble::Ensemble;
use crate::solver::layout::with_mass;
use crate::support::selection::{effective_count, pick};
use crate::support::{Monitor, Result, proceed};
use crate::table::coordinates::Coordinates;
use crate::table::samples::Samples;

/// When the shares are learned, the source's count as this many rows of each table. A drift that is
/// too small to be found in so few rows would otherwise pass for a change of shares.
const PRIOR_ROWS: f64 = 150.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Committee {
    pub coordinates: Coordinates,
    pub axes: Array2<f64>,
    pub classifiers: Vec<Ensemble>,
    pub weights: Vec<f64>,
    pub correction: Option<Box<LabelCorrection>>,
}

impl Committee {
    /// The task and the validation are those of the source's sample. Also gives
    /// [`Self::probabilities`] for the target's.
    pub fn train(
        members: &[Member],
        samples: &Samples,
        task: Task,
        validation: &Validation,
        monitor: &dyn Monitor,
    ) -> Result<(Self, Vote, Array2<f64>)> {
        let (target, masses) =
            (Projected::new(samples.target.points.clone(), &samples.axes), &samples.target.masses);
        let train = |member: &Member| {
            proceed(monitor)?;
            let mut classifier =
                Ensemble::train(Projected::new(member.points.clone(), &samples.axes), task);
            let uncalibrated = classifier.probabilities(&target);
            let under = |shares: &[f64]| {
                let (calibration, mut probabilities) = (
                    validation.calibration.clone().with_shares(shares, task.shares),
                    uncalibrated.clone(),
                );
                calibration.apply(&mut probabilities);
                (Some(calibration), probabilities)
            };
            let prior =
                PRIOR_ROWS * (1.0 / effective_count(task.masses) + 1.0 / effective_count(masses));
            let shares = member.shares.clone().unwrap_or_else(|| {
                likeliest_shares(&under(task.shares).1, masses, task.shares, prior)
            });
            let probabilities;
            (classifier.calibration, probabilities) = under(&shares);
            Ok((Opinion::new(&classifier, probabilities, &target, masses), classifier))
        };
        let (opinions, classifiers): (Vec<_>, Vec<_>) =
            members.par_iter().map(train).collect::<Result<Vec<_>>>()?.into_iter().unzip();
        let labels = Labels::of(&samples.target.known, samples.classes);
        let weights =
            weigh(members, &opinions, &labels, validation.skill, target.on_leading_axes.ncols());

        let voters = with_mass(&weights);
        let votes: Vec<_> = voters.iter().map(|&k| opinions[k].probabilities.clone()).collect();
        let voting_weights = pick(&weights, &voters);
        let mean = average(&votes, &voting_weights);
        let corrected =
            LabelCorrection::fit(&target.on_axes, (&votes, &mean), &labels, validation.skill);
        let no_drift = members.iter().position(|member| member.explanation == Explanation::NoDrift);
        let vote = Vote {
            doubt: doubt(&votes, &voting_weights, &mean, masses),
            refutes_no_drift: corrected.as_ref().zip(no_drift).is_some_and(|((_, left), k)| {
                labels.are_clearly_better_than(left, &opinions[k].probabilities)
            }),
            weights: members.iter().map(|member| member.explanation).zip(weights).collect(),
        };
        let committee = Self {
            coordinates: samples.coordinates.clone(),
            axes: samples.axes.clone(),
            classifiers: classifiers
                .into_iter()
                .enumerate()
                .filter(|member| voters.contains(&member.0))
                .map(|member| member.1)
                .collect(),
            weights: voting_weights,
            correction: corrected.map(|(correction, _)| Box::new(correction)),
        };
        let probabilities = committee.corrected(&target, &votes, mean);
        Ok((committee, vote, probabilities))
    }

    /// Of one member, which knows the classes by their means among the source's moved rows.
    pub fn of_means(
        moved: &Array2<f64>,
        task: Task,
        coordinates: Coordinates,
        axes: Array2<f64>,
    ) -> Self {
        let classifiers =
            vec![Ensemble::of_means(project(&coordinates.of_all(moved), &axes), task)];
        Self { coordinates, axes, classifiers, weights: vec![1.0], correction: None }
    }

    /// The given rows of a table like the target.
    pub fn place(&self, points: &Array2<f64>, rows: &[usize]) -> Projected {
        Projected::new(self.coordinates.of(points, rows), &self.axes)
    }

    /// Each member's probabilities, side by side.
    pub fn opinions(&self, points: &Array2<f64>) -> Array2<f64> {
        side_by_side(&self.ask(&self.place(points, &all_rows(points))))
    }

    fn ask(&self, rows: &Projected) -> Vec<Array2<f64>> {
        self.classifiers.iter().map(|member| member.probabilities(rows)).collect()
    }

    fn corrected(
        &self,
        rows: &Projected,
        opinions: &[Array2<f64>],
        mean: Array2<f64>,
    ) -> Array2<f64> {
        match &self.correction {
            Some(correction) => correction.apply(&rows.on_axes, opinions, mean),
            None => mean,
        }
    }
}

impl Classifier for Committee {
    fn probabilities(&self, rows: &Projected) -> Array2<f64> {
        let opinions = self.ask(rows);
        self.corrected(rows, &opinions, average(&opinions, &self.weights))
    }
}

fn average(opinions: &[Array2<f64>], weights: &[f64]) -> Array2<f64> {
    mean(opinions.iter().cloned().zip(weights.iter().copied())).expect("some member has a vote")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::adapt::explanations::column_drift::{self, Ranks};
    use crate::adapt::explanations::no_drift;
    use crate::learn::cross_fitting::CrossFitted;
    use crate::table::testing::Case;

    /// The belief in a drift, and the accuracy, when no drift starts at these log-odds.
    fn voted(case: &Case, log_odds: f64) -> (f64, f64) {
        let (samples, shares) = (&case.samples, case.samples.shares());
        let (labels, masses) = (&samples.source.labels, &samples.source.masses);
        let task = Task { labels, masses, shares: &shares, columns: &samples.varying };
        let (_, validation) =
            CrossFitted::train(&Projected::new(samples.source.points.clone(), &samples.axes), task);
        let members = [
            (Explanation::NoDrift, no_drift::points(samples), log_odds),
            (Explanation::Drift, column_drift::points(samples, &Ranks::of(samples), masses), 0.0),
        ]
        .map(|(explanation, points, log_odds)| Member {
            explanation,
            points,
            shares: Some(shares.clone()),
            log_odds,
        });
        let (_, vote, probabilities) =
            Committee::train(&members, samples, task, &validation, &()).unwrap();
        (vote.belief(), case.accuracy(&probabilities))
    }

    #[test]
    fn a_member_that_cuts_through_the_target_s_clusters_is_outvoted() {
        let (belief, accuracy) = voted(&Case::new(&[280, 10, 10], |value| value), 0.0);
        assert!(belief < 0.5 && accuracy > 0.95, "{belief} {accuracy}");
    }

    #[test]
    fn a_member_that_lies_far_from_the_target_is_refuted_whatever_its_odds() {
        let (belief, accuracy) = voted(&Case::new(&[100; 3], |value| value + 30.0), 50.0);
        assert!(belief == 1.0 && accuracy > 0.98, "{belief} {accuracy}");
    }
}
