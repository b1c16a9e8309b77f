//! Standing in for missing cells.
//!
//! A gap gets the value that the row's other cells predict. Under squared distances, that ranks
//! the row's partners as its expected distance does, so only the cells that it has decide.

use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use super::coordinates::Coordinates;
use super::order::RowOrder;
use super::outliers::LARGEST;
use super::scales::Scales;
use crate::geometry::kernels::product::dot;
use crate::geometry::points::{all_rows, in_standard_layout, point, select};
use crate::support::linear::{solve_positive, whitening, with_ridge};
use crate::support::{Error, Result, Side, ensure, parallel};
use crate::transport::settings::Settings;

const ROWS: usize = 2_000;
/// Wider tables have too many covariances to estimate, and their gaps get the feature's centre.
const MOST_FEATURES: usize = 256;

/// Refuses rows that do not fit the settings, or that have a value of which no cost can be made.
pub fn require_usable(points: &Array2<f64>, side: Side, settings: &Settings) -> Result<()> {
    let (kinds, width) = (settings.features.len(), points.ncols());
    ensure!(!points.is_empty(), "there are no rows, or no features");
    ensure!(kinds == 0 || kinds == width, "{kinds} features are described, but there are {width}");
    let is_bad = |value: &f64| value.abs() > LARGEST || value.is_nan() && !settings.keep_gaps;
    let fault = "has a value that is not finite, or too large to square; correct or drop it";
    let row = points.iter().position(is_bad).map(|position| position / width);
    row.map_or(Ok(()), |row| Err(Error::Row { side, row, fault }))
}

/// A normal model of one domain.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Filler {
    pub coordinates: Coordinates,
    pub precision: Option<Array2<f64>>,
}

pub fn has_gaps(points: &Array2<f64>) -> bool {
    points.iter().any(|value| value.is_nan())
}

impl Filler {
    pub fn new(
        points: &Array2<f64>,
        order: &RowOrder,
        masses: &[f64],
        scales: &Scales,
        side: Side,
    ) -> Self {
        let gains = scales.spreads[side as usize]
            .iter()
            .map(|&spread| if spread > 0.0 { 1.0 / spread } else { 0.0 });
        let mut filler = Self {
            coordinates: Coordinates {
                gains: gains.collect(),
                ..scales.coordinates[side as usize].clone()
            },
            precision: None,
        };
        let (sample, width) = (select(points, &order.thinned(masses, ROWS)), points.ncols());
        // Gaps at the centre weaken the correlations; each round restores more of them.
        let rounds = if width > MOST_FEATURES {
            0
        } else if has_gaps(&sample) {
            3
        } else {
            1
        };
        for _ in 0..rounds {
            let mut filled = sample.clone();
            filler.fill(&mut filled);
            let seen = filler.coordinates.of(&filled, &all_rows(&filled));
            let mut covariance = seen.t().dot(&seen) / seen.nrows() as f64;
            covariance.diag_mut().mapv_inplace(|variance| variance.max(1.0));
            let root =
                whitening(&with_ridge(covariance, 0.01 + width as f64 / seen.nrows() as f64));
            filler.precision = Some(in_standard_layout(root.t().dot(&root)));
        }
        filler
    }

    pub fn fill(&self, points: &mut Array2<f64>) {
        let Coordinates { limits, centre, gains } = &self.coordinates;
        parallel::each_row(points, |_, row| {
            let gaps: Vec<usize> = (0..row.len()).filter(|&k| row[k].is_nan()).collect();
            gaps.iter().for_each(|&k| row[k] = centre[k]);
            let Some(precision) = self.precision.as_ref().filter(|_| !gaps.is_empty()) else {
                return;
            };
            let seen: Vec<f64> =
                (0..row.len()).map(|k| (limits.clip(k, row[k]) - centre[k]) * gains[k]).collect();
            let pulls = gaps.iter().map(|&k| -dot(point(precision, k), &seen)).collect();
            let among = Array2::from_shape_fn((gaps.len(), gaps.len()), |(i, j)| {
                precision[[gaps[i], gaps[j]]]
            });
            for (&k, deviation) in gaps.iter().zip(solve_positive(&among, &pulls)) {
                if gains[k] > 0.0 && deviation.is_finite() {
                    row[k] = limits.clip(k, centre[k] + deviation / gains[k]);
                }
            }
        });
    }
}

/// Makes gaps of the cells that are gaps in `original`, with the same bits.
pub fn restore_gaps(points: &mut Array2<f64>, original: ArrayView2<f64>) {
    points.zip_mut_with(&original, |value, own| {
        if own.is_nan() {
            *value = *own;
        }
    });
}
