//! What a few of the target's outcomes say about its drift.
//!
//! The labelled rows are taken back to the source under each explanation: no drift, or the drift
//! with each possible shift of the outcome. A regression on the source then shows which ones fit.

use ndarray::{Array1, Array2, aview1};

use crate::adapt::explanations::linear_drift::OUTCOME_SHIFT;
use crate::geometry::points::select;
use crate::learn::regression::{Regression, winsorised};
use crate::learn::residuals::MOST_LABELS;
use crate::map::curves::KNOTS;
use crate::map::field::{Assignment, Field};
use crate::support::constants::EVIDENCE;
use crate::support::selection::{normalised, pick, thinned};
use crate::support::{Monitor, Result, Side, proceed};
use crate::table::samples::Samples;
use crate::table::scales::Scales;
use crate::table::tables::Tables;

pub struct OutcomeLabels {
    /// From 0 to 1, the belief that the target has drifted.
    pub belief: f64,
    /// What to add to the field's offsets.
    pub correction: Array1<f64>,
    /// How unsure the outcome's shift still is, in its standard deviations.
    pub doubt: f64,
}

impl OutcomeLabels {
    /// `prior` is the belief without the labels. `None` if either table has no outcomes to learn from.
    pub fn weigh(
        tables: &Tables,
        scales: &Scales,
        samples: &Samples,
        (field, prior): (&Field, f64),
        monitor: &dyn Monitor,
    ) -> Result<Option<Self>> {
        let marginals = &tables.marginals;
        let (Some(outcomes), Some(truths)) = (&marginals.outcomes, &marginals.target_outcomes)
        else {
            return Ok(None);
        };
        let known = |values: &[f64], rows: &[usize]| -> Vec<usize> {
            rows.iter().copied().filter(|&row| !values[row].is_nan()).collect()
        };
        let rows = known(outcomes, &samples.rows[0]);
        let labelled = thinned(&known(truths, &samples.rows[1]), MOST_LABELS);
        let values = Array1::from(pick(outcomes, &rows));
        if labelled.is_empty() || rows.is_empty() || values.std(0.0) == 0.0 {
            return Ok(None);
        }
        let (source, coordinates) = (&tables.domains[Side::Source], &scales.coordinates[0]);
        let spread = values.std(0.0);
        let standard = (&values - values.sum() / rows.len() as f64) / spread;
        let placed = standard.dot(&coordinates.of(source, &rows)) / rows.len() as f64;
        let mut slopes = Array1::zeros(source.ncols());
        samples.measured.iter().for_each(|&k| slopes[k] = placed[k] / coordinates.gains[k]);

        let regression = Regression::fit(&select(source, &rows), &values.to_vec(), coordinates);
        let (given, truths) =
            (select(&tables.domains[Side::Target], &labelled), pick(truths, &labelled));
        let fit = |points: &Array2<f64>| -> Result<f64> {
            proceed(monitor)?;
            let errors = winsorised(regression.predict(points) - aview1(&truths)) / spread;
            // One more row, with the error of a guess, keeps a lucky few from deciding.
            Ok(-0.5 * truths.len() as f64 * (errors.dot(&errors) + 1.0).ln())
        };
        let mut back = given.clone();
        field.inverted().apply(&mut back, &Assignment::alike(labelled.len()));
        // In the outcome's standard deviations.
        let shifts = Array1::linspace(-EVIDENCE, EVIDENCE, KNOTS + 1);
        let priors = normalised(
            shifts.iter().map(|shift| (-0.5 * shift * shift / OUTCOME_SHIFT).exp()).collect(),
        );
        let mut scores = Vec::new();
        for (&shift, prior) in shifts.iter().zip(priors) {
            scores.push(prior.ln() + fit(&(&back + &slopes * shift))?);
        }
        let best = scores.iter().copied().fold(f64::MIN, f64::max);
        let odds: Array1<f64> = scores.iter().map(|score| (score - best).exp()).collect();
        let against = (1.0 / prior - 1.0).ln() + fit(&given)? - best - odds.sum().ln();
        let shift = odds.dot(&shifts) / odds.sum();
        Ok(Some(Self {
            belief: 1.0 / (1.0 + against.exp()),
            correction: slopes * aview1(&field.slopes) * -shift,
            doubt: (odds.dot(&(shifts - shift).mapv(|away| away * away)) / odds.sum()).sqrt(),
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::domains::Domains;
    use crate::solver::marginals::Marginals;
    use crate::table::testing::{Case, clouds};

    /// The belief in a drift of 3 in the first column, if that column less `drift` is the target's outcome.
    fn belief(drift: f64) -> f64 {
        let [source, target] = [0, 1].map(|seed| clouds(&[0, 0, 0, 0, 0, 300], seed).0);
        let target = target + ndarray::array![3.0, 0.0, 0.0, 0.0, 0.0];
        let truths = (0..300).map(|row| if row < 20 { target[[row, 0]] - drift } else { f64::NAN });
        let marginals = Marginals {
            target_outcomes: Some(truths.collect()),
            ..Marginals::numeric(source.column(0).to_vec())
        };
        let Case { tables, scales, samples, .. } =
            Case::of(Domains::new(source, target).unwrap(), &marginals, &[0; 300]);
        let field = Field::of_classes(vec![1.0; 5], ndarray::array![[3.0, 0.0, 0.0, 0.0, 0.0]]);
        OutcomeLabels::weigh(&tables, &scales, &samples, (&field, 0.5), &())
            .unwrap()
            .unwrap()
            .belief
    }

    #[test]
    fn a_few_outcomes_tell_a_drift_from_higher_outcomes() {
        assert!(belief(3.0) > 0.99 && belief(0.0) < 0.05, "{} {}", belief(3.0), belief(0.0));
    }
}
