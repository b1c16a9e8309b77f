//! Choosing the entries to hold, from freshly computed costs.
//!
//! A column holds whatever would be active if its `β` were higher by a margin. For each segment
//! it records a *wake*: a `β` up to which the paper's upper bound proves that all the rest
//! contributes nothing. A segment is computed again only when `β` nears its wake.

use std::ops::Range;

use pulp::Simd;

use super::held::{Held, Point};
use super::segments::Segment;
use crate::blocks::Blocks;
use crate::bounds::headroom;
use crate::column::Candidate;
use crate::cost::TILE;
use crate::kernels::block::{largest, moments, positions_above};
use crate::kernels::product::PANEL;
use crate::kernels::rows::Rows;
use crate::kernels::vectorized;

/// The terms of one pass over the tiles.
pub struct Scan<'a> {
    pub at: Point<'a>,
    pub segments: &'a [Segment],
    pub segment_of_class: &'a [usize],
    /// The sum of each segment's largest rises in `α`, over all evaluations so far.
    pub drift: &'a [f64],
    /// The widest margin worth having.
    pub margin: f64,
    /// The entries that a column may hold for each active one, and on top of those.
    pub allowance: (f64, f64),
}

#[derive(Default)]
pub struct Scratch {
    tile: Vec<f64>,
    column: Column,
}

/// The state of the column being scanned, and the tile being built.
#[derive(Default)]
struct Column {
    /// `α − c + e · anchor`. A block that is carried over lies packed at its class's first row.
    excess: Vec<f64>,
    /// The anchor in the freshly computed segments, and zero elsewhere.
    anchor: Vec<f64>,
    /// Each fresh segment, with its largest excess.
    fresh: Vec<(usize, f64)>,
    /// Blocks, named by class.
    candidates: Vec<Candidate>,
    /// The classes in which the anchor is positive. The anchor is the plan, so they stay held.
    anchored: Vec<usize>,
    rows: Vec<u32>,
    costs: Blocks<f64>,
    anchors: Vec<f64>,
}

impl Scan<'_> {
    /// Scans the columns of a tile whose bounds have failed, and solves it again.
    ///
    /// Returns the number of blocks computed.
    pub fn refresh(&self, held: &mut Held, scratch: &mut Scratch) -> u64 {
        let count = self.segments.len();
        // For each segment, the columns in which to compute it.
        let mut masks = vec![0u64; count];
        for (column, wakes) in held.wakes.chunks(count).enumerate() {
            let beta = held.beta[column];
            if wakes.iter().zip(self.drift).all(|(wake, drift)| beta + drift <= *wake) {
                continue;
            }
            let level = beta + crate::tune("LOOK", 0.5) * self.margin.min(held.margins[column]);
            for (s, mask) in masks.iter_mut().enumerate() {
                let is_open = !self.open_classes(held.first + column, s).is_empty();
                *mask |= u64::from(is_open && level + self.drift[s] > wakes[s]) << column;
            }
        }
        let stale = masks.iter().fold(0, |all, mask| all | mask);
        if stale == 0 {
            return 0;
        }
        let problem = self.at.problem;
        let mut wanted = vec![0; problem.a.len().div_ceil(PANEL)];
        for (segment, mask) in self.segments.iter().zip(&masks) {
            let panels = segment.rows.start / PANEL..segment.rows.end.div_ceil(PANEL);
            wanted[panels].iter_mut().for_each(|wanted| *wanted |= mask);
        }
        let tile = problem.cost.partial_tile(held.first / TILE, |panel| wanted[panel], &mut scratch.tile);

        let work = &mut scratch.column;
        work.excess.resize(problem.a.len(), 0.0);
        work.anchor.resize(problem.a.len(), 0.0);
        let mut hint = f64::INFINITY;
        for column in 0..held.beta.len() {
            if stale >> column & 1 == 1 {
                let is_fresh = |segment: usize| masks[segment] >> column & 1 == 1;
                work.load(self, held, column, tile.column(column), is_fresh);
                let (beta, active) = work.solve(self, held, column, is_fresh);
                let widest = self.margin.min(2.0 * held.margins[column].min(hint.max(self.margin / 1e3)));
                let margin = work.choose(self, held, column, is_fresh, beta, widest, active);
                work.hold(self, held, column, tile.column(column), is_fresh, beta + margin);
                (held.beta[column], held.margins[column], hint) = (beta, margin, 2.0 * margin);
            } else {
                (0..held.costs.column(column).len()).for_each(|k| work.carry(held, column, k));
            }
            work.costs.end_column();
        }
        // Copies are exactly as large as they need to be, and the buffers serve the next tile.
        (held.costs, held.anchor) = (work.costs.clone(), work.anchors.clone());
        work.costs.clear();
        work.anchors.clear();
        held.solve(self.at, stale);
        let computed = |(segment, mask): (&Segment, &u64)| segment.classes.len() as u64 * u64::from(mask.count_ones());
        self.segments.iter().zip(&masks).map(computed).sum()
    }

    #[inline(always)]
    fn open_classes(&self, column: usize, segment: usize) -> Range<usize> {
        let (open, own) = (self.at.problem.open_classes(column), &self.segments[segment].classes);
        open.start.max(own.start)..open.end.min(own.end)
    }

    /// The `β` up to which a segment whose largest excess is `top` is surely all zero.
    #[inline(always)]
    fn surely_zero(&self, segment: usize, top: f64) -> f64 {
        headroom(0.0, self.at.problem.l1, self.segments[segment].root_size) - top
    }

    #[inline(always)]
    fn lower_wake(&self, held: &mut Held, column: usize, segment: usize, wake: f64) {
        let drift = self.drift[segment];
        let slot = &mut held.wakes[column * self.segments.len() + segment];
        *slot = slot.min(wake + drift - 4.0 * f64::EPSILON * drift.abs());
    }
}

