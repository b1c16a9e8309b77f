//! The coordinates in which rows of all batches are matched.

use ndarray::{Array1, Array2, Axis, aview1};
use serde::{Deserialize, Serialize};

use crate::geometry::points::{select, stacked};
use crate::geometry::projection::{principal_axes, project};
use crate::support::constants::UNBOUNDED;
use crate::support::selection::order_statistic;
use crate::support::{Result, parallel};
use crate::table::coordinates::{Coordinates, FARTHEST};
use crate::table::outliers::OutlierLimits;
use crate::table::profile::Profile;
use crate::table::scales::Scales;
use crate::transport::settings::{Feature, Settings};

/// The usual number for matching cells. More are mostly noise.
pub const AXES: usize = 30;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Space {
    /// Each batch's lie about its own medians, so that a far batch is not taken for outliers.
    pub batches: Vec<Coordinates>,
    /// Those of all batches together, once each has lost its gain.
    pub centre: Vec<f64>,
    pub gains: Vec<f64>,
    pub axes: Array2<f64>,
}

impl Space {
    /// From some rows of each batch, whose columns are multiplied by its row of `slopes`.
    pub fn new(
        points: &Array2<f64>,
        sample: &[Vec<usize>],
        slopes: &Array2<f64>,
        bookkeeping: &[usize],
        settings: &Settings,
    ) -> Result<Self> {
        let (mut pooled, width) = (select(points, &sample.concat()), points.ncols());
        let batches: Vec<u32> =
            sample.iter().zip(0..).flat_map(|(rows, batch)| vec![batch; rows.len()]).collect();
        let columns = parallel::map(width, parallel::SEARCH_WORK * pooled.len(), |k| {
            let known = |rows: &[usize]| -> Vec<f64> {
                rows.iter().map(|&row| points[[row, k]]).filter(|value| !value.is_nan()).collect()
            };
            let values: Vec<Vec<f64>> = sample.iter().map(|rows| known(rows)).collect();
            let usual = order_statistic(values.concat(), 0.5);
            let medians: Vec<f64> = values
                .iter()
                .map(|of_batch| {
                    if of_batch.is_empty() {
                        usual
                    } else {
                        order_statistic(of_batch.iter().copied(), 0.5)
                    }
                })
                .collect();
            let about = |batch: usize| {
                values[batch]
                    .iter()
                    .map(|value| (value - medians[batch]) * slopes[[batch, k]])
                    .collect::<Vec<_>>()
            };
            let (low, high) = Profile::new((0..sample.len()).flat_map(about)).limits(0.0);
            // A batch with a large gain is not made of outliers either.
            let limits = |batch: usize| {
                let of_batch = Some(Profile::new(about(batch).into_iter()).limits(0.0))
                    .filter(|of_batch| of_batch.1 < UNBOUNDED);
                let ends = of_batch
                    .map_or([low, high], |of_batch| [low.min(of_batch.0), high.max(of_batch.1)]);
                ends.map(|end| {
                    (medians[batch] + end / slopes[[batch, k]]).clamp(-UNBOUNDED, UNBOUNDED)
                })
            };
            (0..sample.len()).map(|batch| (medians[batch], limits(batch))).collect::<Vec<_>>()
        });
        for ((row, k), value) in pooled.indexed_iter_mut() {
            let batch = batches[row] as usize;
            *value += (*value - columns[k][batch].0) * (slopes[[batch, k]] - 1.0);
        }
        let [Coordinates { centre, mut gains, .. }, _] =
            Scales::of_one(&pooled, &batches, bookkeeping, settings)?.coordinates;
        (0..width)
            .filter(|&k| settings.feature(k) == Feature::Indicator)
            .for_each(|k| gains[k] = 0.0);
        let coordinates = |batch: usize| {
            let (lower, upper) =
                columns.iter().map(|column| <(f64, f64)>::from(column[batch].1)).unzip();
            Coordinates {
                limits: OutlierLimits { lower, upper },
                centre: columns.iter().map(|column| column[batch].0).collect(),
                gains: (&aview1(&gains) * &slopes.row(batch)).to_vec(),
            }
        };
        let mut space = Self {
            batches: (0..sample.len()).map(coordinates).collect(),
            axes: Array2::zeros((width, 1)),
            centre,
            gains,
        };
        let placed = |(batch, rows): (usize, &Vec<usize>)| {
            space.batches[batch].of(points, rows) + space.separation(batch)
        };
        space.axes = principal_axes(
            &[&stacked(&sample.iter().enumerate().map(placed).collect::<Vec<_>>())],
            AXES,
        );
        Ok(space)
    }

    /// Some rows of one batch, on the axes.
    pub fn place(&self, points: &Array2<f64>, batch: usize, rows: &[usize]) -> Array2<f64> {
        project(&self.batches[batch].of(points, rows), &self.axes)
            + self.separation(batch).dot(&self.axes)
    }

    /// What steps in the columns' common units come to on the axes.
    pub fn along_axes(&self, steps: &Array2<f64>) -> Array2<f64> {
        steps.dot(&(&self.axes * &aview1(&self.gains).insert_axis(Axis(1))))
    }

    fn separation(&self, batch: usize) -> Array1<f64> {
        ((&aview1(&self.batches[batch].centre) - &aview1(&self.centre)) * aview1(&self.gains))
            .mapv_into(|value| value.clamp(-FARTHEST, FARTHEST))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::testing::clouds;

    #[test]
    fn a_far_batch_is_not_made_of_outliers_and_its_gain_is_undone() {
        let rows = clouds(&[0, 0, 0, 0, 0, 200], 0).0;
        let points = stacked(&[rows.clone(), &rows * 4.0 + 1e3]);
        let (sample, slopes) = (
            [0, 200].map(|first| Vec::from_iter(first..first + 200)),
            Array2::from(vec![[1.0; 5], [0.25; 5]]),
        );
        let space = Space::new(&points, &sample, &slopes, &[], &Settings::automatic()).unwrap();
        let gaps = space.place(&points, 1, &sample[1]) - space.place(&points, 0, &sample[0]);
        assert!(gaps.std_axis(Axis(0), 0.0).sum() < 1e-9 && gaps[[0, 0]] > 0.1);
    }
}
