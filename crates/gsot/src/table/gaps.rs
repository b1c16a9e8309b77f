//! Standing in for missing cells.
//!
//! A gap gets the value that the row's other cells predict. Under squared distances, that ranks
//! the row's partners as its expected distance does, so only the cells that it has decide.

use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use super::coordinates::Coordinates;
use super::sampler::Sampler;
use super::scales::Scales;
use crate::geometry::kernels::product::dot;
use crate::geometry::points::{all_rows, in_standard_layout, point, select};
use crate::support::constants::{LARGEST, SLIGHT};
use crate::support::linear::{solve_positive, whitening, with_ridge};
use crate::support::{Error, Result, Side, ensure, parallel};
use crate::transport::settings::Settings;

/// Several for each of the most features.
const ROWS: usize = 2_000;
/// Gaps at the centre weaken the correlations, and each round restores more of them.
const ROUNDS: usize = 3;
/// Wider tables have too many pairs of columns to model. Their gaps get the column's centre.
pub const MOST_FEATURES: usize = 256;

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
pub struct Imputer {
    pub coordinates: Coordinates,
    pub precision: Option<Array2<f64>>,
}

pub fn has_gaps(points: &Array2<f64>) -> bool {
    points.iter().any(|value| value.is_nan())
}

impl Imputer {
    pub fn new(
        points: &Array2<f64>,
        order: &Sampler,
        masses: &[f64],
        scales: &Scales,
        side: Side,
    ) -> Self {
        let gains = scales.spreads[side as usize]
            .iter()
            .map(|&spread| if spread > 0.0 { 1.0 / spread } else { 0.0 });
        let mut imputer = Self {
            coordinates: Coordinates {
                gains: gains.collect(),
                ..scales.coordinates[side as usize].clone()
            },
            precision: None,
        };
        let (sample, width) = (select(points, &order.thinned(masses, ROWS)), points.ncols());
        let rounds =
            if has_gaps(&sample) { ROUNDS } else { 1 } * usize::from(width <= MOST_FEATURES);
        for _ in 0..rounds {
            let mut filled = sample.clone();
            imputer.fill(&mut filled);
            let seen = imputer.coordinates.of(&filled, &all_rows(&filled));
            let mut covariance = seen.t().dot(&seen) / seen.nrows() as f64;
            covariance.diag_mut().mapv_inplace(|variance| variance.max(1.0));
            let root =
                whitening(&with_ridge(covariance, SLIGHT + width as f64 / seen.nrows() as f64));
            imputer.precision = Some(in_standard_layout(root.t().dot(&root)));
        }
        imputer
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
    points.zip_mut_with(&original, |value, given| {
        if given.is_nan() {
            *value = *given;
        }
    });
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::table::testing::clouds;

    #[test]
    fn a_gap_gets_what_the_other_cells_predict() {
        let (mut points, labels) = clouds(&[0, 0, 0, 0, 0, 1_000], 0);
        points
            .rows_mut()
            .into_iter()
            .for_each(|mut row| row[1] = 10.0 + 2.0 * row[0] + 0.1 * row[1]);
        let scales = Scales::of_one(&points, &labels, &[], &Settings::automatic()).unwrap();
        let imputer =
            Imputer::new(&points, &Sampler::as_given(1_000), &[1.0; 1_000], &scales, Side::Source);
        let mut rows = array![[1.0, f64::NAN, 0.0, f64::NAN, 7.0]];
        imputer.fill(&mut rows);
        assert!(
            (rows[[0, 1]] - 12.0).abs() < 0.1 && rows[[0, 3]].abs() < 0.3 && rows[[0, 4]] == 7.0,
            "{rows}"
        );
    }
}
