//! Recognising the fitted rows.
//!
//! Near the unregularised limit the plan changes by much for a change in the potentials that is
//! within the tolerance. Looking a fitted row up gives it exactly the result it was certified with.

use std::ops::Range;

use ndarray::Array2;

use crate::geometry::points::{flat, point};
use crate::support::hashing::fingerprint;

/// Each row's hash and position, sorted.
#[derive(Clone, Debug)]
pub struct RowIndex(Vec<(u64, usize)>);

impl RowIndex {
    pub fn new(points: &Array2<f64>) -> Self {
        let mut hashes: Vec<_> =
            flat(points).chunks(points.ncols()).map(fingerprint).zip(0..).collect();
        hashes.sort_unstable();
        Self(hashes)
    }

    /// The first row of `points` within `rows` that equals `values`.
    pub fn find(&self, points: &Array2<f64>, rows: Range<usize>, values: &[f64]) -> Option<usize> {
        let hash = fingerprint(values);
        let first = self.0.partition_point(|&entry| entry < (hash, rows.start));
        let matches = self.0[first..].iter().take_while(|&&entry| entry < (hash, rows.end));
        matches.map(|&(_, row)| row).find(|&row| point(points, row) == values)
    }
}
