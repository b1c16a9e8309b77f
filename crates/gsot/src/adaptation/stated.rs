//! A problem solved as it is stated. Only the choices that it names are made from the data.

use super::choices::{Choices, Reason};
use super::columns::scales::Scales;
use super::comparison::Comparison;
use super::members::no_drift;
use super::new_rows::adjustment::Adjustment;
use super::new_rows::extension::Extension;
use super::new_rows::mapper::Mapper;
use super::new_rows::outcome::Outcome;
use super::sample::tables::Tables;
use super::settings::{Choice, ClassShares, Settings};
use super::shares::{allowing_for_labels, differ_clearly, without_absent};
use super::solved::{Solved, shift_after};
use super::transport::Transport;
use crate::geometry::placement::Scaling;
use crate::solver::layout::Layout;
use crate::support::{Monitor, Result, Side};

pub fn solve(
    tables: Tables,
    scales: Option<&Scales>,
    settings: &Settings,
    estimates_shares: bool,
    monitor: &dyn Monitor,
) -> Result<Solved> {
    let shape = tables.domains.shape();
    let mut choices =
        Choices::stated(shape, scales.map_or(settings.standardize, |scales| scales.is_scaled));
    let mut comparison = None;
    let (layout, matched) = match scales.filter(|_| settings.compares(estimates_shares)) {
        None => (Layout::new(&tables.marginals, shape, settings.given_shares())?, 1.0),
        Some(scales) => {
            let comparison = comparison.insert(Comparison::new(
                &tables,
                scales,
                settings,
                estimates_shares,
                monitor,
            )?);
            if settings.strength == Choice::Auto {
                choices.reason =
                    comparison.shift(&tables, scales, settings, &mut choices, monitor)?.verdict;
                choices.strength = f64::from(choices.reason == Reason::Drift);
            }
            let shares = estimates_shares
                .then(|| shares(comparison, choices.strength > 0.0, settings))
                .flatten();
            comparison.final_layout(&tables.marginals, shares.as_deref(), settings)?
        }
    };
    if let Choice::Given(strength) = settings.strength {
        choices.strength = strength;
    }
    choices.match_values = choices.strength > 0.0 && settings.match_values != Choice::Given(false);

    let Tables { domains, marginals, orders, with_gaps, fillers, range_starts, is_sample, .. } =
        tables;
    let scaling = match scales {
        _ if settings.standardize => Scaling::Apart,
        Some(scales) => Scaling::Shared(scales.stated_gains.clone()),
        None => Scaling::Shared(vec![1.0; domains.width()]),
    };
    let transport = Transport::solve(domains, (layout, matched), &scaling, settings, monitor)?;

    let plan = &transport.solution.plan;
    let mut adjustment = Adjustment {
        fillers,
        strength: choices.strength,
        kept: scales.map_or(Vec::new(), |scales| scales.kept.clone()),
        outcome: marginals
            .outcomes
            .as_ref()
            .map(|outcomes| Outcome::new(outcomes, range_starts, &plan.layout, None)),
        ..Adjustment::NONE
    };
    if adjustment.is_none() && !choices.match_values && !is_sample && choices.shift_before.is_none()
    {
        return Ok(Solved { transport, choices, mapper: None, observed: None });
    }
    choices.kept_features.clone_from(&adjustment.kept);
    let (extension, observed) =
        (Extension::new(&transport, monitor)?, with_gaps.as_ref().unwrap_or(&transport.domains));
    if let Some(scales) = scales.filter(|_| choices.match_values) {
        adjustment.values =
            Some(adjustment.value_map(&extension, plan, (observed, &orders), scales, settings));
    }
    adjustment.keep_absent_classes(&transport, &marginals.labels);
    let mapper = Mapper::of(
        extension,
        adjustment,
        comparison.as_ref().map(|found| found.novelty.clone()),
        None,
    );
    if let Some(Comparison { samples, .. }) =
        comparison.as_ref().filter(|_| !settings.skips_diagnostics)
    {
        choices.shift_after = shift_after(
            &mapper,
            (&observed[Side::Source], &marginals.labels),
            samples,
            &choices,
            monitor,
        )?;
    }
    Ok(Solved { transport, choices, mapper: Some(mapper), observed: with_gaps })
}

/// `None` keeps the source's.
fn shares(
    Comparison { samples, drift, layout, .. }: &Comparison,
    has_drifted: bool,
    settings: &Settings,
) -> Option<Vec<f64>> {
    let estimate = match (samples.is_pooled, has_drifted) {
        (true, _) => None,
        (false, false) => no_drift::new_shares(samples),
        (false, true) => Some(without_absent(drift.shares(samples), layout)).filter(|shares| {
            settings.class_shares == ClassShares::Estimate
                || differ_clearly(shares, &layout.shares, &samples.target.masses)
        }),
    };
    allowing_for_labels(estimate, layout)
}
