//! What a correction does to each batch.

use ndarray::{Array2, Axis};
use serde::{Deserialize, Serialize};

use super::correction::Correction;
use super::design::{Batches, RowDesign};
use super::draw::{Draw, matched_rows};
use super::mixing::mixing;
use crate::geometry::points::{in_standard_layout, select};
use crate::support::constants::TINY;
use crate::support::{Monitor, Result};
use crate::transport::settings::Settings;

/// What harmonizing does to one batch.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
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

/// What [`harmonize`](crate::harmonize) does to each batch. The reference comes last.
pub fn batch_effects(
    points: Array2<f64>,
    batches: &Batches,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<Vec<BatchEffect>> {
    Ok(Correction::fit_with_effects(&in_standard_layout(points), batches, settings, monitor)?.1)
}

impl Correction {
    /// [`Self::fit`] and [`batch_effects`] at once. A batch's number is its position among the effects.
    pub fn fit_with_effects(
        points: &Array2<f64>,
        batches: &Batches,
        settings: &Settings,
        monitor: &dyn Monitor,
    ) -> Result<(Self, Vec<BatchEffect>)> {
        let draw = Draw::new(points, batches, settings)?;
        let correction = Self::of_draw(points, batches, &draw, settings, monitor)?;
        let effects = correction.effects(points, batches, &draw, settings, monitor)?;
        Ok((correction, effects))
    }

    /// They are judged on a sample, without the covariates' effects.
    fn effects(
        &self,
        points: &Array2<f64>,
        batches: &Batches,
        draw: &Draw,
        settings: &Settings,
        monitor: &dyn Monitor,
    ) -> Result<Vec<BatchEffect>> {
        let (whole, space) = (&draw.design, &self.embedding.space);
        let sample = matched_rows(&draw.members, settings);
        let (rows, known) = (sample.concat(), RowDesign::of(&whole.batches, batches));
        let (design, mut start) = (whole.select(&rows), select(points, &rows));
        for (mut row, &batch) in start.rows_mut().into_iter().zip(&design.batches) {
            space.batches[batch as usize]
                .limits
                .clip_row(row.as_slice_mut().expect("standard layout"));
        }
        let ends = self.apply(start.clone(), &design.batches, &batches.select(&rows), monitor)?;
        let on_axes = |mut values: Array2<f64>| {
            // A gap lies at the centre, and stays there.
            for ((_, k), value) in values.indexed_iter_mut() {
                *value = if value.is_nan() { 0.0 } else { *value - space.centre[k] };
            }
            in_standard_layout(
                space.along_axes(&values)
                    - self.embedding.covariates.terms(&known, &rows).dot(&self.embedding.effects),
            )
        };
        let (before, after) = (on_axes(start), on_axes(ends));

        let members = design.members(0..rows.len());
        let steps = (&after - &before).mapv_into(|step| step * step).sum_axis(Axis(1));
        let scatter = |rows: &Vec<usize>| {
            select(&after, rows).var_axis(Axis(0), 0.0).sum() * rows.len() as f64
        };
        let usual = (members.iter().map(scatter).sum::<f64>() / rows.len() as f64).max(TINY);
        let mixed = [mixing(&before, &design, monitor)?, mixing(&after, &design, monitor)?];
        let effect = |(batch, all): (usize, Vec<usize>)| BatchEffect {
            first_row: all[0],
            rows: all.len(),
            moved: (steps.select(Axis(0), &members[batch]).sum()
                / members[batch].len() as f64
                / usual)
                .sqrt(),
            mixing_before: mixed[0][batch],
            mixing_after: mixed[1][batch],
        };
        Ok(whole.members(0..points.nrows()).into_iter().enumerate().map(effect).collect())
    }
}
