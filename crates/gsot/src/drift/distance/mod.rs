//! How far two tables lie apart, whether that is chance, and what the class shares explain.

mod columns;
mod cost;
mod shares;
mod tested;

use ndarray::Array2;

use self::columns::Pooled;
use self::cost::{beyond_chance, renumbered};
use crate::geometry::domains::Domains;
use crate::geometry::points::select;
use crate::shift::permutation::PermutationTest;
use crate::solver::marginals::Marginals;
use crate::support::constants::LARGE_SAMPLE;
use crate::support::hashing::cell_word;
use crate::support::selection::pick;
use crate::support::{Monitor, Result, Side, require_room};
use crate::table::coordinates::Coordinates;
use crate::table::gaps::require_usable;
use crate::table::labels::completed;
use crate::table::roles::bookkeeping_columns_of_one;
use crate::table::sampler::{Annotation, Sampler};
use crate::transport::settings::Settings;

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
/// The classes are the target's if it has labels, which need not be the source's. Otherwise they are the
/// source's, or else the target's clusters.
///
/// Start from [`Settings::automatic`]. Of the settings, this also uses `ordered`, `penalty`, `standardize`,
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
    let tested = if settings.ordered { settings.max_rows.unwrap_or(LARGE_SAMPLE) } else { count };
    let held: usize = domains.shape().iter().map(|&rows| rows + COPIES * rows.min(tested)).sum();
    require_room(
        held * domains.width(),
        settings.memory_limit,
        "these rows",
        "use fewer features, lower max_rows",
    )?;
    // The target alone sets the columns, so that all sources are measured alike.
    let bookkeeping = bookkeeping_columns_of_one(&domains[Side::Target], settings)?;
    let compared: Vec<usize> = (0..domains.width()).filter(|k| !bookkeeping.contains(k)).collect();
    let orders = Side::BOTH.map(|side| {
        let annotation = |row: usize| Annotation {
            class: Some(label(marginals, side, row)),
            outcome: None,
            weight: masses[side as usize][row],
        };
        Sampler::by_content(&domains[side], &compared, annotation)
    });
    let draw = |orders: &[Sampler; 2], count: usize| {
        [0, 1].map(|side| orders[side].unweighted(&masses[side], count))
    };
    let all = draw(&orders, usize::MAX);
    if are_equal(&domains, &all, &compared) {
        return Ok(Distance { distance: 0.0, p_value: 1.0, from_shares: 0.0 });
    }
    let pooled = |[rows, columns]: &[Vec<usize>; 2]| {
        Pooled::new(&domains.select([rows, columns]), &bookkeeping, settings)
    };

    let rows = draw(&orders, count);
    let samples = pooled(&rows).for_distance()?;
    let (squared, from_shares) = measure(samples, &rows, marginals, settings, monitor)?;

    let (rows, block) = if settings.ordered {
        let all = draw(&domains.shape().map(Sampler::as_given), usize::MAX);
        tested::in_blocks(&domains, &all, &compared, settings.max_rows)
    } else {
        (tested::favouring_rare(&domains, &all, &compared, count), 1)
    };
    let [source, target] = pooled(&rows).for_test()?;
    let [a, b] = [&source, &target].map(|rows| vec![1.0 / rows.nrows() as f64; rows.nrows()]);
    let test = PermutationTest::of_blocks([(&source, &a), (&target, &b)], block, monitor)?;
    Ok(Distance { distance: squared.sqrt(), p_value: test.p_value(monitor)?, from_shares })
}

fn label(marginals: &Marginals, side: Side, row: usize) -> u32 {
    let of_target = || marginals.target_labels.as_ref()?[row];
    match side {
        Side::Source => marginals.labels[row],
        Side::Target => of_target().unwrap_or(Marginals::UNLABELLED),
    }
}

fn are_equal(domains: &Domains, rows: &[Vec<usize>; 2], columns: &[usize]) -> bool {
    let cells = |side: Side| {
        let cells = move |&row: &usize| columns.iter().map(move |&k| domains[side][[row, k]]);
        rows[side as usize].iter().flat_map(cells).map(cell_word)
    };
    cells(Side::Source).eq(cells(Side::Target))
}

/// The squared distance between the samples of these `rows`, and the part that the shares explain.
fn measure(
    samples: [Array2<f64>; 2],
    rows: &[Vec<usize>; 2],
    marginals: &Marginals,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<(f64, f64)> {
    if samples[0] == samples[1] {
        return Ok((0.0, 0.0));
    }
    let [of_source, of_target] = Side::BOTH.map(|side| -> Vec<u32> {
        rows[side as usize].iter().map(|&row| label(marginals, side, row)).collect()
    });
    let is_labelled = |labels: &[u32]| labels.iter().any(|&class| class != Marginals::UNLABELLED);
    // A kind of row that the target lacks is a drift, so no cluster of the source may be a class.
    let [source, target] = &samples;
    let (labelled, labels, other) = if is_labelled(&of_source) && !is_labelled(&of_target) {
        (source, of_source, target)
    } else {
        (target, of_target, source)
    };
    let plain = Coordinates::plain(labelled.ncols());
    let labels = renumbered(completed(labels, labelled, &plain, monitor)?);
    let squared = beyond_chance(labelled, &labels, other, settings, monitor)?;
    let mixed = || shares::with_shares_of(other, (labelled, &labels), settings, monitor);
    let Some(rows) = (squared > 0.0).then(mixed).transpose()?.flatten() else {
        return Ok((squared, 0.0));
    };
    let left =
        beyond_chance(&select(labelled, &rows), &pick(&labels, &rows), other, settings, monitor)?;
    Ok((squared, (1.0 - left / squared).max(0.0)))
}