impl Column {
    /// Fills in the excess of the fresh segments and of the blocks held elsewhere.
    fn load(&mut self, scan: &Scan, held: &mut Held, column: usize, costs: &[f64], is_fresh: impl Fn(usize) -> bool) {
        let classes = &scan.at.problem.classes;
        self.fresh.clear();
        self.anchored.clear();
        vectorized!(|simd| {
            for (s, segment) in scan.segments.iter().enumerate() {
                if is_fresh(s) {
                    let rows = segment.rows.clone();
                    let excess = &mut self.excess[rows.clone()];
                    Rows::From(rows.start).subtract(scan.at.alpha, &costs[rows], excess);
                    self.fresh.push((s, largest(simd, excess)));
                }
                if is_fresh(s) || scan.open_classes(held.first + column, s).is_empty() {
                    held.wakes[column * scan.segments.len() + s] = f64::INFINITY;
                }
            }
            for block in held.costs.column(column) {
                let class = block.class as usize;
                let anchor = held.anchor.get(block.span()).unwrap_or_default();
                let is_anchored = largest(simd, anchor) > 0.0;
                self.anchored.extend(is_anchored.then_some(class));
                let segment = scan.segment_of_class[class];
                if !is_fresh(segment) {
                    held.excess(block, scan.at, &mut self.excess[classes.rows(class)][..block.span().len()]);
                } else if is_anchored {
                    let rows = held.costs.rows(block);
                    rows.add(anchor, &mut self.anchor, |weight| weight);
                    rows.add(anchor, &mut self.excess, |weight| scan.at.proximity * weight);
                    let at = self.fresh.partition_point(|&(s, _)| s < segment);
                    self.fresh[at].1 = self.fresh[at].1.max(largest(simd, &self.excess[classes.rows(class)]));
                }
            }
        });
    }

    /// Lists the blocks that are carried over, and those of the fresh segments that pass `near`.
    fn list(&mut self, scan: &Scan, held: &Held, column: usize, is_fresh: impl Fn(usize) -> bool, near: impl Fn(usize, f64) -> bool) {
        let classes = &scan.at.problem.classes;
        self.candidates.clear();
        for block in held.costs.column(column) {
            let class = block.class as usize;
            if !is_fresh(scan.segment_of_class[class]) {
                let first = classes.rows(class).start;
                self.candidates.push(Candidate::new(class, first..first + block.span().len()));
            }
        }
        for &(segment, _) in self.fresh.iter().filter(|&&(segment, top)| near(segment, top)) {
            let open = scan.open_classes(held.first + column, segment);
            self.candidates.extend(open.map(|class| Candidate::new(class, classes.rows(class))));
        }
    }

    /// The column's true `β`, roughly, and the number of its active entries.
    fn solve(&mut self, scan: &Scan, held: &Held, column: usize, is_fresh: impl Fn(usize) -> bool + Copy) -> (f64, f64) {
        let equation = scan.at.equation(held.first + column);
        // Any subset of the entries gives an upper bound on β, and so rules out most segments.
        let mut ceiling = held.beta[column];
        if !ceiling.is_finite() {
            let best = self.fresh.iter().map(|&(_, top)| top).fold(f64::NEG_INFINITY, f64::max);
            self.list(scan, held, column, is_fresh, |_, top| top == best);
            ceiling = equation.solve(&self.excess, &mut self.candidates, f64::INFINITY);
        }
        self.list(scan, held, column, is_fresh, |segment, top| ceiling >= scan.surely_zero(segment, top) - rounding(ceiling, top));
        let beta = equation.solve(&self.excess, &mut self.candidates, ceiling);
        (beta, self.candidates.iter().map(|block| block.moments.count).sum())
    }

