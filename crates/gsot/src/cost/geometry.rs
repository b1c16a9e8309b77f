//! The coordinates in which distances are measured.
//!
//! For squared distances each domain is centred and scaled to a total variance of 1. The cost
//! then differs from the user's by a factor and by row and column terms, which do not change
//! the plan. So offsets and units never reach the solver, and cost it no precision.

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::point;
use crate::error::ensure;
use crate::kernels::product::{Distance, dot, squared_norm};
use crate::kernels::vectorized;
use crate::parallel::{self, grain};
use crate::{Error, Metric, Result, Side};

/// The weighted mean and standard deviation of each feature in one domain.
#[derive(Debug)]
pub struct Summary {
    pub mean: Vec<f64>,
    pub deviation: Vec<f64>,
}

impl Summary {
    /// Summarises the given rows, whose masses sum to 1.
    pub fn of(points: &Array2<f64>, rows: &[usize], masses: &[f64], side: Side) -> Result<Self> {
        // Summing differences from one of the points keeps a constant column exactly constant.
        // The heaviest is within √m deviations of the mean, which bounds the cancellation.
        let heaviest =
            (0..rows.len()).fold(0, |best, k| if masses[k] > masses[best] { k } else { best });
        let pivot = point(points, rows[heaviest]);
        let sums = sums_of_differences(points, rows, masses, pivot);
        let (shift, squares) = sums.split_at(pivot.len());
        let mean: Vec<f64> = pivot.iter().zip(shift).map(|(p, s)| p + s).collect();
        let variance: Vec<f64> =
            squares.iter().zip(shift).map(|(q, s)| (q - s * s).abs()).collect();
        let total: f64 = variance.iter().sum();
        let constant = || rows.iter().all(|&row| point(points, row) == pivot);
        ensure!(
            (total > 1e-280 || constant()) && total + squared_norm(&mean) < 1e280,
            "the {side}'s features are too large or too small to square; rescale them"
        );
        Ok(Self { mean, deviation: variance.into_iter().map(f64::sqrt).collect() })
    }

    pub fn total_deviation(&self) -> f64 {
        squared_norm(&self.deviation).sqrt()
    }
}

/// The weighted sums of the differences from `pivot`, followed by those of their squares.
fn sums_of_differences(
    points: &Array2<f64>,
    rows: &[usize],
    masses: &[f64],
    pivot: &[f64],
) -> Vec<f64> {
    let width = pivot.len();
    let mut runs: Vec<_> = rows.chunks(64).zip(masses.chunks(64)).collect();
    parallel::accumulate(&mut runs, 2 * width, rows.len() * width, |_, (rows, masses), sums| {
        let (sums, squares) = sums.split_at_mut(width);
        vectorized!(|_simd| for (&row, mass) in rows.iter().zip(*masses) {
            let differences =
                point(points, row).iter().zip(pivot).map(|(value, pivot)| value - pivot);
            for ((sum, square), difference) in sums.iter_mut().zip(&mut *squares).zip(differences) {
                *sum += mass * difference;
                *square += mass * difference * difference;
            }
        });
    })
}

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

/// How both domains are placed before distances are taken.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Geometry {
    pub metric: Metric,
    frames: [Frame; 2],
    /// The source's centre less the target's, where the frames removed that difference.
    separation: Vec<f64>,
}

impl Geometry {
    pub fn new(metric: Metric, standardize: bool, summaries: &[Summary; 2]) -> Self {
        let [source, target] = summaries;
        let squared = metric == Metric::SqEuclidean;
        let frames = summaries.each_ref().map(|own| {
            let unit = |&deviation: &f64| if standardize { inverse(deviation) } else { 1.0 };
            let gain: Vec<f64> = own.deviation.iter().map(unit).collect();
            let scaled: Vec<f64> = own.deviation.iter().zip(&gain).map(|(d, g)| d * g).collect();
            let total = squared_norm(&scaled).sqrt();
            let size = if squared { total } else { 1.0 };
            let centre =
                if standardize || squared { own.mean.clone() } else { vec![0.0; gain.len()] };
            Frame { centre, gain: gain.iter().map(|g| g * inverse(size)).collect(), size }
        });
        let apart = |(s, t): (&f64, &f64)| if squared && !standardize { s - t } else { 0.0 };
        let separation = source.mean.iter().zip(&target.mean).map(apart).collect();
        Self { metric, frames, separation }
    }

    /// Whether this is for points of the given width.
    pub fn has_width(&self, width: usize) -> bool {
        (self.frames.iter()).all(|frame| frame.centre.len() == width && frame.gain.len() == width)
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
            Some((row, fault)) => Err(Error::Row { side, row, fault }),
            None => Ok(Array2::from_shape_vec((rows.len(), width), placed).expect("sized above")),
        }
    }
}
