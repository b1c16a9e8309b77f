//! The unit in which a cost is produced.

use std::ops::Range;

use super::kernels::product::PANEL;

/// Columns per tile. A set of them is a `u64` mask.
pub const TILE: usize = 48;

/// Consecutive columns of a cost.
#[derive(Clone, Copy)]
pub struct Tile<'a> {
    pub(super) values: &'a [f64],
    pub(super) rows: usize,
    /// The first column's position in the matrix.
    pub(super) first: usize,
}

impl<'a> Tile<'a> {
    /// Each column, with its position in the matrix.
    pub fn columns(self) -> impl Iterator<Item = (usize, &'a [f64])> {
        let columns = self.values.chunks(stride(self.rows));
        (self.first..).zip(columns.map(move |column| &column[..self.rows]))
    }
}

/// For each panel of the rows, the columns that need it, given the columns that need some runs of rows.
pub fn panel_masks(rows: usize, runs: impl Iterator<Item = (Range<usize>, u64)>) -> Vec<u64> {
    let mut masks = vec![0; rows.div_ceil(PANEL)];
    for (run, mask) in runs {
        masks[run.start / PANEL..run.end.div_ceil(PANEL)]
            .iter_mut()
            .for_each(|panel| *panel |= mask);
    }
    masks
}

/// The room that a column takes.
pub fn stride(rows: usize) -> usize {
    rows.next_multiple_of(PANEL)
}
