//! The call without options: compare the tables, choose a movement, and solve for it.

use super::choices::Choices;
use super::columns::scales::Scales;
use super::comparison::Comparison;
use super::movement::{Evidence, Movement};
use super::new_rows::adjustment::Adjustment;
use super::new_rows::extension::Extension;
use super::new_rows::mapper::{Mapper, TargetClassifier};
use super::new_rows::outcome::{Outcome, labelled_outcomes};
use super::new_rows::records::Records;
use super::sample::tables::Tables;
use super::settings::{Choice, Settings};
use super::shares::allowing_for_labels;
use super::solved::{Solved, shift_after};
use super::transport::Transport;
use crate::geometry::placement::Scaling;
use crate::support::{Monitor, Result, Side};

pub fn solve(
    tables: Tables,
    scales: &Scales,
    settings: &Settings,
    estimates_shares: bool,
    monitor: &dyn Monitor,
) -> Result<Solved> {
    let mut choices = Choices::stated(tables.domains.shape(), scales.is_scaled);
    let comparison = Comparison::new(&tables, scales, settings, estimates_shares, monitor)?;
    let shift = comparison.shift(&tables, scales, settings, &mut choices, monitor)?;
    let evidence =
        Evidence { tables: &tables, scales, comparison: &comparison, settings, estimates_shares };
    let (strength, reason, Movement { alignment, shares, committee, posterior, vote }) =
        evidence.movement(&shift, monitor)?;

    let shares =
        if estimates_shares { allowing_for_labels(shares, &comparison.layout) } else { None };
    let (mut layout, matched) =
        comparison.final_layout(&tables.marginals, shares.as_deref(), settings)?;
    posterior.iter().for_each(|posterior| posterior.hold(&mut layout, &tables.orders[1]));

    let Tables {
        mut domains,
        marginals,
        orders,
        with_gaps,
        fillers,
        range_starts,
        given_labels,
        is_clustered,
        ..
    } = tables;
    let Comparison { samples, novelty, .. } = comparison;
    let observed = with_gaps.unwrap_or_else(|| domains.clone());
    let labelled_rows = labelled_outcomes(&domains[Side::Target], &marginals, &samples.rows[1]);
    alignment.apply(&mut domains[Side::Source], &marginals.labels);
    alignment.limits[1].clip_all(&mut domains[Side::Target]);
    let gains = scales.stated_gains.iter().zip(&samples.units).map(|(gain, unit)| gain / unit);
    let transport = Transport::solve(
        domains,
        (layout, matched),
        &Scaling::Shared(gains.collect()),
        settings,
        monitor,
    )?;

    let (plan, is_numeric) = (&transport.solution.plan, marginals.outcomes.is_some());
    let mut adjustment = Adjustment {
        alignment: Some(alignment),
        follows_plan: !is_numeric && plan.layout.pinned.iter().any(Option::is_some),
        records: Some(if strength > 0.0 {
            Records::of(&observed, &samples, scales, settings)
        } else {
            Records::any(observed.width())
        }),
        outcome: marginals
            .outcomes
            .as_ref()
            .map(|outcomes| Outcome::new(outcomes, range_starts, &plan.layout, labelled_rows)),
        kept: scales.kept.clone(),
        fillers,
        given_labels,
        strength,
        ..Adjustment::NONE
    };
    let extension = Extension::new(&transport, monitor)?;
    // Matching the columns would also force the source's outcomes on the target, or the target's mix
    // on rows that are to be analysed.
    let matches = if let Choice::Given(matches) = settings.match_values {
        matches
    } else {
        !is_numeric && !is_clustered
    };
    if matches && strength > 0.0 {
        adjustment.values =
            Some(adjustment.value_map(&extension, plan, (&observed, &orders), scales, settings));
    }
    adjustment.keep_absent_classes(&transport, &marginals.labels);

    let (explanations, doubt) =
        vote.map_or((Vec::new(), None), |vote| (vote.weights, Some(vote.doubt)));
    let (match_values, kept_features) = (adjustment.values.is_some(), scales.kept.clone());
    choices =
        Choices { strength, reason, match_values, explanations, doubt, kept_features, ..choices };
    let mapper = Mapper::of(
        extension,
        adjustment,
        Some(novelty),
        committee.map(TargetClassifier::Committee),
    );
    if !settings.skips_diagnostics {
        let source = (&observed[Side::Source], &marginals.labels[..]);
        choices.shift_after = shift_after(&mapper, source, &samples, &choices, monitor)?;
    }
    Ok(Solved { transport, choices, mapper: Some(mapper), observed: Some(observed) })
}
