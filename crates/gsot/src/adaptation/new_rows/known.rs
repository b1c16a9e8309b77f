//! Recognising the fitted rows.
//!
//! Near the unregularised limit the plan changes by much for a change in the potentials that is
//! within the tolerance. Looking a fitted row up gives it exactly the result it was certified with.

use ndarray::{Array2, ArrayView1};

use crate::geometry::points::fingerprint;

/// Each row's hash and position, sorted.
#[derive(Debug)]
pub struct Known(Vec<(u64, usize)>);

impl Known {
    pub fn new(points: &Array2<f64>) -> Self {
        let mut hashes: Vec<_> = points.rows().into_iter().map(fingerprint).zip(0..).collect();
        hashes.sort_unstable();
        Self(hashes)
    }

    /// The first row of `points` within `rows` that equals `point`.
    pub fn find(
        &self,
        points: &Array2<f64>,
        rows: std::ops::Range<usize>,
        point: ArrayView1<f64>,
    ) -> Option<usize> {
        let hash = fingerprint(point);
        let first = self.0.partition_point(|&entry| entry < (hash, rows.start));
        let matches = self.0[first..].iter().take_while(|&&entry| entry < (hash, rows.end));
        matches.map(|&(_, row)| row).find(|&row| points.row(row) == point)
    }
}
