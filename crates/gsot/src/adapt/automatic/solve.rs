//! Compare the tables, adapt in the way that their labels allow, and keep what new rows need.

use super::adapted::Adapted;
use super::evidence::{Adaptation, Evidence};
use super::{classes, outcome, unclassed};
use crate::adapt::choices::Choices;
use crate::adapt::comparison::Comparison;
use crate::adapt::mapper::Mapper;
use crate::adapt::row_model::Outline;
use crate::adapt::solved::{Solved, shift_after};
use crate::drift::shift::{Shift, shifted_columns};
use crate::support::{Monitor, Result, Side};
use crate::table::scales::Scales;
use crate::table::tables::Tables;
use crate::transport::settings::Settings;

pub fn solve(
    tables: Tables,
    scales: &Scales,
    settings: &Settings,
    estimates_shares: bool,
    monitor: &dyn Monitor,
) -> Result<Solved> {
    let comparison = Comparison::new(&tables, scales, settings, estimates_shares, monitor)?;
    let shift = Shift::test(&tables, scales, &comparison.samples, monitor)?;
    let evidence = Evidence {
        tables: &tables,
        scales,
        comparison: &comparison,
        shift: &shift,
        settings,
        estimates_shares,
        monitor,
    };
    let Adaptation { transport, verdict, vote, movers, committee, regression } =
        if tables.marginals.outcomes.is_some() {
            outcome::adapt(&evidence)?
        } else if tables.is_clustered || comparison.samples.is_pooled {
            unclassed::adapt(&evidence)?
        } else {
            classes::adapt(&evidence)?
        };

    let (Comparison { samples, novelty, .. }, shares) =
        (comparison, &transport.solution.report.class_shares);
    let mut choices = Choices {
        strength: verdict.strength,
        reason: verdict.reason,
        match_values: movers.as_ref().is_some_and(|own| own.forth.matching.is_some()),
        shift_before: Some(shift.size),
        doubt: vote.as_ref().map(|vote| vote.doubt),
        explanations: vote.map_or(Vec::new(), |vote| vote.weights),
        kept_features: scales.kept.clone(),
        ..Choices::stated(tables.domains.shape(), scales.is_scaled)
    };
    if !settings.skips_diagnostics {
        let masses = if samples.is_pooled {
            samples.source.masses.clone()
        } else {
            samples.source_masses(shares)
        };
        choices.shifted_features = shifted_columns(&tables, scales, &samples, &masses);
    }
    let Tables { domains, marginals, with_gaps, fillers, range_starts, given_labels, .. } = tables;
    let outline = Outline {
        width: domains.width(),
        classes: shares.len(),
        fillers,
        kept: scales.kept.clone(),
        range_starts: marginals.outcomes.is_some().then_some(range_starts),
    };
    let mapper =
        Mapper::of(Adapted { outline, movers, committee, regression, novelty, given_labels });
    if !settings.skips_diagnostics {
        choices.shift_after = shift_after(
            &mapper,
            (&domains[Side::Source], &marginals.labels),
            &samples,
            &choices,
            monitor,
        )?;
    }
    Ok(Solved {
        transport,
        choices,
        mapper: Some(mapper),
        observed: Some(with_gaps.unwrap_or(domains)),
    })
}
