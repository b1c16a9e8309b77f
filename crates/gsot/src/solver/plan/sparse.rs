//! The finished plan, and ways to walk it row by row.

use std::ops::Range;

use super::blocks::{Block, Blocks};
use super::combinations::MOST;
use super::tiles::{push_column, stored_entries};
use crate::geometry::tile::TILE;
use crate::solver::kernels::rows::Rows;
use crate::solver::layout::Layout;
use crate::support::selection::pick;
use crate::support::{Side, parallel};

/// How much mass goes from each source row to each target row.
///
/// It is stored block by block; [`Plan::triplets`] gives the long form.
#[derive(Debug)]
pub struct Plan {
    pub(super) tiles: Vec<Blocks<f64>>,
    pub(crate) layout: Layout,
    /// Each class's blocks, with their columns.
    by_class: Vec<Vec<(usize, Block)>>,
    /// The row sums and the column sums, all positive.
    pub(crate) sums: [Vec<f64>; 2],
}

/// Some consecutive rows of one class: the unit of work for anything done row by row.
pub(super) struct Slab {
    pub(super) class: usize,
    pub(super) rows: Range<usize>,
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
        let mut by_class = vec![Vec::new(); layout.classes.count()];
        for column in 0..layout.columns.len() {
            for &block in tiles[column / TILE].column(column % TILE) {
                by_class[block.class as usize].push((column, block));
            }
        }
        Self { tiles, layout, by_class, sums }
    }

    /// The plan without its empty rows and columns, and the solver's positions of the others.
    pub(crate) fn without_empty(
        tiles: &[Blocks<f64>],
        sums: [Vec<f64>; 2],
        layout: &Layout,
    ) -> (Self, [Vec<usize>; 2]) {
        let [rows, columns]: [Vec<usize>; 2] =
            sums.each_ref().map(|sums| (0..sums.len()).filter(|&k| sums[k] > 0.0).collect());
        let mut positions = vec![0; sums[0].len()];
        rows.iter().enumerate().for_each(|(position, &row)| positions[row] = position);
        let layout = layout.restricted(&rows, &columns);
        let rebuilt = parallel::map(columns.len().div_ceil(TILE), stored_entries(tiles), |index| {
            let mut tile = Blocks::default();
            for &j in columns.iter().skip(index * TILE).take(TILE) {
                let old = &tiles[j / TILE];
                let entries = old.column(j % TILE).iter().flat_map(|block| old.entries(block));
                let entries = entries.filter(|entry| entry.1 > 0.0).map(|(i, w)| (positions[i], w));
                push_column(&mut tile, &layout.classes, &entries.collect::<Vec<_>>());
            }
            tile
        });
        let sums = [pick(&sums[0], &rows), pick(&sums[1], &columns)];
        (Self::new(rebuilt, sums, layout), [rows, columns])
    }

    /// Multiplies every weight and mass.
    pub(crate) fn scale(&mut self, factor: f64) {
        let weights = self.tiles.iter_mut().map(|tile| &mut tile.values);
        let all = weights.chain(&mut self.sums).chain([&mut self.layout.a, &mut self.layout.b]);
        all.flatten().for_each(|value| *value *= factor);
    }

    /// The number of positive weights.
    pub fn nonzeros(&self) -> usize {
        let count = |k: usize| self.tiles[k].values.iter().filter(|&&w| w > 0.0).count();
        parallel::map(self.tiles.len(), stored_entries(&self.tiles), count).iter().sum()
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

    /// The column and weights of each block of a class.
    pub(crate) fn blocks(&self, class: usize) -> impl Iterator<Item = (usize, &[f64])> {
        (self.by_class[class].iter())
            .map(|(column, block)| (*column, self.tiles[column / TILE].values(block)))
    }

    pub(super) fn slabs(&self) -> Vec<Slab> {
        let cut = |(class, rows): (usize, Range<usize>)| {
            let size = rows.len().div_ceil(rows.len().div_ceil(MOST));
            (rows.clone().step_by(size))
                .map(move |first| Slab { class, rows: first..rows.end.min(first + size) })
        };
        self.layout.classes.iter().enumerate().flat_map(cut).collect()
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
        let blocks = &self.by_class[slab.class];
        let position = |end: usize| blocks.partition_point(|&(column, _)| column < end);
        blocks[position(columns.start)..position(columns.end)].iter().filter_map(
            |&(column, block)| {
                let tile = &self.tiles[column / TILE];
                let (rows, span) = match tile.rows(&block) {
                    Rows::From(first) => (
                        Rows::From(slab.rows.start),
                        slab.rows.start - first..slab.rows.end - first,
                    ),
                    Rows::Listed(rows) => {
                        let position =
                            |end: usize| rows.partition_point(|&row| (row as usize) < end);
                        let span = position(slab.rows.start)..position(slab.rows.end);
                        (Rows::Listed(&rows[span.clone()]), span)
                    }
                };
                (!span.is_empty()).then(|| Piece {
                    column,
                    rows,
                    weights: &tile.values(&block)[span],
                })
            },
        )
    }
}
