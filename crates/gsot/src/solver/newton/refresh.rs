//! Computing costs again where the bounds no longer cover them.
//!
//! When a column's `β` nears a segment's threshold, the segment is looked at again: first through
//! cheap lower bounds on its costs, and exactly only if those cannot dismiss it.

use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;

use super::memo::{Memo, WIDE};
use super::scan::{Scan, Stale};
use super::selection::Selection;
use super::shortlists::{Finder, Shortlists};
use super::working_column::WorkingColumn;
use crate::geometry::tile::{TILE, panel_masks};
use crate::solver::budget::{Budget, TOO_DENSE};
use crate::support::parallel::{self, Spares};
use crate::support::{Result, proceed};

/// How often a column's regions are searched before it is left to the full scan.
const SEARCHES: usize = 3;

#[derive(Default)]
pub struct Scratch {
    tile: Vec<f64>,
    /// A column from its memo.
    recalled: Vec<f64>,
    selection: Selection,
    shortlists: Shortlists,
}

impl Stale<'_> {
    /// Those of the segments in which nothing is stored; the others are near for sure.
    fn outside<'a>(&'a self, scan: &'a Scan) -> impl Iterator<Item = usize> {
        self.segments.iter().copied().filter(move |&segment| !scan.is_stored(self.column, segment))
    }
}

impl Scan<'_> {
    pub fn check<'a>(&self, column: &'a mut WorkingColumn) -> Option<Stale<'a>> {
        let passed = |level: f64| {
            let thresholds = column.thresholds.iter().enumerate();
            thresholds
                .filter(move |&(segment, &threshold)| {
                    level > self.snapshots.level(threshold, segment)
                })
                .map(|(segment, _)| segment)
        };
        passed(column.beta).next()?;
        let segments = passed(self.lookahead(column, column.beta)).collect();
        Some(Stale { column, segments })
    }

    /// Dismisses what lower bounds on the costs can, for at most a tile of columns.
    pub fn screen(&self, columns: &mut [Stale], scratch: &mut Scratch) {
        let (Scratch { tile, recalled, selection, .. }, problem) = (scratch, self.at.problem);
        selection.depth = None;
        // A column that is held to one class has no other to dismiss.
        let is_free = |stale: &Stale| problem.pinned[stale.column.index].is_none();
        let is_new = |stale: &Stale| is_free(stale) && matches!(stale.column.memo, Memo::Nothing);
        let wanted =
            self.panels(columns.iter().map(|stale| stale.outside(self).filter(|_| is_new(stale))));
        let bounds = problem.cost.lower_bounds(&positions(columns), |panel| wanted[panel], tile);
        for (stale, mut bounds) in
            columns.iter_mut().zip(bounds).filter(|(stale, _)| is_free(stale))
        {
            if !is_new(stale) {
                bounds = self.recall(stale, recalled);
            } else if self.keeps_memos && stale.outside(self).count() == self.segments.all.len() {
                stale.column.memo = Memo::of_bounds(bounds);
            }
            self.dismiss(stale, bounds, selection);
        }
    }

    fn recall<'a>(&self, Stale { column, segments }: &Stale, out: &'a mut Vec<f64>) -> &'a [f64] {
        out.resize(self.at.alpha.len(), 0.0);
        let open = self.at.problem.open_rows(column.index);
        for &segment in segments {
            column.memo.recall(open.clone(), self.segments.all[segment].rows.clone(), out);
        }
        out
    }

    fn dismiss(&self, stale: &mut Stale, costs: &[f64], selection: &mut Selection) {
        selection.load(self, stale.column, costs, stale.outside(self));
        let dismissed = selection.dismiss(self, stale.column);
        stale.segments.retain(|segment| dismissed.binary_search(segment).is_err());
    }

    /// Makes at most a tile of columns exact again.
    pub fn refresh(&self, columns: &mut [Stale], scratch: &mut Scratch) {
        let (Scratch { tile, recalled, selection, .. }, problem) = (scratch, self.at.problem);
        let (cost, is_new) =
            (&problem.cost, |stale: &Stale| !matches!(stale.column.memo, Memo::Costs(_)));
        let wanted = self.panels(
            columns.iter().map(|stale| stale.segments.iter().copied().filter(|_| is_new(stale))),
        );
        let costs = cost.gather(&positions(columns), |panel| wanted[panel], tile);
        let mut hint = f64::INFINITY;
        // The dearer a scan is, the more entries are worth storing to put off the next.
        let margin = self.margin * (cost.depth() as f64 / WIDE as f64).max(1.0);
        selection.depth = None;
        for (stale, mut costs) in columns.iter_mut().zip(costs) {
            let index = stale.column.index;
            if !is_new(stale) {
                costs = self.recall(stale, recalled);
            } else if self.keeps_memos && problem.pinned[index].is_some() {
                stale.column.memo = Memo::Costs(costs[problem.open_rows(index)].into());
            }
            if !cost.has_lower_bounds() && stale.column.beta.is_finite() {
                self.dismiss(stale, costs, selection);
            }
            if !stale.segments.is_empty() {
                // Neighbours need like margins, and narrowing one takes a pass each time.
                let widest = margin.min(2.0 * stale.column.margin.min(hint.max(self.margin / 1e3)));
                selection.load(self, stale.column, costs, stale.segments.iter().copied());
                selection.rebuild(self, stale.column, costs, widest);
                hint = 2.0 * stale.column.margin;
            }
        }
    }

    /// For each panel, the columns that need it, given each column's segments.
    fn panels(&self, columns: impl Iterator<Item = impl Iterator<Item = usize>>) -> Vec<u64> {
        let runs = self.segments.all.iter().map(|segment| segment.rows.clone());
        panel_masks(self.at.alpha.len(), runs.zip(self.masks(columns)))
    }
}

