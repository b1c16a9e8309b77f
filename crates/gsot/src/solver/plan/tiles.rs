//! A plan as a method leaves it, a tile of columns at a time.

use super::blocks::Blocks;
use crate::geometry::tile::TILE;
use crate::solver::certificate::Primal;
use crate::solver::classes::Classes;
use crate::solver::kernels::rows::Rows;
use crate::support::memory::grown;
use crate::support::parallel;
use crate::support::selection::ones;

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
    kept: Vec<f64>,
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
        let kept = grown(&mut self.kept, weights.len());
        kept.copy_from_slice(weights);
        let (rows, kept) = rows.positives(kept, 0.0, &mut self.rows);
        self.weights.push(class, rows, kept.iter().copied());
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

pub fn nonzeros(tiles: &[Blocks<f64>]) -> usize {
    let count = |k: usize| tiles[k].values.iter().filter(|&&weight| weight > 0.0).count();
    parallel::map(tiles.len(), stored_entries(tiles), count).iter().sum()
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

/// Puts entries in the order of their rows by a bit for each row, without comparing them.
#[derive(Default)]
pub struct Sorter {
    marks: Vec<u64>,
    weights: Vec<f64>,
    rows: Vec<u32>,
}

impl Sorter {
    /// Adds a block from its rows and weights, unless there are none.
    pub fn push(
        &mut self,
        tile: &mut Blocks<f64>,
        classes: &Classes,
        entries: impl Iterator<Item = (usize, f64)>,
    ) {
        let mut entries = entries.peekable();
        let Some(class) = entries.peek().map(|entry| classes.of_row(entry.0)) else { return };
        let span = classes.rows(class);
        let (marks, weights) =
            (grown(&mut self.marks, span.len().div_ceil(64)), grown(&mut self.weights, span.end));
        for (row, weight) in entries {
            marks[(row - span.start) / 64] |= 1 << ((row - span.start) % 64);
            weights[row] = weight;
        }
        self.rows.clear();
        for (word, marks) in marks.iter_mut().enumerate().filter(|(_, marks)| **marks != 0) {
            self.rows.extend(
                ones(std::mem::take(marks)).map(|bit| (span.start + 64 * word + bit) as u32),
            );
        }
        let rows = if self.rows.len() == span.len() {
            Rows::From(span.start)
        } else {
            Rows::Listed(&self.rows)
        };
        tile.push(class as u32, rows, self.rows.iter().map(|&row| weights[row as usize]));
    }
}

/// A tile with further entries, each a row, a column of the whole plan and a weight.
pub fn patched(
    old: &Blocks<f64>,
    classes: &Classes,
    patches: &[(usize, usize, f64)],
) -> Blocks<f64> {
    let (mut new, mut sorter) = (Blocks::default(), Sorter::default());
    for column in 0..old.columns() {
        let mut entries: Vec<_> =
            old.column(column).iter().flat_map(|block| old.entries(block)).collect();
        // A patch comes last, and so takes the place of its row's entry.
        let in_column = patches.iter().filter(|patch| patch.1 % TILE == column);
        entries.extend(in_column.map(|&(row, _, weight)| (row, weight)));
        entries.retain(|&(_, weight)| weight > 0.0);
        entries.sort_by_key(|&(row, _)| classes.of_row(row));
        for block in entries.chunk_by(|x, y| classes.of_row(x.0) == classes.of_row(y.0)) {
            sorter.push(&mut new, classes, block.iter().copied());
        }
        new.end_column();
    }
    new
}
