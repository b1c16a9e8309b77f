//! Sparse storage for consecutive columns of an `m × n` matrix, block by block.

use std::ops::Range;

use crate::solver::kernels::rows::Rows;
use crate::support::memory::{prefetch, refill, room};

/// The entries that one column has in one class.
#[derive(Clone, Copy, Debug)]
pub struct Block {
    pub class: u32,
    start: u32,
    len: u32,
    /// The first row, or where the block's list of rows starts.
    rows: u32,
    listed: bool,
}

impl Block {
    /// Where the block's values lie among all the values.
    #[inline(always)]
    pub fn span(&self) -> Range<usize> {
        self.start as usize..(self.start + self.len) as usize
    }
}

/// Blocks in column order, and in class order within a column.
#[derive(Clone, Debug, Default)]
pub struct Blocks<T> {
    column_ends: Vec<u32>,
    pub blocks: Vec<Block>,
    pub values: Vec<T>,
    rows: Vec<u32>,
}

impl<T: Copy> Blocks<T> {
    pub fn columns(&self) -> usize {
        self.column_ends.len()
    }

    /// Positions in `blocks` of one column's blocks.
    #[inline(always)]
    pub fn positions(&self, column: usize) -> Range<usize> {
        let start = column.checked_sub(1).map_or(0, |c| self.column_ends[c]);
        start as usize..self.column_ends[column] as usize
    }

    #[inline(always)]
    pub fn column(&self, column: usize) -> &[Block] {
        &self.blocks[self.positions(column)]
    }

    #[inline(always)]
    pub fn rows(&self, block: &Block) -> Rows<'_> {
        if block.listed {
            Rows::Listed(&self.rows[block.rows as usize..][..block.len as usize])
        } else {
            Rows::From(block.rows as usize)
        }
    }

    #[inline(always)]
    pub fn values(&self, block: &Block) -> &[T] {
        &self.values[block.span()]
    }

    /// The row and value of each stored entry of a block.
    pub fn entries<'a>(&'a self, block: &Block) -> impl Iterator<Item = (usize, T)> + use<'a, T> {
        let rows = self.rows(block);
        (self.values(block).iter().enumerate()).map(move |(k, &value)| (rows.get(k), value))
    }

    /// Adds a block to the column being built.
    #[inline(always)]
    pub fn push(&mut self, class: u32, rows: Rows, values: impl Iterator<Item = T>) {
        let start = self.values.len() as u32;
        self.values.extend(values);
        let (rows, listed) = match rows {
            Rows::From(first) => (first as u32, false),
            Rows::Listed(rows) => {
                self.rows.extend_from_slice(rows);
                ((self.rows.len() - rows.len()) as u32, true)
            }
        };
        let len = self.values.len() as u32 - start;
        self.blocks.push(Block { class, start, len, rows, listed });
    }

    pub fn end_column(&mut self) {
        self.column_ends.push(self.blocks.len() as u32);
    }

    pub fn clear(&mut self) {
        self.column_ends.clear();
        self.blocks.clear();
        self.values.clear();
        self.rows.clear();
    }

    /// Takes the blocks of another's single column.
    pub fn refill(&mut self, other: &Self) {
        refill(&mut self.blocks, &other.blocks);
        refill(&mut self.rows, &other.rows);
        refill(&mut self.values, &other.values);
    }

    #[inline(always)]
    pub fn prefetch(&self) {
        prefetch(&self.blocks);
        prefetch(&self.rows);
        prefetch(&self.values);
    }

    pub fn bytes(&self) -> usize {
        room(&self.blocks) + room(&self.values) + room(&self.rows)
    }
}