fn positions(columns: &[Stale]) -> Vec<usize> {
    columns.iter().map(|stale| stale.column.index).collect()
}

/// Scans the columns whose bounds have failed. Returns the number of blocks looked at.
pub fn refresh_stale(
    scan: &Scan,
    columns: &mut [WorkingColumn],
    budget: Budget,
    spares: &Spares<Scratch>,
) -> Result<u64> {
    let (cost, segments) = (&scan.at.problem.cost, &scan.segments.all);
    let bytes = AtomicU64::new(columns.iter().map(WorkingColumn::bytes).sum());
    let grain = parallel::grain(columns.len(), columns.len() * segments.len());
    let mut stale: Vec<_> = columns
        .par_iter_mut()
        .with_min_len(grain)
        .filter_map(|column| scan.check(column))
        .collect();
    let looked_at =
        || stale.iter().flat_map(|stale| &stale.segments).map(|&segment| &segments[segment]);
    let (blocks, work) = looked_at().fold((0, 0), |(blocks, work), segment| {
        (blocks + segment.classes.len(), work + segment.rows.len())
    });
    let work = work * (2 + cost.depth() / 8);
    // Columns that need the same segments go in the same tile, which then reads few of the panels.
    let by_segments = |x: &Stale, y: &Stale| x.segments.cmp(&y.segments);
    let regroup = |stale: &mut Vec<Stale>| {
        stale.retain(|stale| !stale.segments.is_empty());
        if cost.depth() >= 8 {
            stale.sort_by(by_segments);
        }
    };
    let is_sparse = |stale: &Stale| stale.is_worth_sifting(scan);
    // Less than a tile would not earn the sieve its copy of the rows.
    let fills_a_tile = stale.iter().filter(|stale| is_sparse(stale)).nth(TILE - 1).is_some();
    if let Some(finder) = fills_a_tile.then(|| Finder::new(scan)).flatten() {
        // A list that proves too short shows how long the next must be. A search is cheap to repeat.
        for _ in 0..if scan.at.problem.is_arranged { SEARCHES } else { 1 } {
            let mut sparse: Vec<_> = stale.extract_if(.., |stale| is_sparse(stale)).collect();
            if !scan.at.problem.is_arranged {
                sparse.sort_by(by_segments);
            }
            store_each_tile(&mut sparse, work, &bytes, budget, |tile| {
                spares.with(|scratch| scratch.shortlists.refresh(scan, &finder, tile))
            })?;
            stale.extend(sparse.into_iter().filter(|stale| !stale.segments.is_empty()));
        }
    }
    if cost.has_lower_bounds() {
        regroup(&mut stale);
        each_tile(&mut stale, work, budget, |tile| {
            spares.with(|scratch| scan.screen(tile, scratch));
            Ok(())
        })?;
    }
    regroup(&mut stale);
    store_each_tile(&mut stale, work, &bytes, budget, |tile| {
        spares.with(|scratch| scan.refresh(tile, scratch))
    })?;
    Ok(blocks as u64)
}

/// Lets `store` change each tile of columns, until the `bytes` of all columns pass the limit.
fn store_each_tile(
    stale: &mut [Stale],
    work: usize,
    bytes: &AtomicU64,
    budget: Budget,
    store: impl Fn(&mut [Stale]) + Sync,
) -> Result<()> {
    let (before, count, done) =
        (bytes.load(Ordering::Relaxed), stale.len() as u64, AtomicU64::new(0));
    each_tile(stale, work, budget, |tile| {
        let size = |tile: &[Stale]| tile.iter().map(|stale| stale.column.bytes()).sum::<u64>();
        let old = size(tile);
        store(tile);
        let add = |total: &AtomicU64, amount: u64| {
            total.fetch_add(amount, Ordering::Relaxed).wrapping_add(amount)
        };
        let (bytes, done) =
            (add(bytes, size(tile).wrapping_sub(old)), add(&done, tile.len() as u64));
        let to_come = if bytes > budget.memory {
            bytes.saturating_sub(before) / done * (count - done)
        } else {
            0
        };
        budget.reserve(bytes + to_come, "the plan", TOO_DENSE)
    })
}

/// Runs a task on each tile of columns, until one fails or the solve is interrupted.
pub fn each_tile<T: Send>(
    columns: &mut [T],
    work: usize,
    budget: Budget,
    each: impl Fn(&mut [T]) -> Result<()> + Sync,
) -> Result<()> {
    let mut tiles: Vec<_> = columns.chunks_mut(TILE).collect();
    parallel::try_each(&mut tiles, work, |_, tile| {
        proceed(budget.monitor).and_then(|()| each(tile))
    })
}
