//! Computing costs again where the bounds no longer cover them.
//!
//! When a column's `β` nears a segment's threshold, the segment is looked at again: first through
//! cheap lower bounds on its costs, and exactly only if those cannot dismiss it.

use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;

use super::scan::Scan;
use super::selection::Selection;
use super::working_column::WorkingColumn;
use crate::geometry::kernels::product::PANEL;
use crate::geometry::tile::TILE;
use crate::solver::budget::{Budget, TOO_DENSE};
use crate::support::parallel::{self, Spares};
use crate::support::{Result, proceed};

#[derive(Default)]
pub struct Scratch {
    tile: Vec<f64>,
    selection: Selection,
}

/// A column whose bounds have failed.
pub struct Stale<'a> {
    pub column: &'a mut WorkingColumn,
    /// The segments to look at again, ascending.
    pub segments: Vec<usize>,
}

impl Stale<'_> {
    /// Those of the segments in which nothing is stored; the others are near for sure.
    fn outside<'a>(&'a self, scan: &'a Scan) -> impl Iterator<Item = usize> {
        let blocks = &self.column.costs.blocks;
        let is_stored = |segment: usize| {
            blocks
                .binary_search_by_key(&segment, |block| scan.segments.of_class(block.class))
                .is_ok()
        };
        self.segments.iter().copied().filter(move |&segment| !is_stored(segment))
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
    pub fn screen(&self, columns: &mut [Stale], Scratch { tile, selection }: &mut Scratch) {
        selection.depth = None;
        let wanted = self.panels(columns.iter().map(|stale| stale.outside(self)));
        let bounds =
            self.at.problem.cost.lower_bounds(&positions(columns), |panel| wanted[panel], tile);
        for (stale, bounds) in columns.iter_mut().zip(bounds) {
            self.dismiss(stale, bounds, selection);
        }
    }

    fn dismiss(&self, stale: &mut Stale, costs: &[f64], selection: &mut Selection) {
        selection.load(self, stale.column, costs, stale.outside(self));
        let dismissed = selection.dismiss(self, stale.column);
        stale.segments.retain(|segment| dismissed.binary_search(segment).is_err());
    }

    /// Makes at most a tile of columns exact again.
    pub fn refresh(&self, columns: &mut [Stale], Scratch { tile, selection }: &mut Scratch) {
        let cost = &self.at.problem.cost;
        let wanted = self.panels(columns.iter().map(|stale| stale.segments.iter().copied()));
        let costs = cost.gather(&positions(columns), |panel| wanted[panel], tile);
        let mut hint = f64::INFINITY;
        selection.depth = None;
        for (stale, costs) in columns.iter_mut().zip(costs) {
            if !cost.has_lower_bounds() && stale.column.beta.is_finite() {
                self.dismiss(stale, costs, selection);
            }
            if !stale.segments.is_empty() {
                // Neighbours need like margins, and narrowing one takes a pass each time.
                let widest =
                    self.margin.min(2.0 * stale.column.margin.min(hint.max(self.margin / 1e3)));
                selection.load(self, stale.column, costs, stale.segments.iter().copied());
                selection.rebuild(self, stale.column, costs, widest);
                hint = 2.0 * stale.column.margin;
            }
        }
    }

    /// For each panel, the columns that need it, given each column's segments.
    fn panels(&self, columns: impl Iterator<Item = impl Iterator<Item = usize>>) -> Vec<u64> {
        let mut masks = vec![0; self.segments.all.len()];
        for (position, segments) in columns.enumerate() {
            segments.for_each(|segment| masks[segment] |= 1 << position);
        }
        let mut wanted = vec![0; self.at.alpha.len().div_ceil(PANEL)];
        for (segment, mask) in self.segments.all.iter().zip(masks) {
            let panels = segment.rows.start / PANEL..segment.rows.end.div_ceil(PANEL);
            wanted[panels].iter_mut().for_each(|wanted| *wanted |= mask);
        }
        wanted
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
    let (blocks, work) = looked_at()
        .fold((0, 0), |(blocks, work), own| (blocks + own.classes.len(), work + own.rows.len()));
    let work = work * (2 + cost.depth() / 8);
    // Columns that need the same segments go in the same tile, which then reads few of the panels.
    let regroup = |stale: &mut Vec<Stale>| {
        stale.retain(|stale| !stale.segments.is_empty());
        if cost.depth() >= 8 {
            stale.sort_by(|x, y| x.segments.cmp(&y.segments));
        }
    };
    if cost.has_lower_bounds() {
        regroup(&mut stale);
        each_tile(&mut stale, work, budget, |tile| {
            spares.with(|scratch| scan.screen(tile, scratch));
            Ok(())
        })?;
    }
    regroup(&mut stale);
    let (before, count, done) =
        (bytes.load(Ordering::Relaxed), stale.len() as u64, AtomicU64::new(0));
    each_tile(&mut stale, work, budget, |tile| {
        let size = |tile: &[Stale]| tile.iter().map(|stale| stale.column.bytes()).sum::<u64>();
        let old = size(tile);
        spares.with(|scratch| scan.refresh(tile, scratch));
        let add =
            |total: &AtomicU64, own: u64| total.fetch_add(own, Ordering::Relaxed).wrapping_add(own);
        let (bytes, done) =
            (add(&bytes, size(tile).wrapping_sub(old)), add(&done, tile.len() as u64));
        let to_come = if bytes > budget.memory {
            bytes.saturating_sub(before) / done * (count - done)
        } else {
            0
        };
        budget.reserve(bytes + to_come, "the plan", TOO_DENSE)
    })?;
    Ok(blocks as u64)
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
