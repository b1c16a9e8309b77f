//! How far two tables lie apart, whether that is chance, and what the class shares explain.

mod cost;

use ndarray::{Array2, Axis, concatenate};

use self::cost::beyond_chance;
use super::shift::discrepancy::Discrepancy;
use super::shift::permutation::PermutationTest;
use crate::geometry::domains::Domains;
use crate::geometry::points::{in_standard_layout, select};
use crate::solver::marginals::Marginals;
use crate::support::selection::pick;
use crate::support::{Monitor, Result, Side, require_room};
use crate::table::coordinates::Coordinates;
use crate::table::distribution::sorted;
use crate::table::gaps::require_usable;
use crate::table::labels::completed;
use crate::table::roles::bookkeeping_columns_of_one;
use crate::table::sampler::{Annotation, Sampler};
use crate::table::samples::{Labelled, Unlabelled};
use crate::table::scales::Scales;
use crate::table::tails;
use crate::transport::settings::{Feature, Settings};

/// The rows a side, of which eight solves take a fraction of a second.
const ROWS: usize = 1_000;
/// The samples as given, ranked, placed and pooled, and the features of the test.
const COPIES: usize = 12;

/// How two tables differ.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Distance {
    /// How far the source's rows must move, beyond what chance gives samples of these sizes. The
    /// unit is how far a row of the target lies from its middle.
    pub distance: f64,
    /// The chance of so large a difference if both came from one distribution. It is at least 0.001.
    pub p_value: f64,
    /// The part of the squared distance that other class shares explain, from 0 to 1.
    pub from_shares: f64,
}

