//! From a plan to new positions: `P Y + residual · k (X − P Q X)`.
//!
//! `P` is the plan and `Q` its transpose, each with rows scaled to sum to 1. The sum is computed
//! as `P (Y − residual · k Q X) + residual · k X`, on centred points.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::cost::geometry::Summary;
use crate::cost::point;
use crate::{Mapping, Side, parallel};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Map {
    means: [Vec<f64>; 2],
    /// `k`: the target's standard deviation over the source's, overall or feature by feature.
    gain: Vec<f64>,
    pub residual: f64,
}

impl Map {
    pub fn new(summaries: &[Summary; 2], standardize: bool, mapping: Mapping) -> Self {
        let residual = match mapping {
            Mapping::Barycentric => 0.0,
            Mapping::Blend => 0.5,
            Mapping::Residual => 1.0,
        };
        let [source, target] = summaries;
        let ratio = |source: f64, target: f64| if source > 0.0 { target / source } else { 0.0 };
        let gain = if standardize {
            source.deviation.iter().zip(&target.deviation).map(|(&s, &t)| ratio(s, t)).collect()
        } else {
            vec![ratio(source.total_deviation(), target.total_deviation()); source.mean.len()]
        };
        Self { means: [source.mean.clone(), target.mean.clone()], gain, residual }
    }

    pub fn has_width(&self, width: usize) -> bool {
        self.means.iter().chain([&self.gain]).all(|values| values.len() == width)
    }

    /// The given rows of one domain, less its mean.
    pub fn centre(&self, side: Side, points: &Array2<f64>, rows: &[usize]) -> Array2<f64> {
        let mut centred = Array2::zeros((rows.len(), points.ncols()));
        parallel::each_row(&mut centred, |k, out| {
            for ((out, value), mean) in out.iter_mut().zip(point(points, rows[k])).zip(&self.means[side as usize]) {
                *out = value - mean;
            }
        });
        centred
    }

    /// Adds the source's mean to a centred point.
    pub fn uncentre(&self, centred: &mut [f64]) {
        centred.iter_mut().zip(&self.means[0]).for_each(|(value, mean)| *value += mean);
    }

    /// Turns the centred `Y` into the *landmarks* `Y − residual · k Q X`.
    pub fn subtract_origins(&self, target: &mut Array2<f64>, origins: &Array2<f64>) {
        parallel::each_row(target, |row, out| {
            for ((out, origin), gain) in out.iter_mut().zip(point(origins, row)).zip(&self.gain) {
                *out -= self.residual * gain * origin;
            }
        });
    }

    /// Turns a row's mean of the landmarks into its new position.
    pub fn finish(&self, source: &[f64], average: &mut [f64]) {
        self.add_affine(self.residual, source, average);
    }

    /// Adds where matching the domains' means and spreads alone would put a row.
    pub fn match_moments(&self, source: &[f64], out: &mut [f64]) {
        self.add_affine(1.0, source, out);
    }

    fn add_affine(&self, share: f64, source: &[f64], out: &mut [f64]) {
        let terms = self.means[0].iter().zip(&self.means[1]).zip(&self.gain);
        for ((out, x), ((from, to), gain)) in out.iter_mut().zip(source).zip(terms) {
            *out = (*out + share * gain * (x - from)) + to;
        }
    }
}
