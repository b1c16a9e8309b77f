//! From a plan to new positions: `P Y + residual · k (X − P Q X)`.
//!
//! `P` is the plan and `Q` its transpose, each with rows scaled to sum to 1. The sum is computed
//! as `P (Y − residual · k Q X) + residual · k X`, on centred points.

use serde::{Deserialize, Serialize};

use super::settings::Mapping;
use crate::geometry::placement::Scaling;
use crate::geometry::summary::Summary;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BarycentricMap {
    means: [Vec<f64>; 2],
    /// `k`: the target's standard deviation over the source's, overall or feature by feature.
    gain: Vec<f64>,
    pub residual: f64,
}

impl BarycentricMap {
    pub fn new(summaries: &[Summary; 2], scaling: &Scaling, mapping: Mapping) -> Self {
        let [source, target] = summaries;
        let ratio = |source: f64, target: f64| if source > 0.0 { target / source } else { 0.0 };
        let gain = match scaling {
            Scaling::Apart => {
                source.deviation.iter().zip(&target.deviation).map(|(&s, &t)| ratio(s, t)).collect()
            }
            Scaling::Shared(gains) => {
                vec![
                    ratio(source.total_deviation(gains), target.total_deviation(gains));
                    gains.len()
                ]
            }
        };
        Self {
            means: [source.mean.clone(), target.mean.clone()],
            gain,
            residual: mapping.residual(),
        }
    }

    pub fn has_width(&self, width: usize) -> bool {
        self.means.iter().chain([&self.gain]).all(|values| values.len() == width)
    }

    /// Turns a target row's origin `Q X` into its *landmark* `Y − residual · k Q X`, centred.
    pub fn to_landmark(&self, target: &[f64], origin: &mut [f64]) {
        let terms = self.means[0].iter().zip(&self.means[1]).zip(&self.gain);
        for ((origin, y), ((from, to), gain)) in origin.iter_mut().zip(target).zip(terms) {
            *origin = (y - to) - self.residual * gain * (*origin - from);
        }
    }

    /// Turns a row's mean of the landmarks into its new position.
    pub fn finish(&self, source: &[f64], average: &mut [f64]) {
        self.add_affine(self.residual, source, average);
    }

    /// As [`Self::finish`], for a row of which only the share `matched` has a partner.
    pub fn finish_part(&self, source: &[f64], matched: f64, average: &mut [f64]) {
        average.iter_mut().for_each(|value| *value *= matched);
        self.add_affine(self.residual * matched + (1.0 - matched), source, average);
    }

    /// Adds where matching the domains' means and spreads alone would put a row.
    pub fn match_moments(&self, source: &[f64], out: &mut [f64]) {
        self.add_affine(1.0, source, out);
    }

    /// The source row that [`Self::match_moments`] would put at `target`.
    pub fn undo_moments(&self, target: &mut [f64]) {
        let terms = self.means[0].iter().zip(&self.means[1]).zip(&self.gain);
        for (y, ((from, to), &gain)) in target.iter_mut().zip(terms) {
            *y = if gain > 0.0 { from + (*y - to) / gain } else { *from };
        }
    }

    fn add_affine(&self, share: f64, source: &[f64], out: &mut [f64]) {
        let terms = self.means[0].iter().zip(&self.means[1]).zip(&self.gain);
        for ((out, x), ((from, to), gain)) in out.iter_mut().zip(source).zip(terms) {
            *out = (*out + share * gain * (x - from)) + to;
        }
    }
}
