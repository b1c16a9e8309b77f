//! A plan as a method leaves it, a tile of columns at a time.

use super::blocks::Blocks;
use crate::geometry::tile::TILE;
use crate::solver::certificate::Primal;
use crate::solver::classes::Classes;
use crate::solver::kernels::rows::Rows;
use crate::support::parallel;

/// The plan's tiles, in the solver's order of rows, and its primal value.
pub struct TiledPlan {
    pub tiles: Vec<Blocks<f64>>,
    pub primal: Primal,
    /// The row, column and weight of each entry that completed it.
    pub patches: Vec<(usize, usize, f64)>,
}

/// Builds one tile of a [`TiledPlan`].
#[derive(Default)]
pub struct TileBuilder {
    pub weights: Blocks<f64>,
    primal: Primal,
    positions: Vec<u32>,
    rows: Vec<u32>,
}

impl TileBuilder {
    /// Adds a block to the current column, keeping its zeros only where that takes less room.
    pub fn push(&mut self, class: u32, rows: Rows, weights: &[f64], costs: &[f64]) {
        let positives = weights.iter().filter(|&&weight| weight > 0.0).count();
        if positives == 0 {
            return;
        }
        self.primal.add_block(weights, costs);
        if positives == weights.len()
            || (matches!(rows, Rows::From(_)) && 3 * positives > 2 * weights.len())
        {
            return self.weights.push(class, rows, weights.iter().copied());
        }
        rows.positives(weights, &mut self.positions, &mut self.rows);
        let kept = self.positions.iter().map(|&k| weights[k as usize]);
        self.weights.push(class, Rows::Listed(&self.rows), kept);
    }
}

impl TiledPlan {
    pub fn new(tiles: Vec<TileBuilder>) -> Self {
        let primal = tiles.iter().map(|tile| tile.primal).sum();
        Self {
            tiles: tiles.into_iter().map(|tile| tile.weights).collect(),
            primal,
            patches: Vec::new(),
        }
    }
}

pub fn stored_entries(tiles: &[Blocks<f64>]) -> usize {
    tiles.iter().map(|tile| tile.values.len()).sum()
}

/// The row sums and the column sums.
pub fn row_and_column_sums(tiles: &[Blocks<f64>], rows: usize) -> [Vec<f64>; 2] {
    let mut column_sums = vec![Vec::new(); tiles.len()];
    let row_sums =
        parallel::accumulate(&mut column_sums, rows, stored_entries(tiles), |k, totals, sums| {
            let tile = &tiles[k];
            for column in 0..tile.columns() {
                let mut total = 0.0;
                for block in tile.column(column) {
                    tile.rows(block).add(tile.values(block), sums, |weight| weight);
                    total += ndarray::aview1(tile.values(block)).sum();
                }
                totals.push(total);
            }
        });
    [row_sums, column_sums.concat()]
}

/// Adds a column from its entries, which are sorted by row.
pub fn push_column(tile: &mut Blocks<f64>, classes: &Classes, mut entries: &[(usize, f64)]) {
    while let Some(&(first, _)) = entries.first() {
        let class = classes.of_row(first);
        let size = entries.partition_point(|(row, _)| classes.rows(class).contains(row));
        let block;
        (block, entries) = entries.split_at(size);
        let rows: Vec<u32> = block.iter().map(|&(row, _)| row as u32).collect();
        tile.push(class as u32, Rows::Listed(&rows), block.iter().map(|&(_, weight)| weight));
    }
    tile.end_column();
}

/// A tile with further entries, each a row, a column of the whole plan and a weight.
pub fn patched(
    old: &Blocks<f64>,
    classes: &Classes,
    patches: &[(usize, usize, f64)],
) -> Blocks<f64> {
    let mut new = Blocks::default();
    for column in 0..old.columns() {
        let in_column = patches.iter().filter(|patch| patch.1 % TILE == column);
        let mut entries: Vec<_> = in_column.map(|&(row, _, weight)| (row, weight)).collect();
        entries.extend(old.column(column).iter().flat_map(|block| old.entries(block)));
        entries.retain(|&(_, weight)| weight > 0.0);
        entries.sort_by_key(|&(row, _)| row);
        entries.dedup_by_key(|&mut (row, _)| row);
        push_column(&mut new, classes, &entries);
    }
    new
}
