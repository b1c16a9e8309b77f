//! Adapting rows with a numeric outcome: all move alike, by the part of the shift that is a drift.

use ndarray::{Array2, ArrayView1, aview1};

use super::adapted::Maps;
use super::context::{Adaptation, Context, Decision};
use super::outcome_labels::OutcomeLabels;
use super::unclassed::alike;
use crate::adapt::choices::{Explanation, Reason};
use crate::adapt::committee::vote::Vote;
use crate::adapt::explanations::column_drift::{QuantileDistance, Ranks};
use crate::adapt::explanations::linear_drift::LinearDrift;
use crate::geometry::points::select;
use crate::learn::regression::Regression;
use crate::learn::residuals::MOST_LABELS;
use crate::map::field::Field;
use crate::support::constants::SLIGHT;
use crate::support::selection::{normalised, pick, thinned};
use crate::support::{Result, Side, ensure};
use crate::table::samples::Samples;
use crate::table::tables::Tables;

/// Columns that have changed their shapes come as often from other rows as from another instrument.
/// No classes are there to tell which, so rows then go only this share of the way.
const RESHAPED: f64 = 0.4;

pub fn adapt(context: &Context) -> Result<Adaptation> {
    let (Context { tables, scales, monitor, .. }, samples) = (*context, context.samples());
    let (drift, mut decision) = (context.linear_drift(), context.first_decision());
    let distance =
        QuantileDistance::of(samples, &Ranks::of(samples), &with_target_categories(samples));
    let trust = RESHAPED + (1.0 - RESHAPED) * distance.shapes_are_kept();
    let (mut belief, mut doubt) = (drift.belief * trust, drift.doubt);
    if decision.reason == Reason::Drift {
        decision = Decision::believing(belief);
    }
    let mut field = field(context, &drift);
    // However sure the features are, labels may overturn a belief.
    let prior = decision.strength.clamp(SLIGHT, 1.0 - SLIGHT);
    if let Some(labels) = OutcomeLabels::weigh(tables, scales, samples, (&field, prior), monitor)? {
        field.offsets += &labels.correction;
        (belief, doubt) = (labels.belief, labels.doubt);
        decision = match decision.reason {
            Reason::Drift | Reason::SmallShift => Decision::believing(belief),
            Reason::NoShift | Reason::Categories if belief > 0.5 => {
                Decision { strength: belief, reason: Reason::Labels }
            }
            _ => decision,
        };
    }
    let weights = vec![
        (Explanation::NoDrift, 1.0 - belief),
        (Explanation::Drift, belief * (1.0 - drift.outcome_share)),
        (Explanation::DriftAndShares, belief * drift.outcome_share),
    ];
    let vote =
        (decision.strength > 0.0).then_some(Vote { weights, doubt, refutes_no_drift: false });
    // Matching the columns would force the source's outcomes on the target.
    let (transport, maps) =
        alike(context, field, decision.strength, context.matches_values(false))?;
    let committee = context.committee_of_means(maps.as_ref(), &transport);
    let regression = Some(regression(context, maps.as_ref(), decision.strength)?);
    Ok(Adaptation { transport, decision, vote, maps, committee, regression })
}

/// The source's masses under the target's mix of categories, which changes shapes without any drift.
fn with_target_categories(samples: &Samples) -> Vec<f64> {
    let (Samples { source, target, measured, varying, .. }, mut masses) =
        (samples, samples.source.masses.clone());
    // An indicator is positive where it is set, and each share is kept a row from 0 and 1.
    let share = |column: ArrayView1<f64>, masses: &[f64]| {
        let (set, row) =
            (column.iter().zip(masses).filter(|cell| *cell.0 > 0.0), 1.0 / masses.len() as f64);
        (set.map(|cell| cell.1).sum::<f64>() + row) / (1.0 + 2.0 * row)
    };
    for &k in varying.iter().filter(|k| measured.binary_search(k).is_err()) {
        let (from, to) = (
            share(source.points.column(k), &masses),
            share(target.points.column(k), &target.masses),
        );
        let factor = |value: f64| if value > 0.0 { to / from } else { (1.0 - to) / (1.0 - from) };
        masses = normalised(
            masses
                .iter()
                .zip(source.points.column(k))
                .map(|(mass, &value)| mass * factor(value))
                .collect(),
        );
    }
    masses
}

/// Moves the rows by the drift alone, so the rest of the shift stays.
///
/// A change of spread may be the instrument's or the rows', so half of it is taken.
fn field(context: &Context, drift: &LinearDrift) -> Field {
    let (samples, [from, to]) = (context.samples(), &context.scales.coordinates);
    let Samples { source, target, units, .. } = samples;
    let [before, after] = samples.spreads(&source.masses);
    let means =
        [aview1(&source.masses).dot(&source.points), aview1(&target.masses).dot(&target.points)];
    let (mut stretch, mut offsets) = (vec![1.0; units.len()], Array2::zeros((1, units.len())));
    for &k in samples.measured.iter().filter(|&&k| before[k] > 0.0) {
        stretch[k] = 0.5 * (units[k] + after[k] / before[k]);
        let start = from.centre[k] + means[0][k] / from.gains[k];
        let end = to.centre[k] + (means[1][k] - drift.explained[k]) * units[k] / to.gains[k];
        offsets[[0, k]] = end - stretch[k] * start;
    }
    Field::of_classes(stretch, offsets)
}

/// From the moved rows, and from the target's own outcomes where it has any.
fn regression(context: &Context, maps: Option<&Maps>, strength: f64) -> Result<Regression> {
    let (Tables { domains, marginals, orders, .. }, samples) = (context.tables, context.samples());
    let known = |outcomes: &[f64], rows: &[usize]| -> Vec<usize> {
        rows.iter().copied().filter(|&row| !outcomes[row].is_nan()).collect()
    };
    let outcomes = marginals.outcomes.as_deref().unwrap_or_default();
    let mut rows = known(outcomes, &samples.rows[0]);
    if rows.is_empty() {
        rows = known(outcomes, orders[0].rows());
    }
    ensure!(!rows.is_empty(), "no row in the solve has an outcome; raise max_rows");
    let points = select(&domains[Side::Source], &rows);
    let moved = maps.map(|maps| maps.transform(&points)).unwrap_or(points);
    let regression =
        Regression::fit(&moved, &pick(outcomes, &rows), &context.shared_coordinates(strength));

    let (truths, target) = (marginals.target_outcomes.as_deref(), &domains[Side::Target]);
    let labelled =
        truths.map_or(Vec::new(), |truths| thinned(&known(truths, &samples.rows[1]), MOST_LABELS));
    Ok(match truths.filter(|_| !labelled.is_empty()) {
        Some(truths) => regression.corrected(
            &select(target, &labelled),
            &pick(truths, &labelled),
            &select(target, &samples.rows[1]),
        ),
        None => regression,
    })
}
