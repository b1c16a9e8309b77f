//! The accuracy of someone else's predictions on rows that have no labels.

use ndarray::Array2;

use crate::adapt::automatic::for_target::{TargetFit, fit_for_target};
use crate::adapt::automatic::lessons::Lessons;
use crate::adapt::choices::Reason;
use crate::geometry::points::{rows_at_once, select};
use crate::solver::layout::with_mass;
use crate::solver::marginals::Marginals;
use crate::support::selection::{effective_count, normalised};
use crate::support::{Error, Monitor, Result, ensure};
use crate::transport::settings::Settings;

/// The deviations of chance that the interval allows for.
const DEVIATIONS: f64 = 1.96;
/// What probabilities are off by on another table, even one that shows no shift. This and the next were
/// chosen on real tables; see docs/accuracy.md.
const MISCALIBRATION: f64 = 0.03;
/// The share of the estimate that the largest shift puts in doubt.
const AT_STAKE: f64 = 0.2;

/// How often some predictions are likely to be right, from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ExpectedAccuracy {
    /// The mean probability of the predicted classes, once any drift is allowed for.
    pub accuracy: f64,
    /// The lower end of an interval, which widens with the shift and as rows are few.
    pub low: f64,
    /// Its upper end.
    pub high: f64,
}

/// Estimates how many of the classes that were `predicted` for the target's rows are right.
///
/// A row that is predicted as [`Marginals::UNLABELLED`] is not counted, and one of
/// [`Marginals::NEW_CLASS`] is wrong. The result is `None` if a table has too few rows to tell a shift
/// from chance. Start from [`Settings::automatic`]. Calls with one source save time by sharing their `lessons`.
///
/// ```
/// use gsot::{Lessons, Marginals, Settings, expected_accuracy};
/// use ndarray::Array2;
///
/// let source = Array2::from_shape_fn((100, 1), |(row, _)| (row + 200 * (row / 50)) as f64);
/// let (target, labels) = (&source + 1e3, Marginals::new([[0; 50], [1; 50]].concat()));
/// // A model that was trained on the source takes every row of the target for class 1.
/// let (settings, lessons) = (Settings::automatic(), Lessons::default());
/// let found = expected_accuracy(source, target, &labels, &[1; 100], &settings, &lessons, &())?;
/// assert!((found.unwrap().accuracy - 0.5).abs() < 0.05);
/// # Ok::<(), gsot::Error>(())
/// ```
pub fn expected_accuracy(
    source: Array2<f64>,
    target: Array2<f64>,
    marginals: &Marginals,
    predicted: &[u32],
    settings: &Settings,
    lessons: &Lessons,
    monitor: &dyn Monitor,
) -> Result<Option<ExpectedAccuracy>> {
    let (count, rows) = (predicted.len(), target.nrows());
    ensure!(count == rows, "there are {count} predictions for {rows} target rows");
    let [_, masses] = marginals.masses([source.nrows(), rows])?;
    let counted = |(mass, &class): (f64, &u32)| mass * f64::from(class != Marginals::UNLABELLED);
    let masses = normalised(masses.into_iter().zip(predicted).map(counted).collect());
    let fit = fit_for_target(source, target.clone(), marginals, settings, lessons, monitor)?;
    let TargetFit { mapper, reason, shift, learned_rows } = fit.ok_or_else(|| {
        Error::Invalid(
            "an accuracy can be estimated only for at most 1,000 classes, with three source rows each on \
             average; give the source more rows, or merge its classes"
                .into(),
        )
    })?;
    let judged = with_mass(&masses);
    if reason == Reason::TooFewRows || judged.is_empty() {
        return Ok(None);
    }
    let mut accuracy = 0.0;
    for rows in judged.chunks(rows_at_once(mapper.width().max(mapper.class_count()))) {
        let probabilities = mapper.class_shares(select(&target, rows).view(), monitor)?;
        for (&row, of_row) in rows.iter().zip(probabilities.rows()) {
            accuracy += masses[row] * of_row.get(predicted[row] as usize).unwrap_or(&0.0);
        }
    }
    // Chance is in the target's true classes, and in the source's, on which the probabilities rest.
    let rows = 1.0 / (1.0 / effective_count(&masses) + 1.0 / learned_rows);
    Ok(Some(with_interval(accuracy.min(1.0), rows, shift)))
}

/// Wilson's interval, widened by what the probabilities themselves may be off.
fn with_interval(accuracy: f64, rows: f64, shift: f64) -> ExpectedAccuracy {
    let imagined = DEVIATIONS * DEVIATIONS / rows;
    let middle = (accuracy + 0.5 * imagined) / (1.0 + imagined);
    let chance =
        (imagined * (accuracy * (1.0 - accuracy) + 0.25 * imagined)).sqrt() / (1.0 + imagined);
    let margin = chance + MISCALIBRATION + AT_STAKE * shift * accuracy;
    ExpectedAccuracy { accuracy, low: (middle - margin).max(0.0), high: (middle + margin).min(1.0) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn without_a_shift_the_interval_is_wilson_s_with_a_margin() {
        // Wilson's for 80 of 100 runs from 0.7112 to 0.8666.
        let ExpectedAccuracy { low, high, .. } = with_interval(0.8, 100.0, 0.0);
        assert!((low + MISCALIBRATION - 0.7112).abs() < 1e-4);
        assert!((high - MISCALIBRATION - 0.8666).abs() < 1e-4);
        assert_eq!(with_interval(0.8, 100.0, 1.0).high, 1.0);
    }
}
