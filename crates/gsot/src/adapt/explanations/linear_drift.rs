//! The shift of the columns' means, split into what other rows would explain and a drift.
//!
//! A table with higher outcomes, or another mix of categories, has other means without any drift.
//! The first shows along one direction, so the shift at right angles to it says how large drifts are.

use ndarray::{Array1, Array2, Axis, aview1};

use super::shape::is_carried;
use crate::support::constants::{HANDFUL, ROUNDING, SMALL_SAMPLE};
use crate::support::linear::Ridge;
use crate::support::selection::{effective_count, normalised, pick, spread_over};
use crate::table::samples::Samples;

/// The squared Mahalanobis distance by which the choice of rows alone may shift a table.
const SELECTION: f64 = 6.0;
/// The variance of the outcome's mean from table to table, over the outcome's own.
pub const OUTCOME_SHIFT: f64 = 0.5;

pub struct LinearDrift {
    /// For each column, the part of its mean's shift that is no drift, in the source's coordinates.
    pub explained: Array1<f64>,
    /// From 0 to 1, how much of the rest is more than the choice of rows would give.
    pub belief: f64,
    /// How much of the shift along the outcome's direction is put down to the outcome.
    pub outcome_share: f64,
    /// The standard deviation of the target's mean outcome, over the source's outcomes'.
    pub doubt: f64,
}

impl LinearDrift {
    /// `masses` and `outcomes` are those of the source's sample. An outcome may be NaN.
    pub fn new(samples: &Samples, masses: &[f64], outcomes: Option<&[f64]>) -> Self {
        let Samples { source, measured, varying, .. } = samples;
        // The work grows with the cube of the rows or of the columns, whichever are fewer.
        let most = if varying.len() > SMALL_SAMPLE { SMALL_SAMPLE } else { usize::MAX };
        let rows = spread_over(masses.len(), most);
        let means = aview1(masses).dot(&source.points);
        let target = samples.target_in_place();
        let shift = aview1(&samples.target.masses).dot(&target) - &means;
        if let Some(explained) = carried(samples, &target) {
            return Self { explained, belief: 1.0, outcome_share: 0.0, doubt: 0.0 };
        }
        let roots = Array1::from(normalised(pick(masses, &rows))).mapv(f64::sqrt);
        let centred =
            (source.points.select(Axis(0), &rows) - means) * roots.view().insert_axis(Axis(1));
        let (numbers, mut rest) =
            (centred.select(Axis(1), measured), shift.select(Axis(0), measured));

        let mut selection = SELECTION;
        let categories: Vec<usize> =
            varying.iter().copied().filter(|k| measured.binary_search(k).is_err()).collect();
        if !categories.is_empty() {
            let (indicators, change) =
                (centred.select(Axis(1), &categories), shift.select(Axis(0), &categories));
            // Categories cannot drift, so they show how far the choice of rows has gone.
            let [before, after] = samples.spreads(masses);
            let gains = &samples.coordinates.gains;
            let shifted = |&k: &usize| {
                (shift[k] / gains[k]).powi(2) / (before[k].powi(2) + after[k].powi(2)) * 2.0
            };
            selection += categories
                .iter()
                .filter(|&&k| before[k].min(after[k]) > 0.0)
                .map(shifted)
                .sum::<f64>();
            // As much as a category of a few rows weighs, so that rare ones explain little.
            let ridge = HANDFUL as f64 * gains[categories[0]].powi(2) / effective_count(masses);
            rest -= &indicators
                .dot(&Ridge::new(indicators.clone(), ridge).solve(&change))
                .dot(&numbers);
        }

        let outcome = outcomes.and_then(|outcomes| standardised(&pick(outcomes, &rows), &roots));
        let slopes = outcome.map(|outcome| outcome.dot(&numbers));
        let variance =
            numbers.iter().map(|value| value * value).sum::<f64>() / measured.len().max(1) as f64;
        // A small ridge, since spectra have their signal in faint directions.
        const RIDGE: f64 = 0.005;
        let noise = Ridge::new(numbers, RIDGE * variance.max(ROUNDING));
        let size = |shift: &Array1<f64>| shift.dot(&noise.solve(shift)).max(0.0);
        let (mut outcome_share, mut doubt) = (0.0, 0.0);
        if let Some(slopes) = slopes.filter(|slopes| size(slopes) > ROUNDING) {
            let along = noise.solve(&slopes).dot(&rest) / size(&slopes);
            let drift_variance =
                size(&(&rest - &slopes * along)) / (noise.freedom() - 1.0).max(1.0);
            outcome_share = OUTCOME_SHIFT / (OUTCOME_SHIFT + drift_variance / size(&slopes));
            doubt = (OUTCOME_SHIFT * (1.0 - outcome_share)).sqrt();
            rest.scaled_add(-outcome_share * along, &slopes);
        }
        let mut explained = shift;
        measured.iter().zip(&rest).for_each(|(&k, drift)| explained[k] -= drift);
        Self { explained, belief: -(-size(&rest) / selection).exp_m1(), outcome_share, doubt }
    }
}

