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
    /// What to expect of a column that has not been scanned yet.
    pub usual_nonzeros: f64,
    pub keeps_memos: bool,
    /// Whether the plan is sparse, and its columns find their rows by regions.
    pub searches: bool,
}

/// A column whose bounds have failed.
pub struct Stale<'a> {
    pub column: &'a mut WorkingColumn,
    /// The segments to look at again, ascending.
    pub segments: Vec<usize>,
}

impl Scan<'_> {
    /// The entries worth storing for a column with this many nonzeros.
    pub fn allowance(&self, nonzeros: f64) -> f64 {
        // Regions make a scan cheap, and the stored entries are read at every step.
        let (factor, spare) = if self.searches { (1.4, 12.0) } else { (2.0, 40.0) };
        let wanted = factor * nonzeros + spare * self.at.problem.rows_per_column();
        wanted.min(self.room.max(1.1 * nonzeros))
    }

    pub fn is_stored(&self, column: &WorkingColumn, segment: usize) -> bool {
        let blocks = &column.costs.blocks;
        blocks.binary_search_by_key(&segment, |block| self.segments.of_class(block.class)).is_ok()
    }

    /// For each segment, the columns that need it, given the segments of at most a tile of columns.
    pub fn masks(&self, columns: impl Iterator<Item = impl Iterator<Item = usize>>) -> Vec<u64> {
        let mut masks = vec![0; self.segments.all.len()];
        for (position, segments) in columns.enumerate() {
            segments.for_each(|segment| masks[segment] |= 1 << position);
        }
        masks
    }

    /// The `β` that a column should be safe up to, if it is being looked at anyway.
    pub fn lookahead(&self, column: &WorkingColumn, beta: f64) -> f64 {
        beta + 0.2 * self.margin.min(column.margin)
    }

    #[inline(always)]
    pub fn open_classes(&self, column: &WorkingColumn, segment: usize) -> Range<usize> {
        self.segments.all[segment].among(self.at.problem.open_classes(column.index))
    }
}
