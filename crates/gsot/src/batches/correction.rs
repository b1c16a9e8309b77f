//! Removing the batches' effects from rows that are to be analysed together.

use ndarray::{Array2, Axis};

use super::design::Batches;
use super::harmony::Harmony;
use super::mixing::mixing;
use super::offsets::Regression;
use super::shares::Shares;
use crate::geometry::points::{in_standard_layout, point, select};
use crate::support::selection::thinned;
use crate::support::{Monitor, Result, Side, parallel};
use crate::table::gaps::require_usable;
use crate::table::kinds::ValueKind;
use crate::table::order::SAMPLE_ROWS;
use crate::table::profile::Profile;
use crate::table::relations::Relations;
use crate::transport::settings::{Choice, Settings};

/// What harmonizing does to one batch.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct BatchEffect {
    /// The position of its first row.
    pub first_row: usize,
    /// The number of its rows.
    pub rows: usize,
    /// How far its rows move, over how far rows lie from the middle of their batch.
    pub moved: f64,
    /// From 0 if its rows' neighbours are all its own, to 1 if they are as mixed as by chance.
    pub mixing_before: f64,
    /// The same for the corrected rows.
    pub mixing_after: f64,
}

/// The rows without their batches' effects. Each keeps its own noise.
///
/// Start from [`Settings::automatic`]. Of the settings, this uses `strength`, `standardize`,
/// `equalise_units`, `features`, `keep_gaps`, `tol`, `max_iter`, `memory_limit`, and `max_rows` for each batch.
///
/// ```
/// use gsot::{Batches, Settings};
/// use ndarray::array;
///
/// let rows = array![[1.0], [2.0], [3.0], [101.0], [102.0], [103.0]];
/// let batches = Batches::new(vec![0, 0, 0, 1, 1, 1]);
/// let corrected = gsot::harmonize(rows, &batches, &Settings::automatic(), &())?;
/// assert!((corrected[[0, 0]] - corrected[[3, 0]]).abs() < 0.1);
/// # Ok::<(), gsot::Error>(())
/// ```
pub fn harmonize(
    mut points: Array2<f64>,
    batches: &Batches,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<Array2<f64>> {
    points = in_standard_layout(points);
    let strength = strength(settings);
    let given = (strength < 1.0).then(|| points.clone());
    let harmony = fit(&mut points, batches, settings, monitor)?;
    let (design, columns) = (&harmony.design, &harmony.space.corrected);
    if design.count() < 2 || strength == 0.0 {
        return Ok(given.unwrap_or(points));
    }
    let sample = select(&points, &thinned(&harmony.sample.0, SAMPLE_ROWS));
    let relations = Relations::find(&sample, columns);
    let related = (!relations.is_empty()).then(|| points.clone());
    harmony.correct(&mut points, monitor)?;
    if let Some(start) = related {
        let kind = |k: usize| ValueKind {
            spread: Profile::new(sample.column(k).iter().copied()).spread,
            ..ValueKind::ANY
        };
        let kinds: Vec<ValueKind> = (0..points.ncols()).map(kind).collect();
        parallel::each_row(&mut points, |row, values| {
            if design.reference != Some(design.batches[row] as usize) {
                let corrected = values.to_vec();
                relations.restore(point(&start, row), &corrected, &kinds, values);
            }
        });
    }
    if let Some(given) = given {
        parallel::each_row(&mut points, |row, values| {
            let known = values.iter_mut().zip(point(&given, row)).filter(|own| !own.0.is_nan());
            known.for_each(|(value, start)| *value = start + strength * (*value - start));
        });
    }
    Ok(points)
}

/// What [`harmonize`] does to each batch, judged on a sample after any change of unit. The reference comes last.
pub fn batch_effects(
    points: Array2<f64>,
    batches: &Batches,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<Vec<BatchEffect>> {
    let mut points = in_standard_layout(points);
    let harmony = fit(&mut points, batches, settings, monitor)?;
    let ((rows, before), mut shares) = (&harmony.sample, Shares::default());
    rows.iter().for_each(|&row| shares.push(harmony.shares.entries_of(row).iter().copied()));
    let mut design = harmony.design.select(rows);
    design.reference = harmony.design.reference;
    let regression = Regression::new(&design, &shares, &harmony.prototypes[0], true);
    let after = regression.corrected(before, &regression.fit(before).offsets, strength(settings));

    let (members, steps) = (
        design.members(0..rows.len()),
        (&after - before).mapv_into(|step| step * step).sum_axis(Axis(1)),
    );
    let scatter =
        |rows: &Vec<usize>| select(before, rows).var_axis(Axis(0), 0.0).sum() * rows.len() as f64;
    let usual = (members.iter().map(scatter).sum::<f64>() / rows.len() as f64).max(1e-100);
    let mixed = [mixing(before, &design, monitor)?, mixing(&after, &design, monitor)?];
    let effect = |(batch, all): (usize, Vec<usize>)| BatchEffect {
        first_row: all[0],
        rows: all.len(),
        moved: (steps.select(Axis(0), &members[batch]).sum() / members[batch].len() as f64 / usual)
            .sqrt(),
        mixing_before: mixed[0][batch],
        mixing_after: mixed[1][batch],
    };
    Ok(harmony.design.members(0..points.nrows()).into_iter().enumerate().map(effect).collect())
}

fn fit(
    points: &mut Array2<f64>,
    batches: &Batches,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<Harmony> {
    settings.validate()?;
    require_usable(points, Side::Source, settings)?;
    Harmony::fit(points, batches, settings, monitor)
}

fn strength(settings: &Settings) -> f64 {
    if let Choice::Given(strength) = settings.strength { strength } else { 1.0 }
}
