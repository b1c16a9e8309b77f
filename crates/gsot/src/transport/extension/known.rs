//! Recognising the fitted rows.
//!
//! Near the unregularised limit the plan changes by much for a change in the potentials that is
//! within the tolerance. Looking a fitted row up gives it exactly the result it was certified with.

use std::ops::Range;

use ndarray::Array2;

use crate::geometry::points::{flat, point};
use crate::support::selection::mixed;

/// Each row's hash and position, sorted.
#[derive(Clone, Debug)]
pub struct Known(Vec<(u64, usize)>);

impl Known {
    pub fn new(points: &Array2<f64>) -> Self {
        let mut hashes: Vec<_> = flat(points).chunks(points.ncols()).map(hash).zip(0..).collect();
        hashes.sort_unstable();
        Self(hashes)
    }

    /// The first row of `points` within `rows` that equals `values`.
    pub fn find(&self, points: &Array2<f64>, rows: Range<usize>, values: &[f64]) -> Option<usize> {
        let hash = hash(values);
        let first = self.0.partition_point(|&entry| entry < (hash, rows.start));
        let matches = self.0[first..].iter().take_while(|&&entry| entry < (hash, rows.end));
        matches.map(|&(_, row)| row).find(|&row| point(points, row) == values)
    }
}

/// Quicker than a fingerprint, as no value waits for the last, and good enough beside a comparison.
fn hash(values: &[f64]) -> u64 {
    // Adding zero makes −0 and 0 the same bits.
    let term = |(value, k): (&f64, u64)| mixed((value + 0.0).to_bits() ^ k);
    values.iter().zip(0..).map(term).fold(0, u64::wrapping_add)
}
