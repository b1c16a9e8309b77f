//! Adapting rows with a numeric outcome: all move alike, by the part of the shift that is a drift.

use ndarray::{Array2, aview1};

use super::adapted::Movers;
use super::evidence::{Adaptation, Evidence, Verdict};
use super::outcome_labels::OutcomeLabels;
use super::unclassed::alike;
use crate::adapt::choices::{Explanation, Reason};
use crate::adapt::committee::vote::Vote;
use crate::adapt::explanations::column_drift::{Misfit, Ranks};
use crate::adapt::explanations::linear_drift::LinearDrift;
use crate::geometry::points::select;
use crate::learn::regression::Regression;
use crate::learn::residuals::MOST_LABELS;
use crate::map::field::Field;
use crate::support::selection::{pick, thinned};
use crate::support::{Result, Side, ensure};
use crate::table::samples::Samples;
use crate::table::tables::Tables;

/// However sure the features are, labels may overturn a belief.
const OVERTURNED: f64 = 0.05;
/// Columns that have changed their shapes come as often from other rows as from another instrument.
/// No classes are there to tell which, so rows then go only this share of the way.
const RESHAPED: f64 = 0.4;
/// A change of shape that is this share of the distance does not count, as between two units.
const SLIGHT_BEND: f64 = 0.005;

pub fn adapt(evidence: &Evidence) -> Result<Adaptation> {
    let (Evidence { tables, scales, monitor, .. }, samples) = (*evidence, evidence.samples());
    let (drift, mut verdict) = (evidence.linear_drift(), evidence.first_verdict());
    let misfit = Misfit::of(samples, &Ranks::of(samples), &samples.source.masses);
    let trust = RESHAPED + (1.0 - RESHAPED) * misfit.shapes_are_kept(SLIGHT_BEND);
    let (mut belief, mut doubt) = (drift.belief * trust, drift.doubt);
    if verdict.reason == Reason::Drift {
        verdict = Verdict::believing(belief);
    }
    let mut field = field(evidence, &drift);
    let prior = verdict.strength.clamp(OVERTURNED, 1.0 - OVERTURNED);
    if let Some(labels) = OutcomeLabels::weigh(tables, scales, samples, (&field, prior), monitor)? {
        field.offsets += &labels.correction;
        (belief, doubt) = (labels.belief, labels.doubt);
        verdict = match verdict.reason {
            Reason::Drift | Reason::SmallShift => Verdict::believing(belief),
            Reason::NoShift | Reason::Categories if belief > 0.5 => {
                Verdict { strength: belief, reason: Reason::Labels }
            }
            _ => verdict,
        };
    }
    let weights = vec![
        (Explanation::NoDrift, 1.0 - belief),
        (Explanation::Drift, belief * (1.0 - drift.outcome_share)),
        (Explanation::DriftAndShares, belief * drift.outcome_share),
    ];
    let vote = (verdict.strength > 0.0).then_some(Vote { weights, doubt, refutes_no_drift: false });
    // Matching the columns would force the source's outcomes on the target.
    let (transport, movers) =
        alike(evidence, field, verdict.strength, evidence.matches_values(false))?;
    let committee = evidence.committee_of_means(movers.as_ref(), &transport);
    let regression = Some(regression(evidence, movers.as_ref(), verdict.strength)?);
    Ok(Adaptation { transport, verdict, vote, movers, committee, regression })
}

/// Moves the rows by the drift alone, so the rest of the shift stays.
///
/// A change of spread may be the instrument's or the rows', so half of it is taken.
fn field(evidence: &Evidence, drift: &LinearDrift) -> Field {
    let (samples, [from, to]) = (evidence.samples(), &evidence.scales.coordinates);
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
fn regression(evidence: &Evidence, movers: Option<&Movers>, strength: f64) -> Result<Regression> {
    let (Tables { domains, marginals, orders, .. }, samples) =
        (evidence.tables, evidence.samples());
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
    let moved = movers.map(|movers| movers.transform(&points)).unwrap_or(points);
    let regression =
        Regression::fit(&moved, &pick(outcomes, &rows), &evidence.shared_coordinates(strength));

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