/// Compares samples of two tables, of `max_rows` a side or else 1,000.
///
/// Start from [`Settings::automatic`]. Of the settings, this also uses `penalty`, `standardize`,
/// `equalise_units`, `features`, `keep_gaps`, `tol`, `max_iter` and `memory_limit`.
///
/// ```
/// use gsot::{Marginals, Settings};
/// use ndarray::Array2;
///
/// let target = Array2::from_shape_fn((100, 1), |(row, _)| if row < 50 { -1.0 } else { 1.0 });
/// let labels = Marginals::new(vec![0; 100]);
/// let found = gsot::distance(&target + 8.0, target, &labels, &Settings::automatic(), &())?;
/// assert!((found.distance - 8.0).abs() < 0.1 && found.p_value < 0.01);
/// # Ok::<(), gsot::Error>(())
/// ```
pub fn distance(
    source: Array2<f64>,
    target: Array2<f64>,
    marginals: &Marginals,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<Distance> {
    settings.validate()?;
    let domains = Domains::new(source, target)?;
    let masses = marginals.masses(domains.shape())?;
    for side in Side::BOTH {
        require_usable(&domains[side], side, settings)?;
    }
    let count = settings.max_rows.unwrap_or(ROWS);
    let held: usize = domains.shape().iter().map(|&rows| rows + COPIES * rows.min(count)).sum();
    require_room(
        held * domains.width(),
        settings.memory_limit,
        "these rows",
        "use fewer features, lower max_rows",
    )?;
    // The target alone sets the columns and their units, so that all sources are measured alike.
    let bookkeeping = bookkeeping_columns_of_one(&domains[Side::Target], settings)?;
    let compared: Vec<usize> = (0..domains.width()).filter(|k| !bookkeeping.contains(k)).collect();
    let [rows, columns] = Side::BOTH.map(|side| {
        let masses = &masses[side as usize];
        let annotation = |row: usize| Annotation {
            class: (side == Side::Source).then(|| marginals.labels[row]),
            outcome: None,
            weight: masses[row],
        };
        Sampler::by_content(&domains[side], &compared, annotation).unweighted(masses, count)
    });
    let given = domains.select([&rows, &columns]);
    let (samples, ranked) = with_spikes_ranked(&given, settings)?;
    let [of_target, _] = coordinates(&samples, &bookkeeping, &ranked)?;
    let placed = |coordinates: &Coordinates, tables: &Domains| {
        Side::BOTH.map(|side| coordinates.of_all(&tables[side]))
    };
    let [source, target] = placed(&of_target, &samples);
    if source == target {
        return Ok(Distance { distance: 0.0, p_value: 1.0, from_shares: 0.0 });
    }
    let labels = pick(&marginals.labels, &rows);
    let labels = completed(labels, &samples[Side::Source], &of_target, monitor)?;
    let squared = beyond_chance(&source, &labels, &target, settings, monitor)?;
    let mut from_shares = 0.0;
    if squared > 0.0 && labels.iter().any(|&class| class != labels[0]) {
        let rows = with_nearest_shares(&source, &labels, &target, monitor)?;
        let (source, labels) = (select(&source, &rows), pick(&labels, &rows));
        let left = beyond_chance(&source, &labels, &target, settings, monitor)?;
        from_shares = (1.0 - left / squared).max(0.0);
    }
    // Which columns are ranked depends on the split, so the test takes none.
    let [_, of_both] = coordinates(&given, &bookkeeping, settings)?;
    let [source, target] = placed(&of_both, &given);
    let (a, b) = (even_masses(&source), even_masses(&target));
    let p_value =
        PermutationTest::new([(&source, &a), (&target, &b)], monitor)?.p_value(monitor)?;
    Ok(Distance { distance: squared.sqrt(), p_value, from_shares })
}

/// A column that a few rows would decide gets scores of its ranks in both tables together,
/// and counts as a typical column does.
fn with_spikes_ranked(domains: &Domains, settings: &Settings) -> Result<(Domains, Settings)> {
    let mut tables = Side::BOTH.map(|side| domains[side].clone());
    let mut features: Vec<Feature> = (0..domains.width()).map(|k| settings.feature(k)).collect();
    for (k, feature) in features.iter_mut().enumerate().filter(|entry| *entry.1 == Feature::Number)
    {
        let values = tables
            .each_ref()
            .map(|table| sorted(table.column(k).iter().copied().filter(|value| !value.is_nan())));
        if !settings.standardize && values.iter().any(|column| tails::is_spiky(column)) {
            let pooled = sorted(values.into_iter().flatten());
            tables.iter_mut().for_each(|table| {
                table.column_mut(k).mapv_inplace(|value| tails::score(value, &pooled))
            });
            *feature = Feature::Indicator;
        }
    }
    let [source, target] = tables;
    Ok((Domains::new(source, target)?, Settings { features, ..settings.clone() }))
}

/// In the target's units, and in those of both tables together, which favour neither in a test.
fn coordinates(
    samples: &Domains,
    bookkeeping: &[usize],
    settings: &Settings,
) -> Result<[Coordinates; 2]> {
    let of = |points: &Array2<f64>| -> Result<Coordinates> {
        let labels = vec![Marginals::UNLABELLED; points.nrows()];
        let [coordinates, _] = Scales::of_one(points, &labels, bookkeeping, settings)?.coordinates;
        Ok(coordinates)
    };
    let [source, target] = Side::BOTH.map(|side| &samples[side]);
    let (mut of_target, mut pooled) = (
        of(target)?,
        of(&in_standard_layout(concatenate![Axis(0), source.view(), target.view()]))?,
    );
    // A table that lies far off is not made of outliers.
    of_target.limits.widen_to(&of(source)?.limits);
    pooled.limits = of_target.limits.clone();
    // A column that varies in the source alone has no unit in the target.
    for (gain, other) in
        of_target.gains.iter_mut().zip(&pooled.gains).filter(|(gain, _)| **gain == 0.0)
    {
        *gain = *other;
    }
    Ok([of_target, pooled])
}

/// Some of the source's rows, whose class shares are those that bring it nearest to the target.
fn with_nearest_shares(
    source: &Array2<f64>,
    labels: &[u32],
    target: &Array2<f64>,
    monitor: &dyn Monitor,
) -> Result<Vec<usize>> {
    let known = vec![None; target.nrows()];
    let nearest = Discrepancy::between(
        (
            &Labelled {
                points: source.clone(),
                labels: labels.to_vec(),
                masses: even_masses(source),
            },
            &Sampler::as_given(labels.len()),
        ),
        &Unlabelled { points: target.clone(), masses: even_masses(target), known },
        monitor,
    )?;
    Ok(Sampler::as_given(labels.len()).unweighted(&nearest.masses, labels.len()))
}

fn even_masses(points: &Array2<f64>) -> Vec<f64> {
    vec![1.0 / points.nrows() as f64; points.nrows()]
}
