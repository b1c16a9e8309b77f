//! Giving every row and column of a plan some mass.

use super::blocks::Blocks;
use super::tiles::{TiledPlan, patched, row_and_column_sums};
use crate::geometry::kernels::product::{PANEL, squared_norm};
use crate::geometry::tile::TILE;
use crate::solver::problem::Problem;
use crate::support::parallel::{self, Spares};
use crate::support::{Monitor, Result, proceed};

/// A new entry of the plan.
#[derive(Clone, Copy)]
struct Patch {
    row: usize,
    column: usize,
    weight: f64,
    cost: f64,
}

impl TiledPlan {
    /// Gives every empty row and column an entry that carries its whole mass, and returns the
    /// row sums and column sums. A partial plan is left as it is.
    ///
    /// A mass below the tolerance may be left out by a certified plan. Adding it moves its
    /// error from one marginal to the other, so the marginal error cannot grow.
    pub fn complete(
        &mut self,
        problem: &Problem,
        alpha: &[f64],
        beta: &[f64],
        monitor: &dyn Monitor,
    ) -> Result<[Vec<f64>; 2]> {
        let empty = |sums: &[f64]| (0..sums.len()).filter(|&k| sums[k] == 0.0).collect::<Vec<_>>();
        let [row_sums, column_sums] = row_and_column_sums(&self.tiles, alpha.len());
        let (rows, columns) = (empty(&row_sums), empty(&column_sums));
        if problem.partial.is_some() || (rows.is_empty() && columns.is_empty()) {
            return Ok([row_sums, column_sums]);
        }
        let mut patches = self.destinations(problem, &rows, beta, monitor)?;
        patches.extend(origins(problem, &columns, alpha, monitor)?);
        patches.sort_by_key(|patch| (patch.column, patch.row));
        patches.dedup_by_key(|patch| (patch.column, patch.row));
        for patches in patches.chunk_by(|x, y| x.column / TILE == y.column / TILE) {
            self.apply(problem, patches);
        }
        Ok(row_and_column_sums(&self.tiles, alpha.len()))
    }

    /// The cheapest column for each row, preferring those that already draw on its class.
    fn destinations(
        &self,
        problem: &Problem,
        rows: &[usize],
        beta: &[f64],
        monitor: &dyn Monitor,
    ) -> Result<Vec<Patch>> {
        let mut wanted = vec![0; problem.a.len().div_ceil(PANEL)];
        rows.iter().for_each(|row| wanted[row / PANEL] = u64::MAX);
        let classes: Vec<usize> = rows.iter().map(|&row| problem.classes.of_row(row)).collect();
        let spares = Spares::default();
        // Runs of tiles, because a list of candidates for each tile could fill the memory.
        let run = self.tiles.len().div_ceil(16);
        let runs = parallel::map(self.tiles.len().div_ceil(run), rows.len() * beta.len(), |k| {
            let mut best = vec![(([true; 2], f64::INFINITY), None); rows.len()];
            for (index, stored) in self.tiles.iter().enumerate().skip(k * run).take(run) {
                proceed(monitor)?;
                spares.with(|buffer| {
                    let tile = problem.cost.partial_tile(index, |panel| wanted[panel], buffer);
                    for (column, costs) in tile.columns() {
                        let (blocks, open) =
                            (stored.column(column % TILE), problem.open_classes(column));
                        for ((&row, class), best) in rows.iter().zip(&classes).zip(&mut best) {
                            let is_new =
                                blocks.binary_search_by_key(class, |b| b.class as usize).is_err();
                            let rank = (
                                [costs[row] >= problem.barrier, is_new],
                                costs[row] - beta[column],
                            );
                            if open.contains(class) && rank < best.0 {
                                let (weight, cost) = (problem.a[row], costs[row]);
                                *best = (rank, Some(Patch { row, column, weight, cost }));
                            }
                        }
                    }
                });
            }
            Ok(best)
        });
        let runs = runs.into_iter().collect::<Result<Vec<_>>>()?;
        let best = |k: usize| {
            runs.iter().map(|run| run[k]).reduce(|x, y| if y.0 < x.0 { y } else { x })?.1
        };
        Ok((0..rows.len()).filter_map(best).collect())
    }

    /// Rebuilds one tile with the given patches, which are sorted by column.
    fn apply(&mut self, problem: &Problem, patches: &[Patch]) {
        let tile = &mut self.tiles[patches[0].column / TILE];
        let entries: Vec<_> =
            patches.iter().map(|patch| (patch.row, patch.column, patch.weight)).collect();
        let new = patched(tile, &problem.classes, &entries);
        for patch in patches {
            self.primal.transport += patch.weight * patch.cost;
            self.primal.squares += patch.weight * patch.weight;
        }
        let norms = |tile: &Blocks<f64>| -> f64 {
            tile.blocks.iter().map(|block| squared_norm(tile.values(block)).sqrt()).sum()
        };
        self.primal.norms += norms(&new) - norms(tile);
        *tile = new;
        self.patches.extend(entries);
    }
}

/// The cheapest row for each column.
fn origins(
    problem: &Problem,
    columns: &[usize],
    alpha: &[f64],
    monitor: &dyn Monitor,
) -> Result<Vec<Patch>> {
    let patches = problem.cost.select(columns).map_tiles(monitor, |tile| {
        let cheapest = |(k, costs): (usize, &[f64])| {
            let (column, slack) = (columns[k], |&row: &usize| costs[row] - alpha[row]);
            let row = problem.open_rows(column).min_by(|x, y| slack(x).total_cmp(&slack(y)))?;
            Some(Patch { row, column, weight: problem.b[column], cost: costs[row] })
        };
        tile.columns().filter_map(cheapest).collect::<Vec<_>>()
    })?;
    Ok(patches.concat())
}