    /// Narrows the margin until the column is within its allowance, and leaves the blocks to
    /// hold in `candidates`. The other blocks lower their segments' wakes.
    #[expect(clippy::too_many_arguments)]
    fn choose(&mut self, scan: &Scan, held: &mut Held, column: usize, is_fresh: impl Fn(usize) -> bool, beta: f64, widest: f64, active: f64) -> f64 {
        let problem = scan.at.problem;
        let narrowest = rounding(beta, problem.l1) + 1e-140;
        let mut margin = widest.max(narrowest);
        let anchored = std::mem::take(&mut self.anchored);
        let near = |segment: usize, top: f64| {
            beta + margin + rounding(beta, top) >= scan.surely_zero(segment, top)
                || anchored.iter().any(|&class| scan.segment_of_class[class] == segment)
        };
        for &(segment, top) in self.fresh.iter().filter(|&&(segment, top)| !near(segment, top)) {
            let mut wake = scan.surely_zero(segment, top);
            let Segment { classes, rows, root_size } = &scan.segments[segment];
            if classes.len() == 1 {
                wake = vectorized!(|simd| raise(simd, &self.excess[rows.clone()], wake, problem.l1, *root_size));
            }
            scan.lower_wake(held, column, segment, wake);
        }
        self.list(scan, held, column, is_fresh, near);
        let allowance = scan.allowance.0 * active + scan.allowance.1;
        vectorized!(|simd| loop {
            let (mut kept, mut count) = (0, 0.0);
            for k in 0..self.candidates.len() {
                let Candidate { id: class, span, .. } = self.candidates[k].clone();
                let excess = &self.excess[span.clone()];
                let moments = moments(simd, excess, beta + margin);
                if moments.norm > problem.l1 || anchored.contains(&class) {
                    self.candidates[kept] = Candidate { id: class, span, moments };
                    (kept, count) = (kept + 1, count + moments.count);
                } else {
                    let root_size = (excess.len() as f64).sqrt();
                    let mut wake = beta + margin + headroom(moments.norm, problem.l1, root_size);
                    if moments.count == 0.0 {
                        wake = headroom(0.0, problem.l1, root_size) - largest(simd, excess);
                    }
                    let wake = raise(simd, excess, wake, problem.l1, root_size);
                    scan.lower_wake(held, column, scan.segment_of_class[class], wake);
                }
            }
            self.candidates.truncate(kept);
            if count <= allowance || margin <= narrowest.max(widest * 1e-6) {
                break;
            }
            margin = narrowest.max(margin * (allowance / count).clamp(0.1, 0.7));
        });
        self.anchored = anchored;
        margin
    }

    /// Stores the chosen blocks' entries that are positive at `level`.
    fn hold(&mut self, scan: &Scan, held: &mut Held, column: usize, costs: &[f64], is_fresh: impl Fn(usize) -> bool, level: f64) {
        let mut candidates = std::mem::take(&mut self.candidates);
        candidates.sort_unstable_by_key(|block| block.id);
        let has_anchor = !held.anchor.is_empty();
        for Candidate { id: class, span, moments } in candidates.iter().cloned() {
            let segment = scan.segment_of_class[class];
            if !is_fresh(segment) {
                let position = held.costs.column(column).partition_point(|old| (old.class as usize) < class);
                self.carry(held, column, position);
                continue;
            }
            if moments.count >= crate::tune("DENSE", 0.4) * span.len() as f64 {
                self.costs.push(class as u32, Rows::From(span.start), costs[span.clone()].iter().copied());
                if has_anchor {
                    self.anchors.extend(self.anchor[span].iter_mut().map(std::mem::take));
                }
                continue;
            }
            let excess = &mut self.excess[span.clone()];
            self.rows.clear();
            vectorized!(|simd| {
                if self.anchored.contains(&class) {
                    for (excess, &anchor) in excess.iter_mut().zip(&self.anchor[span.clone()]) {
                        *excess = if anchor > 0.0 { f64::INFINITY } else { *excess };
                    }
                }
                positions_above(simd, excess, -level, span.start, &mut self.rows);
            });
            self.costs.push(class as u32, Rows::Listed(&self.rows), self.rows.iter().map(|&row| costs[row as usize]));
            if has_anchor {
                self.anchors.extend(self.rows.iter().map(|&row| std::mem::take(&mut self.anchor[row as usize])));
            }
            scan.lower_wake(held, column, segment, level);
        }
        self.candidates = candidates;
    }

    /// Keeps one of a column's blocks as it is.
    fn carry(&mut self, held: &Held, column: usize, position: usize) {
        let block = &held.costs.column(column)[position];
        self.costs.push(block.class, held.costs.rows(block), held.costs.values(block).iter().copied());
        self.anchors.extend(held.anchor.get(block.span()).unwrap_or_default());
    }
}

/// More than the rounding error in a sum of the two.
fn rounding(x: f64, y: f64) -> f64 {
    32.0 * f64::EPSILON * (x.abs() + y.abs())
}

/// Tightens a large zero block's wake by applying the upper bound again from there.
#[inline(always)]
fn raise<S: Simd>(simd: S, excess: &[f64], mut wake: f64, l1: f64, root_size: f64) -> f64 {
    if l1 > 0.0 && excess.len() >= 32 {
        for _ in 0..crate::tune("RAISE", 2.0) as usize {
            wake += headroom(moments(simd, excess, wake).norm, l1, root_size).max(0.0);
        }
    }
    wake
}
