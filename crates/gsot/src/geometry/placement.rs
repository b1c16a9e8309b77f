//! The coordinates in which distances are measured.
//!
//! For squared distances each domain is centred and scaled to a total variance of 1. The cost
//! then differs from the user's by a factor and by row and column terms, which do not change
//! the plan. So offsets and units never reach the solver, and cost it no precision.

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::kernels::product::{Distance, dot, squared_norm};
use super::metric::Metric;
use super::points::{point, require_finite};
use super::summary::Summary;
use crate::support::parallel::{self, grain};
use crate::support::{Error, Result, Side};

/// The map `x ↦ (x − centre) · gain`, feature by feature.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Frame {
    centre: Vec<f64>,
    gain: Vec<f64>,
    /// What the whole domain was divided by, on top of any standardising.
    size: f64,
}

/// `1 / value`, or 1 for a constant, which any gain leaves at zero.
fn inverse(value: f64) -> f64 {
    if value > 0.0 { 1.0 / value } else { 1.0 }
}

/// What each feature is multiplied by.
#[derive(Clone, Debug)]
pub enum Scaling {
    /// The inverse of its deviation in each domain, which is also centred.
    Apart,
    /// The same gain in both.
    Shared(Vec<f64>),
}

/// How both domains are placed before distances are taken.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Placement {
    pub metric: Metric,
    frames: [Frame; 2],
    /// The source's centre less the target's, where the frames removed that difference.
    separation: Vec<f64>,
}

impl Placement {
    pub fn new(metric: Metric, scaling: &Scaling, summaries: &[Summary; 2]) -> Self {
        let [source, target] = summaries;
        let (squared, standardize) =
            (metric == Metric::SqEuclidean, matches!(scaling, Scaling::Apart));
        let frames = summaries.each_ref().map(|summary| {
            let gain: Vec<f64> = match scaling {
                Scaling::Apart => {
                    summary.deviation.iter().map(|&deviation| inverse(deviation)).collect()
                }
                Scaling::Shared(gains) => gains.clone(),
            };
            let scaled: Vec<f64> =
                summary.deviation.iter().zip(&gain).map(|(d, g)| d * g).collect();
            let total = squared_norm(&scaled).sqrt();
            let size = if squared { total } else { 1.0 };
            let centre =
                if standardize || squared { summary.mean.clone() } else { vec![0.0; gain.len()] };
            Frame { centre, gain: gain.iter().map(|g| g * inverse(size)).collect(), size }
        });
        let apart = |k: usize| match scaling {
            Scaling::Shared(gains) if squared => (source.mean[k] - target.mean[k]) * gains[k],
            _ => 0.0,
        };
        let separation = (0..source.mean.len()).map(apart).collect();
        Self { metric, frames, separation }
    }

    /// For points with so many more features, which count as they are.
    pub fn widened(&self, count: usize) -> Self {
        let mut wider = self.clone();
        for frame in &mut wider.frames {
            frame.centre.extend(vec![0.0; count]);
            frame.gain.extend(vec![1.0; count]);
        }
        wider.separation.extend(vec![0.0; count]);
        wider
    }

    /// Whether this is for points of the given width.
    pub fn has_width(&self, width: usize) -> bool {
        (self.frames.iter()).all(|frame| frame.centre.len() == width && frame.gain.len() == width)
            && self.separation.len() == width
    }

    /// What one domain's features are multiplied by.
    pub fn gains(&self, side: Side) -> &[f64] {
        &self.frames[side as usize].gain
    }

    pub fn distance(&self) -> Distance {
        match self.metric {
            Metric::SqEuclidean | Metric::Cosine => Distance::Squared,
            Metric::Euclidean => Distance::Euclidean,
            Metric::Manhattan => Distance::Manhattan,
        }
    }

    /// The user's cost is this times the distance between placed points, plus [`Self::offsets`].
    pub fn factor(&self) -> f64 {
        match self.metric {
            // For unit vectors, 1 − x·y = |x − y|² / 2.
            Metric::Cosine => 0.5,
            _ => self.frames[0].size * self.frames[1].size,
        }
    }

    /// The part of the user's cost that depends on one placed point alone.
    pub fn offsets(&self, side: Side, placed: &Array2<f64>) -> Vec<f64> {
        if self.metric != Metric::SqEuclidean {
            return vec![0.0; placed.nrows()];
        }
        let size = self.frames[side as usize].size;
        let (constant, slope) = match side {
            Side::Source => (squared_norm(&self.separation), 2.0 * size),
            Side::Target => (0.0, -2.0 * size),
        };
        parallel::map(placed.nrows(), placed.len(), |row| {
            let x = point(placed, row);
            constant
                + slope * dot(&self.separation, x)
                + (size * size - self.factor()) * squared_norm(x)
        })
    }

    /// The given rows of one domain, placed.
    pub fn place(
        &self,
        side: Side,
        points: ArrayView2<f64>,
        rows: &[usize],
    ) -> Result<Array2<f64>> {
        let Frame { centre, gain, .. } = &self.frames[side as usize];
        let width = centre.len();
        let mut placed = vec![0.0; rows.len() * width];
        let outputs =
            placed.par_chunks_mut(width).with_min_len(grain(rows.len(), rows.len() * width));
        let faults = outputs.zip(rows).filter_map(|(out, &row)| {
            ndarray::aview_mut1(out).assign(&points.row(row));
            for ((value, centre), gain) in out.iter_mut().zip(centre).zip(gain) {
                *value = (*value - centre) * gain;
            }
            let length = squared_norm(out).sqrt();
            if length.is_nan() || length > 1e140 {
                return Some((
                    row,
                    "is too far from the other rows to square its distance; correct or drop it",
                ));
            }
            if self.metric == Metric::Cosine {
                if length == 0.0 {
                    return Some((
                        row,
                        "has length zero, so no cosine; drop it or choose another metric",
                    ));
                }
                out.iter_mut().for_each(|value| *value /= length);
            }
            None
        });
        match faults.min() {
            Some((row, fault)) => {
                require_finite(side, row, points.row(row)).and(Err(Error::Row { side, row, fault }))
            }
            None => Ok(Array2::from_shape_vec((rows.len(), width), placed).expect("sized above")),
        }
    }
}
