//! Compare the tables, adapt in the way that their labels allow, and keep what new rows need.

use super::adapted::Adapted;
use super::context::{Adaptation, Context};
use super::{classes, outcome, unclassed};
use crate::adapt::choices::Choices;
use crate::adapt::comparison::Comparison;
use crate::adapt::mapper::Mapper;
use crate::adapt::novelty::Novelty;
use crate::adapt::row_model::Metadata;
use crate::adapt::solved::{Solved, shift_after};
use crate::shift::Shift;
use crate::shift::columns::most_shifted;
use crate::support::{Monitor, Result, Side};
use crate::table::scales::Scales;
use crate::table::tables::Tables;
use crate::transport::between::Transport;
use crate::transport::settings::Settings;

pub fn solve(
    mut tables: Tables,
    scales: &Scales,
    settings: &Settings,
    estimates_shares: bool,
    monitor: &dyn Monitor,
) -> Result<Solved> {
    let comparison = Comparison::new(&tables, scales, settings, estimates_shares, monitor)?;
    let shift = Shift::test(&comparison.samples, monitor)?;
    let context = Context {
        tables: &tables,
        scales,
        comparison: &comparison,
        shift: &shift,
        settings,
        estimates_shares,
        monitor,
    };
    let adaptation = if tables.marginals.outcomes.is_some() {
        outcome::adapt(&context)?
    } else if tables.is_clustered || comparison.samples.is_pooled {
        unclassed::adapt(&context)?
    } else {
        classes::adapt(&context)?
    };
    let mut choices = choices(&context, &adaptation);
    let (transport, mapper) = for_new_rows(adaptation, &mut tables, scales, comparison.novelty);
    if !settings.skips_diagnostics {
        let source = (&tables.domains[Side::Source], &tables.marginals.labels[..]);
        choices.shift_after = shift_after(&mapper, source, &comparison.samples, &choices, monitor)?;
    }
    let observed = Some(tables.with_gaps.unwrap_or(tables.domains));
    Ok(Solved { transport, choices, mapper: Some(mapper), observed })
}

fn choices(
    context: &Context,
    Adaptation { transport, decision, vote, maps, .. }: &Adaptation,
) -> Choices {
    let (Context { tables, scales, shift, settings, .. }, samples) = (*context, context.samples());
    let shifted = || {
        let shares = &transport.solution.report.class_shares;
        let masses = if samples.is_pooled {
            samples.source.masses.clone()
        } else {
            samples.source_masses(shares)
        };
        most_shifted(samples.weighted(tables.observed(), &masses), scales)
    };
    Choices {
        strength: decision.strength,
        reason: decision.reason,
        match_values: maps.as_ref().is_some_and(|maps| maps.forth.matching.is_some()),
        shift_before: Some(shift.size),
        shifted_features: if settings.skips_diagnostics { Vec::new() } else { shifted() },
        doubt: vote.as_ref().map(|vote| vote.doubt),
        explanations: vote.as_ref().map_or(Vec::new(), |vote| vote.weights.clone()),
        kept_features: scales.kept.clone(),
        ..Choices::stated(tables.domains.shape(), scales.is_scaled)
    }
}

/// Takes from the tables what the mapper keeps of them.
fn for_new_rows(
    adaptation: Adaptation,
    tables: &mut Tables,
    scales: &Scales,
    novelty: Novelty,
) -> (Transport, Mapper) {
    let Adaptation { transport, maps, committee, regression, .. } = adaptation;
    let metadata = metadata(tables, scales, transport.solution.report.class_shares.len());
    let given_labels = tables.given_labels.take();
    (
        transport,
        Mapper::of(Adapted { metadata, maps, committee, regression, novelty, given_labels }),
    )
}

pub fn metadata(tables: &mut Tables, scales: &Scales, classes: usize) -> Metadata {
    Metadata {
        width: tables.domains.width(),
        classes,
        imputers: tables.imputers.take(),
        kept: scales.kept.clone(),
        range_starts: tables.marginals.outcomes.is_some().then(|| tables.range_starts.clone()),
    }
}
