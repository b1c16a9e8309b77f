//! How far two tables lie apart, whether that is chance, and what the class shares explain.

mod cost;
mod draws;
mod significance;

use ndarray::{Array2, Axis, concatenate};

use self::cost::beyond_chance;
use self::draws::{by_mass, sample};
use super::shift::discrepancy::Discrepancy;
use crate::geometry::domains::Domains;
use crate::geometry::points::{all_rows, in_standard_layout, select};
use crate::solver::marginals::Marginals;
use crate::support::selection::pick;
use crate::support::{Error, Monitor, Result, Side};
use crate::table::coordinates::Coordinates;
use crate::table::distribution::sorted;
use crate::table::gaps::require_usable;
use crate::table::labels::completed;
use crate::table::order::RowOrder;
use crate::table::roles::own_bookkeeping_columns;
use crate::table::samples::{Labelled, Unlabelled};
use crate::table::scales::Scales;
use crate::table::tails;
use crate::transport::settings::{Feature, Settings};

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
    require_room(&domains, settings)?;
    // The target alone sets the columns and their units, so that all sources are measured alike.
    let bookkeeping = own_bookkeeping_columns(&domains[Side::Target], settings)?;
    let class = |row: usize| Some(marginals.labels[row]);
    let rows = sample(&domains[Side::Source], class, &masses[0], &bookkeeping, settings);
    let columns = sample(&domains[Side::Target], |_| None, &masses[1], &bookkeeping, settings);
    let given = domains.select([&rows, &columns]);
    let (samples, ranked) = with_spikes_ranked(&given, settings)?;
    let [of_target, _] = coordinates(&samples, &bookkeeping, &ranked)?;
    let placed =
        |own: &Coordinates, tables: &Domains| Side::BOTH.map(|side| own.of_all(&tables[side]));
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
    let p_value = significance::p_value(&placed(&of_both, &given), monitor)?;
    Ok(Distance { distance: squared.sqrt(), p_value, from_shares })
}

fn require_room(domains: &Domains, settings: &Settings) -> Result<()> {
    // The samples as given, ranked, placed and pooled, and the statistics of the test.
    const COPIES: usize = 12;
    let rows = |count: usize| count + COPIES * count.min(settings.max_rows.unwrap_or(draws::ROWS));
    let (needed, limit) = (
        8 * (domains.shape().map(rows).iter().sum::<usize>() * domains.width()) as u64,
        settings.memory_limit,
    );
    if needed > limit {
        let remedy = "use fewer features, lower max_rows";
        return Err(Error::Memory { what: "these rows", needed, limit, remedy });
    }
    Ok(())
}

/// A column that a few rows would decide gets scores of its ranks in both tables together,
/// and counts as a typical column does.
fn with_spikes_ranked(domains: &Domains, settings: &Settings) -> Result<(Domains, Settings)> {
    let mut tables = Side::BOTH.map(|side| domains[side].clone());
    let mut features: Vec<Feature> = (0..domains.width()).map(|k| settings.feature(k)).collect();
    for (k, feature) in features.iter_mut().enumerate().filter(|own| *own.1 == Feature::Number) {
        let values = tables
            .each_ref()
            .map(|own| sorted(own.column(k).iter().copied().filter(|value| !value.is_nan())));
        if !settings.standardize && values.iter().any(|own| tails::is_spiky(own)) {
            let pooled = sorted(values.into_iter().flatten());
            tables.iter_mut().for_each(|own| {
                own.column_mut(k).mapv_inplace(|value| tails::score(value, &pooled))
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
        let [own, _] = Scales::of_one(points, &labels, bookkeeping, settings)?.coordinates;
        Ok(own)
    };
    let [source, target] = Side::BOTH.map(|side| &samples[side]);
    let (mut own, mut pooled) = (
        of(target)?,
        of(&in_standard_layout(concatenate![Axis(0), source.view(), target.view()]))?,
    );
    // A table that lies far off is not made of outliers.
    own.limits.widen_to(&of(source)?.limits);
    pooled.limits = own.limits.clone();
    // A column that varies in the source alone has no unit in the target.
    for (gain, other) in own.gains.iter_mut().zip(&pooled.gains).filter(|own| *own.0 == 0.0) {
        *gain = *other;
    }
    Ok([own, pooled])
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
            &RowOrder::as_given(labels.len()),
        ),
        &Unlabelled { points: target.clone(), masses: even_masses(target), known },
        monitor,
    )?;
    Ok(by_mass(&all_rows(source), &nearest.masses))
}

fn even_masses(points: &Array2<f64>) -> Vec<f64> {
    vec![1.0 / points.nrows() as f64; points.nrows()]
}
