//! The finished plan, and ways to walk it row by row.

use std::ops::Range;

use super::blocks::Blocks;
use super::combinations::MOST;
use super::tiles::{Sorter, nonzeros, stored_entries};
use crate::geometry::tile::TILE;
use crate::solver::kernels::rows::Rows;
use crate::solver::layout::Layout;
use crate::support::Side;
use crate::support::parallel::{self, Spares};
use crate::support::selection::pick;

/// How much mass goes from each source row to each target row.
///
/// It is stored block by block; [`Plan::triplets`] gives the long form.
#[derive(Debug)]
pub struct Plan {
    pub(super) tiles: Vec<Blocks<f64>>,
    pub(crate) layout: Layout,
    pub(super) slabs: Vec<Slab>,
    /// The row sums and the column sums, all positive.
    pub(crate) sums: [Vec<f64>; 2],
}

/// Some consecutive rows of one class: the unit of work for anything done row by row.
#[derive(Debug)]
pub(super) struct Slab {
    pub(super) rows: Range<usize>,
    /// For each block that reaches it: the column, the position in the tile, and the first and the
    /// number of its entries here.
    blocks: Vec<[u32; 4]>,
}

/// The part of a block that lies in a [`Slab`].
#[derive(Clone, Copy)]
pub(super) struct Piece<'a> {
    pub(super) column: usize,
    pub(super) rows: Rows<'a>,
    pub(super) weights: &'a [f64],
}

impl Piece<'_> {
    /// The row and weight of each entry, zeros included.
    pub(super) fn stored(self) -> impl Iterator<Item = (usize, f64)> {
        self.weights.iter().enumerate().map(move |(k, &weight)| (self.rows.get(k), weight))
    }

    pub(super) fn entries(self) -> impl Iterator<Item = (usize, f64)> {
        self.stored().filter(|&(_, weight)| weight > 0.0)
    }
}

impl Plan {
    pub(crate) fn new(tiles: Vec<Blocks<f64>>, sums: [Vec<f64>; 2], layout: Layout) -> Self {
        let cut = |rows: Range<usize>| {
            let size = rows.len().div_ceil(rows.len().div_ceil(MOST));
            (rows.clone().step_by(size)).map(move |first| Slab {
                rows: first..rows.end.min(first + size),
                blocks: Vec::new(),
            })
        };
        let mut slabs: Vec<Slab> = layout.classes.iter().flat_map(cut).collect();
        let of_row: Vec<u32> =
            (0..).zip(&slabs).flat_map(|(k, slab)| slab.rows.clone().map(move |_| k)).collect();
        for column in 0..layout.columns.len() {
            let tile = &tiles[column / TILE];
            for position in tile.positions(column % TILE) {
                let (block, mut first) = (&tile.blocks[position], 0);
                while first < block.span().len() {
                    let slab = &mut slabs[of_row[tile.rows(block).get(first)] as usize];
                    let count = match tile.rows(block) {
                        Rows::From(_) => slab.rows.len(),
                        Rows::Listed(rows) => rows[first..rows.len().min(first + MOST)]
                            .partition_point(|&row| (row as usize) < slab.rows.end),
                    };
                    slab.blocks.push([column, position, first, count].map(|value| value as u32));
                    first += count;
                }
            }
        }
        Self { tiles, layout, slabs, sums }
    }

