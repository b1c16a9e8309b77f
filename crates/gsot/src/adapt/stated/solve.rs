//! A problem solved as it is stated. Only the choices that it names are made from the data.

use std::borrow::Cow;

use ndarray::Array2;

use super::model::Stated;
use super::outcome::Outcomes;
use super::values::ValueMap;
use crate::adapt::choices::{Choices, Reason};
use crate::adapt::comparison::Comparison;
use crate::adapt::mapper::Mapper;
use crate::adapt::row_model::Metadata;
use crate::adapt::shares::{allowing_for_labels, differ_clearly, without_absent, without_drift};
use crate::adapt::solved::{Solved, shift_after};
use crate::geometry::domains::Domains;
use crate::geometry::placement::Scaling;
use crate::geometry::points::{all_rows, select};
use crate::shift::Shift;
use crate::shift::columns::most_shifted;
use crate::solver::layout::Layout;
use crate::solver::plan::sparse::Plan;
use crate::support::constants::LARGE_SAMPLE;
use crate::support::selection::{pick, thinned};
use crate::support::{Monitor, Result, Side};
use crate::table::distribution::Weighted;
use crate::table::gaps::restore_gaps;
use crate::table::scales::Scales;
use crate::table::tables::Tables;
use crate::transport::between::Transport;
use crate::transport::extension::fitted::Extension;
use crate::transport::settings::{Choice, ClassShares, Feature, Settings};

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
                let shift = Shift::test(&comparison.samples, monitor)?;
                (choices.reason, choices.shift_before) = (shift.finding.into(), Some(shift.size));
                if !settings.skips_diagnostics {
                    choices.shifted_features = most_shifted(
                        comparison.samples.weighted(tables.observed(), &shift.source_masses),
                        scales,
                    );
                }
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

    let Tables { domains, marginals, with_gaps, imputers, range_starts, is_sample, .. } = tables;
    let scaling = match scales {
        _ if settings.standardize => Scaling::Apart,
        Some(scales) => Scaling::Shared(scales.stated_gains.clone()),
        None => Scaling::Shared(vec![1.0; domains.width()]),
    };
    let transport = Transport::solve(domains, (layout, matched), &scaling, settings, monitor)?;

    let is_plain = imputers.is_none() && marginals.outcomes.is_none() && !is_sample;
    if is_plain
        && choices.strength == 1.0
        && !choices.match_values
        && choices.shift_before.is_none()
    {
        return Ok(Solved { transport, choices, mapper: None, observed: None });
    }
    choices.kept_features = scales.map_or(Vec::new(), |scales| scales.kept.clone());
    let (plain, plan) =
        (Stated::of(Extension::new(&transport, monitor)?), &transport.solution.plan);
    let range_starts = marginals.outcomes.is_some().then_some(range_starts);
    let mut stated = Stated {
        metadata: Metadata {
            imputers,
            kept: choices.kept_features.clone(),
            range_starts,
            ..plain.metadata
        },
        strength: choices.strength,
        outcomes: marginals.outcomes.as_ref().map(|outcomes| Outcomes::new(outcomes, &plan.layout)),
        absent: absent_rows(&transport, &marginals.labels),
        novelty: comparison.as_ref().map(|found| found.novelty.clone()),
        ..plain
    };
    let observed = with_gaps.as_ref().unwrap_or(&transport.domains);
    stated.values = scales
        .filter(|_| choices.match_values)
        .map(|scales| value_map(&stated, plan, observed, scales, settings));
    let mapper = Mapper::of(stated);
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
        (false, false) => without_drift(samples),
        (false, true) => Some(without_absent(drift.shares(samples), layout)).filter(|shares| {
            settings.class_shares == ClassShares::Estimate
                || differ_clearly(shares, &layout.shares, &samples.target.masses)
        }),
    };
    allowing_for_labels(estimate, layout)
}

/// Some rows of the classes that have no share, with their classes.
fn absent_rows(transport: &Transport, labels: &[u32]) -> Option<(Array2<f64>, Vec<u32>)> {
    let shares = &transport.solution.report.class_shares;
    let rows: Vec<usize> =
        (0..labels.len()).filter(|&row| shares[labels[row] as usize] == 0.0).collect();
    let rows = thinned(&rows, LARGE_SAMPLE);
    (!rows.is_empty())
        .then(|| (select(&transport.domains[Side::Source], &rows), pick(labels, &rows)))
}

/// The map that gives the plan's moved rows the values of its target rows.
fn value_map(
    stated: &Stated,
    plan: &Plan,
    observed: &Domains,
    scales: &Scales,
    settings: &Settings,
) -> ValueMap {
    let (Layout { rows, columns, .. }, [a, b]) =
        (&plan.layout, &Side::BOTH.map(|side| plan.partnered(side)));
    let (source, mut moved) =
        (&observed[Side::Source], Cow::Borrowed(&stated.extension.fitted[0].images));
    if stated.strength < 1.0 || stated.metadata.imputers.is_some() {
        let start = select(source, rows);
        stated.weaken(&start, moved.to_mut());
        // Only the cells that will be shown are ranked.
        restore_gaps(moved.to_mut(), start.view());
    }
    let tables = [
        Weighted { points: &moved, rows: &all_rows(&moved), masses: a },
        Weighted { points: source, rows, masses: a },
        Weighted { points: &observed[Side::Target], rows: columns, masses: b },
    ];
    let is_matched =
        |k| settings.feature(k) != Feature::Indicator && !stated.metadata.kept.contains(&k);
    ValueMap::new(
        tables,
        scales.coordinates.each_ref().map(|side| &side.limits),
        stated.strength,
        is_matched,
    )
}
