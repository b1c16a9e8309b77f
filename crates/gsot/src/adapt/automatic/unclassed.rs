//! Adapting rows that have no labels, or whose classes are too small or too many to model.

use ndarray::Array2;

use super::adapted::{Judge, Movers};
use super::alignment::ClassMeans;
use super::evidence::{Adaptation, Evidence};
use super::maps::{Ranking, Way};
use crate::adapt::explanations::no_drift;
use crate::batches::correction::Correction;
use crate::batches::design::Batches;
use crate::geometry::points::{all_rows, select, stacked};
use crate::geometry::projection::project;
use crate::map::field::{Field, Looks};
use crate::support::{Result, Side};
use crate::transport::between::Transport;
use crate::transport::settings::{Choice, Settings};

pub fn adapt(evidence: &Evidence) -> Result<Adaptation> {
    let (Evidence { tables, scales, settings, .. }, samples, verdict) =
        (evidence, evidence.samples(), evidence.first_verdict());
    let (transport, movers) = if verdict.strength == 0.0 {
        let shares = (evidence.may_have_new_shares() && !samples.is_pooled)
            .then(|| no_drift::new_shares(samples))
            .flatten();
        (evidence.transport(evidence.source(), shares, |_| ())?, None)
    } else if tables.is_clustered {
        as_batches(evidence, verdict.strength)?
    } else {
        let [rows, columns] = tables.domains.shape().map(|rows| vec![0; rows]);
        let stretch = scales.ratios_of(&samples.spreads(&samples.source.masses), settings);
        let field =
            ClassMeans::of_tables(evidence, &evidence.source(), [&rows, &columns]).of_all(&stretch);
        alike(evidence, field, verdict.strength, evidence.matches_values(true))?
    };
    let committee = evidence.committee_of_means(movers.as_ref(), &transport);
    Ok(Adaptation { transport, verdict, vote: None, movers, committee, regression: None })
}

/// The plan and the maps for a field that moves all rows alike.
pub fn alike(
    evidence: &Evidence,
    field: Field,
    strength: f64,
    matches: bool,
) -> Result<(Transport, Option<Movers>)> {
    let (samples, mut aligned) = (evidence.samples(), evidence.source());
    if strength == 0.0 {
        return Ok((evidence.transport(aligned, None, |_| ())?, None));
    }
    let (all, looks) = (Looks::alike(aligned.nrows()), Looks::alike(samples.rows[0].len()));
    field.apply(&mut aligned, &all);
    let (back, stretch) = (field.inverted(), field.slopes.clone());
    let matching = matches.then(|| Ranking {
        origins: evidence.origins(Side::Source),
        looks: &looks,
        masses: [&samples.source.masses, &samples.target.masses],
        skill: 0.0,
    });
    let movers =
        evidence.movers(None, Way { field, stretch: &stretch, matching }, back.into(), strength);
    Ok((evidence.transport(aligned, None, |_| ())?, Some(movers)))
}

/// Rows without labels have no model to train, so each keeps its own noise, and the source its mix.
fn as_batches(evidence: &Evidence, strength: f64) -> Result<(Transport, Option<Movers>)> {
    let (Evidence { scales, settings, .. }, samples) = (evidence, evidence.samples());
    let (aligned, slopes) = harmonized(evidence)?;
    let (origins, ends, masses) = (
        evidence.origins(Side::Source),
        select(&aligned, &samples.rows[0]),
        &samples.source.masses,
    );
    let looks = |points: &Array2<f64>| Looks {
        classes: vec![0; points.nrows()],
        places: project(points, &samples.axes),
    };
    let (from, to) = (looks(&samples.source.points), looks(&samples.coordinates.of_all(&ends)));
    let inverses: Vec<f64> = slopes.iter().map(|slope| 1.0 / slope).collect();
    let (field, back) = (
        Field::fit([&origins, &ends], &from, masses, slopes.clone()),
        Field::fit([&ends, &origins], &to, masses, inverses),
    );
    let ranking =
        Ranking { origins, looks: &from, masses: [masses, &samples.target.masses], skill: 1.0 };
    let way = Way {
        field,
        stretch: &slopes,
        matching: (settings.match_values == Choice::Given(true)).then_some(ranking),
    };
    let judge = Judge {
        coordinates: scales.coordinates[0].clone(),
        axes: samples.axes.clone(),
        folds: None,
    };
    let movers = evidence.movers(Some(judge), way, back.into(), strength);
    Ok((evidence.transport(aligned, None, |_| ())?, Some(movers)))
}

/// The source's rows, corrected as a batch whose reference is the target, and what its columns were multiplied by.
fn harmonized(evidence: &Evidence) -> Result<(Array2<f64>, Vec<f64>)> {
    let (Evidence { tables, scales, comparison, settings, monitor, .. }, source) =
        (*evidence, evidence.source());
    let (count, mut points) =
        (source.nrows(), stacked(&[source.clone(), tables.domains[Side::Target].clone()]));
    scales.kept.iter().for_each(|&k| points.column_mut(k).fill(0.0));
    let weights = Side::BOTH.map(|side| {
        let rows = comparison.layout.kept(side).len() as f64;
        comparison.layout.masses(side).into_iter().map(|mass| mass * rows).collect::<Vec<_>>()
    });
    let batches = Batches {
        is_reference: Some((0..points.nrows()).map(|row| row >= count).collect()),
        weights: Some(weights.concat()),
        ..Batches::new(vec![0; points.nrows()])
    };
    let settings = Settings { max_rows: None, strength: Choice::Given(1.0), ..settings.clone() };
    let (correction, numbers) = Correction::fit(&points, &batches, &settings, monitor)?;
    let mut corrected = correction.apply(
        select(&points, &all_rows(&source)),
        &numbers[..count],
        &batches,
        monitor,
    )?;
    scales.kept.iter().for_each(|&k| corrected.column_mut(k).assign(&source.column(k)));
    let map = correction.maps[0].as_ref().expect("the source is not the reference");
    Ok((corrected, map.field.slopes.clone()))
}