    /// The plan of the given ones among the solver's rows and columns, which hold all its mass.
    /// The `patches` are renumbered with it.
    pub(crate) fn of_some(
        tiles: &[Blocks<f64>],
        sums: [Vec<f64>; 2],
        layout: &Layout,
        kept: &[Vec<usize>; 2],
        patches: &mut [(usize, usize, f64)],
    ) -> Self {
        let positions = [0, 1].map(|side| {
            let mut positions = vec![0; sums[side].len()];
            kept[side].iter().enumerate().for_each(|(position, &k)| positions[k] = position);
            positions
        });
        patches.iter_mut().for_each(|(i, j, _)| (*i, *j) = (positions[0][*i], positions[1][*j]));
        patches.sort_by_key(|&(i, j, _)| (j, i));
        let (layout, columns) = (layout.restricted(&kept[0], &kept[1]), &kept[1]);
        let spares = Spares::default();
        let rebuilt = parallel::map(columns.len().div_ceil(TILE), stored_entries(tiles), |index| {
            let mut tile = Blocks::default();
            spares.with(|sorter: &mut Sorter| {
                for &j in columns.iter().skip(index * TILE).take(TILE) {
                    let old = &tiles[j / TILE];
                    for block in old.column(j % TILE) {
                        let entries = old.entries(block).filter(|entry| entry.1 > 0.0);
                        sorter.push(
                            &mut tile,
                            &layout.classes,
                            entries.map(|(i, w)| (positions[0][i], w)),
                        );
                    }
                    tile.end_column();
                }
            });
            tile
        });
        Self::new(rebuilt, [0, 1].map(|side| pick(&sums[side], &kept[side])), layout)
    }

    /// Multiplies every weight and mass.
    pub(crate) fn scale(&mut self, factor: f64) {
        let weights = self.tiles.iter_mut().map(|tile| &mut tile.values);
        let all = weights.chain(&mut self.sums).chain([&mut self.layout.a, &mut self.layout.b]);
        all.flatten().for_each(|value| *value *= factor);
    }

    /// The number of positive weights.
    pub fn nonzeros(&self) -> usize {
        nonzeros(&self.tiles)
    }

    /// One side's rows that have mass: the source's sorted by class, the target's ascending.
    pub fn rows_with_mass(&self, side: Side) -> &[usize] {
        self.layout.kept(side)
    }

    /// The mass that each of one side's rows has placed; none for a row that a partial plan mostly leaves out.
    pub(crate) fn partnered(&self, side: Side) -> Vec<f64> {
        let rows =
            || self.sums[side as usize].iter().zip([&self.layout.a, &self.layout.b][side as usize]);
        let least = 0.5 * rows().map(|(sum, mass)| sum / mass).fold(0.0, f64::max).min(1.0);
        rows().map(|(&sum, mass)| if sum >= least * mass { sum } else { 0.0 }).collect()
    }

    /// The caller's row and column of each positive weight.
    pub(crate) fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        let Layout { rows, columns, .. } = &self.layout;
        let pieces = self.slabs.iter().flat_map(|slab| self.pieces(slab));
        pieces.flat_map(move |piece| {
            piece.entries().map(move |(row, _)| (rows[row], columns[piece.column]))
        })
    }

    /// The class, column and weights of each block, by column.
    pub(crate) fn blocks(&self) -> impl Iterator<Item = (u32, usize, &[f64])> {
        (0..self.layout.columns.len()).flat_map(|column| {
            let tile = &self.tiles[column / TILE];
            let blocks = tile.column(column % TILE).iter();
            blocks.map(move |block| (block.class, column, tile.values(block)))
        })
    }

    /// The slab's part of each block that reaches it, by column.
    pub(super) fn pieces<'a>(&'a self, slab: &'a Slab) -> impl Iterator<Item = Piece<'a>> {
        self.pieces_among(slab, 0..usize::MAX)
    }

    pub(super) fn pieces_among<'a>(
        &'a self,
        slab: &'a Slab,
        columns: Range<usize>,
    ) -> impl Iterator<Item = Piece<'a>> {
        let position = |end: usize| slab.blocks.partition_point(|part| (part[0] as usize) < end);
        slab.blocks[position(columns.start)..position(columns.end)].iter().map(|part| {
            let [column, position, first, count] = part.map(|value| value as usize);
            let tile = &self.tiles[column / TILE];
            let (block, span) = (&tile.blocks[position], first..first + count);
            let rows = match tile.rows(block) {
                Rows::From(_) => Rows::From(slab.rows.start),
                Rows::Listed(rows) => Rows::Listed(&rows[span.clone()]),
            };
            Piece { column, rows, weights: &tile.values(block)[span] }
        })
    }
}
