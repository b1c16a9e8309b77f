//! The terms on which columns are scanned.
//!
//! For each segment a column records a *threshold*: a `β` up to which the paper's upper bound
//! proves that nothing outside the working set contributes.

use std::ops::Range;

use super::segments::Segments;
use super::snapshots::Snapshots;
use super::working_column::{DualPoint, WorkingColumn};

/// The terms of one pass over the tiles.
pub struct Scan<'a> {
    pub at: DualPoint<'a>,
    pub segments: &'a Segments,
    pub snapshots: &'a Snapshots,
    /// The widest margin worth having.
    pub margin: f64,
    /// The entries that the memory limit leaves for each column.
    pub room: f64,
}

impl Scan<'_> {
    /// The `β` that a column should be safe up to, if it is being looked at anyway.
    pub fn lookahead(&self, column: &WorkingColumn, beta: f64) -> f64 {
        beta + 0.2 * self.margin.min(column.margin)
    }

    #[inline(always)]
    pub fn open_classes(&self, column: &WorkingColumn, segment: usize) -> Range<usize> {
        self.segments.all[segment].among(self.at.problem.open_classes(column.index))
    }
}