/// The shift of the categories alone, if that of the numbers has carried their shape along.
fn carried(samples: &Samples, target: &Array2<f64>) -> Option<Array1<f64>> {
    let (source, masses) = (&samples.source, &samples.target.masses);
    let mut rest = aview1(masses).dot(target) - aview1(&source.masses).dot(&source.points);
    let mut direction = Array1::zeros(rest.len());
    samples.measured.iter().for_each(|&k| direction[k] = std::mem::take(&mut rest[k]));
    let [before, after] = [&source.points, target].map(|points| points.dot(&direction).to_vec());
    is_carried([(&before, &source.masses), (&after, masses)]).then_some(rest)
}

/// With length 1 once each is multiplied by the root of its mass; `None` if they are all equal.
fn standardised(outcomes: &[f64], roots: &Array1<f64>) -> Option<Array1<f64>> {
    let known = || outcomes.iter().zip(roots).filter(|(outcome, _)| !outcome.is_nan());
    let mean = known().map(|(outcome, root)| outcome * root * root).sum::<f64>()
        / known().map(|(_, root)| root * root).sum::<f64>();
    let centred = aview1(outcomes)
        .mapv(|outcome| if outcome.is_nan() { 0.0 } else { outcome - mean })
        * roots;
    let length = centred.dot(&centred).sqrt();
    (length > ROUNDING * mean.abs()).then(|| centred / length)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::testing::{Case, clouds};

    /// Four columns rise with the outcome, which the fifth column of the noise supplies.
    fn split(outcome_shift: f64, drift: [f64; 4]) -> LinearDrift {
        let table = |seed: u64, shift: f64, drift: [f64; 4]| {
            let noise = clouds(&[0, 0, 0, 0, 0, 1_000], seed).0;
            let points = Array2::from_shape_fn((1_000, 4), |(row, k)| {
                noise[[row, k]] + noise[[row, 4]] + shift + drift[k]
            });
            ((points, vec![0; 1_000]), noise.column(4).to_vec())
        };
        let (source, outcomes) = table(0, 0.0, [0.0; 4]);
        let Case { samples, .. } = Case::between(source, table(1, outcome_shift, drift).0);
        LinearDrift::new(&samples, &samples.source.masses, Some(&pick(&outcomes, &samples.rows[0])))
    }

    #[test]
    fn a_shift_along_the_outcome_is_no_drift_unless_the_columns_drift_far_anyway() {
        let higher = split(2.0, [0.0; 4]);
        assert!(higher.belief < 0.02 && higher.outcome_share > 0.95 && higher.doubt < 0.1);
        let drifted = split(0.0, [12.0, -6.0, 9.0, -3.0]);
        assert!(drifted.belief > 0.95 && drifted.outcome_share < 0.1 && drifted.doubt > 0.5);
    }
}
