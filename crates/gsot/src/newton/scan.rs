//! Finding the costs that must be computed again, because the bounds no longer cover them.
//!
//! For each segment a column records a *wake*: a `β` up to which the paper's upper bound proves
//! that nothing unheld contributes. When `β` nears a wake, the segment is looked at again: first
//! through cheap lower bounds on its costs, and exactly only if those cannot dismiss it.

use std::ops::Range;

use super::drift::Drift;
use super::held::{Held, Point};
use super::segments::Segments;
use super::selection::Selection;
use crate::kernels::product::PANEL;

/// The terms of one pass over the tiles.
pub struct Scan<'a> {
    pub at: Point<'a>,
    pub segments: &'a Segments,
    pub drift: &'a Drift,
    /// The widest margin worth having.
    pub margin: f64,
    /// The entries that the memory limit leaves for each column.
    pub room: f64,
}

#[derive(Default)]
pub struct Scratch {
    tile: Vec<f64>,
    selection: Selection,
}

/// A column whose bounds have failed.
pub struct Stale<'a> {
    pub held: &'a mut Held,
    /// The segments to look at again, ascending.
    pub segments: Vec<usize>,
}

impl Stale<'_> {
    /// Those of the segments in which nothing is held; the others are near for sure.
    fn unheld<'a>(&'a self, scan: &'a Scan) -> impl Iterator<Item = usize> {
        let blocks = &self.held.costs.blocks;
        let is_held = |segment: usize| {
            blocks
                .binary_search_by_key(&segment, |block| scan.segments.of_class(block.class))
                .is_ok()
        };
        self.segments.iter().copied().filter(move |&segment| !is_held(segment))
    }
}

impl Scan<'_> {
    pub fn check<'a>(&self, held: &'a mut Held) -> Option<Stale<'a>> {
        let passed = |level: f64| {
            let wakes = held.wakes.iter().enumerate();
            wakes
                .filter(move |&(segment, &wake)| level > self.drift.level(wake, segment))
                .map(|(segment, _)| segment)
        };
        passed(held.beta).next()?;
        let segments = passed(self.lookahead(held, held.beta)).collect();
        Some(Stale { held, segments })
    }

    /// Dismisses what lower bounds on the costs can, for at most a tile of columns.
    pub fn screen(&self, columns: &mut [Stale], Scratch { tile, selection }: &mut Scratch) {
        let wanted = self.panels(columns.iter().map(|stale| stale.unheld(self)));
        let bounds =
            self.at.problem.cost.lower_bounds(&positions(columns), |panel| wanted[panel], tile);
        for (stale, bounds) in columns.iter_mut().zip(bounds) {
            self.dismiss(stale, bounds, selection);
        }
    }

    fn dismiss(&self, stale: &mut Stale, costs: &[f64], selection: &mut Selection) {
        selection.load(self, stale.held, costs, stale.unheld(self));
        let dismissed = selection.dismiss(self, stale.held);
        stale.segments.retain(|segment| dismissed.binary_search(segment).is_err());
    }

    /// Makes at most a tile of columns exact again.
    pub fn refresh(&self, columns: &mut [Stale], Scratch { tile, selection }: &mut Scratch) {
        let cost = &self.at.problem.cost;
        let wanted = self.panels(columns.iter().map(|stale| stale.segments.iter().copied()));
        let costs = cost.gather(&positions(columns), |panel| wanted[panel], tile);
        let mut hint = f64::INFINITY;
        for (stale, costs) in columns.iter_mut().zip(costs) {
            if !cost.has_lower_bounds() && stale.held.beta.is_finite() {
                self.dismiss(stale, costs, selection);
            }
            if !stale.segments.is_empty() {
                // Neighbours need like margins, and narrowing one takes a pass each time.
                let widest =
                    self.margin.min(2.0 * stale.held.margin.min(hint.max(self.margin / 1e3)));
                selection.load(self, stale.held, costs, stale.segments.iter().copied());
                selection.rebuild(self, stale.held, costs, widest);
                hint = 2.0 * stale.held.margin;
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

    /// The `β` that a column should be safe up to, if it is being looked at anyway.
    pub fn lookahead(&self, held: &Held, beta: f64) -> f64 {
        beta + 0.2 * self.margin.min(held.margin)
    }

    #[inline(always)]
    pub fn open_classes(&self, held: &Held, segment: usize) -> Range<usize> {
        self.segments.all[segment].among(self.at.problem.open_classes(held.column))
    }
}

fn positions(columns: &[Stale]) -> Vec<usize> {
    columns.iter().map(|stale| stale.held.column).collect()
}
