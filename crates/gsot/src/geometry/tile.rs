//! The unit in which a cost is produced.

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

/// The room that a column takes.
pub fn stride(rows: usize) -> usize {
    rows.next_multiple_of(PANEL)
}
