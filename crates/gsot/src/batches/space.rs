//! The coordinates in which rows are matched, and the columns that are corrected.

use ndarray::{Array1, Array2, Axis, aview1};

use crate::geometry::points::select;
use crate::geometry::projection::{principal_axes, project};
use crate::support::selection::order_statistic;
use crate::support::{Result, parallel};
use crate::table::coordinates::{Coordinates, FARTHEST};
use crate::table::outliers::OutlierLimits;
use crate::table::profile::Profile;
use crate::table::roles::own_bookkeeping_columns;
use crate::table::scales::Scales;
use crate::transport::settings::{Feature, Settings};

const AXES: usize = 30;

pub struct Space {
    /// Each batch's lie about its own medians, so that a far batch is not taken for outliers.
    pub batches: Vec<Coordinates>,
    pub centre: Vec<f64>,
    pub axes: Array2<f64>,
    /// Not the text, flags, times and running numbers.
    pub corrected: Vec<usize>,
}

impl Space {
    /// From some rows of each batch.
    pub fn new(points: &Array2<f64>, sample: &[Vec<usize>], settings: &Settings) -> Result<Self> {
        let (pooled, width) = (select(points, &sample.concat()), points.ncols());
        let batches: Vec<u32> =
            sample.iter().zip(0..).flat_map(|(rows, batch)| vec![batch; rows.len()]).collect();
        let bookkeeping = own_bookkeeping_columns(&pooled, settings)?;
        let scales = Scales::of_one(&pooled, &batches, &bookkeeping, settings)?;
        let Coordinates { centre, mut gains, .. } = scales.coordinates[0].clone();
        let is_text = |k: usize| settings.feature(k) == Feature::Indicator;
        (0..width).filter(|&k| is_text(k)).for_each(|k| gains[k] = 0.0);

        let columns = parallel::map(width, 8 * pooled.len(), |k| {
            let median = |rows: &Vec<usize>| {
                let values: Vec<f64> =
                    rows.iter().map(|&row| points[[row, k]]).filter(|own| !own.is_nan()).collect();
                if values.is_empty() { centre[k] } else { order_statistic(values, 0.5) }
            };
            let medians: Vec<f64> = sample.iter().map(median).collect();
            let rest = pooled
                .column(k)
                .into_iter()
                .zip(&batches)
                .map(|(value, &own)| value - medians[own as usize]);
            (Profile::new(rest).limits(0.0), medians)
        });
        let coordinates = |batch: usize| {
            let limits = columns
                .iter()
                .map(|((low, high), medians)| (medians[batch] + low, medians[batch] + high));
            let (lower, upper) = limits.unzip();
            let centre = columns.iter().map(|(_, medians)| medians[batch]).collect();
            Coordinates { limits: OutlierLimits { lower, upper }, centre, gains: gains.clone() }
        };
        let is_flag = |k: usize| {
            pooled.column(k).iter().all(|&value| value == 0.0 || value == 1.0 || value.is_nan())
        };
        let corrected = (0..width)
            .filter(|&k| !is_flag(k) && !is_text(k) && scales.kept.binary_search(&k).is_err());
        let mut space = Self {
            batches: (0..sample.len()).map(coordinates).collect(),
            corrected: corrected.collect(),
            axes: Array2::zeros((width, 1)),
            centre,
        };
        let mut placed = Array2::zeros((0, width));
        for (batch, rows) in sample.iter().enumerate() {
            let own = space.batches[batch].of(points, rows) + space.separation(batch);
            placed.append(Axis(0), own.view()).expect("the widths are equal");
        }
        space.axes = principal_axes(&[&placed], AXES);
        Ok(space)
    }

    /// Some rows of one batch, on the axes.
    pub fn place(&self, points: &Array2<f64>, batch: usize, rows: &[usize]) -> Array2<f64> {
        project(&self.batches[batch].of(points, rows), &self.axes) + self.origin(batch)
    }

    /// Where a batch's medians lie on the axes.
    pub fn origin(&self, batch: usize) -> Array1<f64> {
        self.separation(batch).dot(&self.axes)
    }

    fn separation(&self, batch: usize) -> Array1<f64> {
        let Coordinates { centre, gains, .. } = &self.batches[batch];
        ((&aview1(centre) - &aview1(&self.centre)) * aview1(gains))
            .mapv_into(|own| own.clamp(-FARTHEST, FARTHEST))
    }
}
