//! Adapting rows that have no labels, or whose classes are too small or too many to model.

use ndarray::Array2;

use super::adapted::{Assigner, Maps};
use super::alignment::ClassMeans;
use super::context::{Adaptation, Context};
use super::maps::{Forward, MatchingSample};
use crate::adapt::shares;
use crate::batches::correction::Correction;
use crate::batches::design::Batches;
use crate::geometry::neighbours::Neighbours;
use crate::geometry::points::{all_rows, select, stacked};
use crate::geometry::projection::project;
use crate::map::field::{Assignment, Field};
use crate::solver::marginals::class_totals;
use crate::support::parallel::in_batches;
use crate::support::selection::pick;
use crate::support::{Result, Side};
use crate::transport::between::Transport;
use crate::transport::settings::{Choice, Settings};

pub fn adapt(context: &Context) -> Result<Adaptation> {
    let (Context { tables, scales, settings, .. }, samples, decision) =
        (context, context.samples(), context.first_decision());
    let (transport, maps) = if decision.strength == 0.0 {
        let shares = (context.may_have_new_shares() && !samples.is_pooled)
            .then(|| shares::without_drift(samples))
            .flatten();
        (context.transport(context.source(), shares, |_| ())?, None)
    } else if tables.is_clustered {
        as_batches(context, decision.strength)?
    } else {
        let [rows, columns] = tables.domains.shape().map(|rows| vec![0; rows]);
        let stretch = scales.ratios_of(&samples.spreads(&samples.source.masses), settings);
        let field =
            ClassMeans::of_tables(context, &context.source(), [&rows, &columns]).of_all(&stretch);
        alike(context, field, decision.strength, context.matches_values(true))?
    };
    let committee = context.committee_of_means(maps.as_ref(), &transport);
    Ok(Adaptation { transport, decision, vote: None, maps, committee, regression: None })
}

/// The plan and the maps for a field that moves all rows alike.
pub fn alike(
    context: &Context,
    field: Field,
    strength: f64,
    matches: bool,
) -> Result<(Transport, Option<Maps>)> {
    let (samples, mut aligned) = (context.samples(), context.source());
    if strength == 0.0 {
        return Ok((context.transport(aligned, None, |_| ())?, None));
    }
    let (all, assignment) =
        (Assignment::alike(aligned.nrows()), Assignment::alike(samples.rows[0].len()));
    field.apply(&mut aligned, &all);
    let (back, stretch) = (field.inverted(), field.slopes.clone());
    let matching = matches.then(|| MatchingSample {
        origins: context.origins(Side::Source),
        assignment: &assignment,
        masses: [&samples.source.masses, &samples.target.masses],
        skill: 0.0,
    });
    let maps =
        context.maps(None, Forward { field, stretch: &stretch, matching }, back.into(), strength);
    Ok((context.transport(aligned, None, |_| ())?, Some(maps)))
}

/// Rows without labels have no model to train, so each keeps its own noise, and the source its mix.
fn as_batches(context: &Context, strength: f64) -> Result<(Transport, Option<Maps>)> {
    let (Context { scales, settings, .. }, samples) = (context, context.samples());
    let (aligned, slopes) = harmonized(context)?;
    let (origins, ends, masses) =
        (context.origins(Side::Source), select(&aligned, &samples.rows[0]), &samples.source.masses);
    let assignment = |points: &Array2<f64>| Assignment {
        classes: vec![0; points.nrows()],
        places: project(points, &samples.axes),
    };
    let (from, to) =
        (assignment(&samples.source.points), assignment(&samples.coordinates.of_all(&ends)));
    let inverses: Vec<f64> = slopes.iter().map(|slope| 1.0 / slope).collect();
    let (field, back) = (
        Field::fit([&origins, &ends], &from, masses, slopes.clone()),
        Field::fit([&ends, &origins], &to, masses, inverses),
    );
    let matching_sample = MatchingSample {
        origins,
        assignment: &from,
        masses: [masses, &samples.target.masses],
        skill: 1.0,
    };
    let forward = Forward {
        field,
        stretch: &slopes,
        matching: (settings.match_values == Choice::Given(true)).then_some(matching_sample),
    };
    let assigner = Assigner {
        coordinates: scales.coordinates[0].clone(),
        axes: samples.axes.clone(),
        folds: None,
    };
    let maps = context.maps(Some(assigner), forward, back.into(), strength);
    let shares = (context.estimates_shares && !samples.is_pooled && samples.classes > 1)
        .then(|| nearest_shares(context, &to.places))
        .transpose()?;
    Ok((context.transport(aligned, shares, |_| ())?, Some(maps)))
}

/// The share of the target that lies nearest to each cluster, given the `places` of the source's corrected
/// sample. Under its own shares, a cluster that is too large would be sent to another population.
fn nearest_shares(context: &Context, places: &Array2<f64>) -> Result<Vec<f64>> {
    let (Context { tables, comparison, monitor, .. }, samples) = (*context, context.samples());
    let (neighbours, target) = (Neighbours::among(places), &tables.domains[Side::Target]);
    let nearest = in_batches(&all_rows(target), monitor, |rows| {
        neighbours.nearest(&project(&samples.coordinates.of(target, rows), &samples.axes), monitor)
    })?;
    let classes =
        pick(&samples.source.labels, &nearest.into_iter().collect::<Result<Vec<_>>>()?.concat());
    let shares = class_totals(&classes, &comparison.target_masses, samples.classes);
    Ok(shares::keeping_every_class(&shares, &comparison.usual_shares))
}

/// The source's rows, corrected as a batch whose reference is the target, and what its columns were multiplied by.
fn harmonized(context: &Context) -> Result<(Array2<f64>, Vec<f64>)> {
    let (Context { tables, scales, comparison, settings, monitor, .. }, source) =
        (*context, context.source());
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
