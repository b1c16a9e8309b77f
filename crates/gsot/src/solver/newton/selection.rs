//! Choosing the entries that one column stores, from freshly computed costs.
//!
//! It stores whatever would be active if its `β` were higher by a margin.

use super::scan::Scan;
use super::snapshots::Threshold;
use super::thresholds::{self, is_far, rounding};
use super::working_column::WorkingColumn;
use crate::solver::column::{Candidate, Equation};
use crate::solver::kernels::block::{largest, moments, positions_above};
use crate::solver::kernels::rows::Rows;
use crate::solver::plan::blocks::Blocks;
use crate::support::vectorized;

/// A relative error in a column's mass that moves its `β` by far less than any margin.
const ROUGH: f64 = 0.01;

#[derive(Default)]
pub struct Selection {
    /// `α − c + e · anchor`. A block that is carried over lies packed at its class's first row.
    excess: Vec<f64>,
    /// The anchor in the fresh segments, and zero elsewhere.
    anchor: Vec<f64>,
    /// The segments whose costs are at hand, ascending, each with its largest excess.
    fresh: Vec<(usize, f64)>,
    /// Blocks, named by class.
    candidates: Vec<Candidate>,
    /// The classes in which the anchor is positive. The anchor is the plan, so they stay stored.
    anchored: Vec<usize>,
    rows: Vec<u32>,
    costs: Blocks<f64>,
    anchors: Vec<f64>,
    buffer: Vec<f64>,
    /// The last first `β`, plus its column's largest excess: a guess for the next column of a tile.
    pub depth: Option<f64>,
}

impl Selection {
    /// Takes in the costs of the given segments.
    pub fn load(
        &mut self,
        scan: &Scan,
        column: &WorkingColumn,
        costs: &[f64],
        segments: impl Iterator<Item = usize>,
    ) {
        self.excess.resize(costs.len(), 0.0);
        self.fresh.clear();
        self.fresh.extend(segments.map(|segment| (segment, 0.0)));
        vectorized!(|simd| for (segment, top) in &mut self.fresh {
            let rows = scan.at.problem.classes.rows_of_all(&scan.open_classes(column, *segment));
            let excess = &mut self.excess[rows.clone()];
            Rows::From(rows.start).subtract(scan.at.alpha, &costs[rows], excess);
            *top = largest(simd, excess);
        });
    }

    /// Renews the threshold of each loaded segment that is still far from active, and returns those.
    /// Nothing of them may be stored, and their costs need only be lower bounds.
    pub fn dismiss(&mut self, scan: &Scan, column: &mut WorkingColumn) -> Vec<usize> {
        let equation = scan.at.equation(column.index);
        // A first β only says where to look, unless it may reach a cap.
        let precision = if equation.cap.is_finite() { equation.precision } else { ROUGH };
        let beta = match column.beta.is_finite() {
            true => column.beta,
            false => self.solve(scan, column, Equation { precision, ..equation }),
        };
        if beta >= equation.cap {
            // Higher costs only raise β, so this is exact, and there may be nothing to store.
            column.beta = beta;
        }
        let level = scan.lookahead(column, beta);
        let renewed = self
            .fresh
            .iter()
            .filter(|&&fresh| thresholds::renew(scan, column, &self.excess, fresh, level));
        renewed.map(|&(segment, _)| segment).collect()
    }

    /// Chooses again among the loaded segments and the stored blocks, and solves the column.
    pub fn rebuild(&mut self, scan: &Scan, column: &mut WorkingColumn, costs: &[f64], widest: f64) {
        self.fresh.iter().for_each(|&(segment, _)| column.thresholds[segment] = Threshold::NEVER);
        self.load_stored(scan, column);
        column.beta = self.solve(scan, column, scan.at.equation(column.index));
        column.margin = self.choose(scan, column, widest);
        self.store(scan, column, costs);
        column.refill(&self.costs, &self.anchors);
        column.solve(scan.at, &mut self.buffer);
    }

    fn position_in_fresh(&self, scan: &Scan, class: u32) -> Option<usize> {
        self.fresh
            .binary_search_by_key(&scan.segments.of_class(class), |&(segment, _)| segment)
            .ok()
    }

    /// Adds the anchor to the fresh segments' excess, and fills in that of the other stored blocks.
    fn load_stored(&mut self, scan: &Scan, column: &WorkingColumn) {
        self.anchor.resize(self.excess.len(), 0.0);
        self.anchored.clear();
        vectorized!(|simd| for block in &column.costs.blocks {
            let class_rows = scan.at.problem.classes.rows(block.class as usize);
            let anchor = column.anchor.get(block.span()).unwrap_or_default();
            let is_anchored = largest(simd, anchor) > 0.0;
            self.anchored.extend(is_anchored.then_some(block.class as usize));
            match self.position_in_fresh(scan, block.class) {
                None => column.excess(
                    block,
                    scan.at,
                    &mut self.excess[class_rows][..block.span().len()],
                ),
                Some(position) if is_anchored => {
                    let (rows, top) = (column.costs.rows(block), &mut self.fresh[position].1);
                    rows.add(anchor, &mut self.anchor, |weight| weight);
                    rows.add(anchor, &mut self.excess, |weight| scan.at.proximity * weight);
                    *top = top.max(largest(simd, &self.excess[class_rows]));
                }
                Some(_) => {}
            }
        });
    }

    /// Lists the blocks that are carried over, and those of the fresh segments that pass `near`.
    fn list(&mut self, scan: &Scan, column: &WorkingColumn, near: impl Fn(usize, f64) -> bool) {
        let classes = &scan.at.problem.classes;
        self.candidates.clear();
        for block in &column.costs.blocks {
            if self.position_in_fresh(scan, block.class).is_none() {
                let first = classes.rows(block.class as usize).start;
                self.candidates
                    .push(Candidate::new(block.class as usize, first..first + block.span().len()));
            }
        }
        for &(segment, _) in self.fresh.iter().filter(|&&(segment, top)| near(segment, top)) {
            let open = scan.open_classes(column, segment);
            self.candidates.extend(open.map(|class| Candidate::new(class, classes.rows(class))));
        }
    }

    /// The column's `β`. Its active blocks are left in `candidates`.
    fn solve(&mut self, scan: &Scan, column: &WorkingColumn, equation: Equation) -> f64 {
        // Any subset of the entries gives an upper bound on β, and so rules out most segments.
        let mut ceiling = column.beta;
        if !ceiling.is_finite() {
            let best = self.fresh.iter().map(|&(_, top)| top).fold(f64::NEG_INFINITY, f64::max);
            self.list(scan, column, |_, top| top == best);
            let guess = self.depth.map_or(f64::INFINITY, |depth| depth - best);
            ceiling = equation.solve(&self.excess, &mut self.candidates, guess);
            self.depth = Some(ceiling + best);
        }
        self.list(scan, column, |segment, top| !is_far(scan, segment, top, ceiling));
        equation.solve(&self.excess, &mut self.candidates, ceiling)
    }

    /// Narrows the margin until the column is within its allowance, and leaves the blocks to
    /// store in `candidates`. The other blocks lower their segments' thresholds.
    fn choose(&mut self, scan: &Scan, column: &mut WorkingColumn, widest: f64) -> f64 {
        let (problem, beta) = (scan.at.problem, column.beta);
        let active: f64 = self.candidates.iter().map(|block| block.moments.count).sum();
        let allowance = scan.allowance(active);
        let narrowest = rounding(beta, problem.l1) + 1e-140;
        let mut margin = widest.max(narrowest);
        let anchored = std::mem::take(&mut self.anchored);
        let has_anchor =
            |segment| anchored.iter().any(|&class| scan.segments.of_class(class as u32) == segment);
        let near: Vec<usize> = (self.fresh.iter().copied())
            .filter(|&fresh| {
                has_anchor(fresh.0)
                    || !thresholds::renew(scan, column, &self.excess, fresh, beta + margin)
            })
            .map(|(segment, _)| segment)
            .collect();
        self.list(scan, column, |segment, _| near.binary_search(&segment).is_ok());
        vectorized!(|simd| loop {
            let (mut kept, mut count) = (0, 0.0);
            for k in 0..self.candidates.len() {
                let Candidate { id: class, span, .. } = self.candidates[k].clone();
                let excess = &self.excess[span.clone()];
                let moments = moments(simd, excess, beta + margin);
                if moments.norm > problem.l1 || anchored.binary_search(&class).is_ok() {
                    self.candidates[kept] = Candidate { id: class, span, moments };
                    (kept, count) = (kept + 1, count + moments.count);
                } else {
                    let threshold =
                        thresholds::of_block(simd, excess, moments, beta + margin, problem.l1);
                    thresholds::lower(
                        scan,
                        column,
                        scan.segments.of_class(class as u32),
                        threshold,
                    );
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

    /// Stores the chosen blocks' entries that are positive at the margin.
    fn store(&mut self, scan: &Scan, column: &mut WorkingColumn, costs: &[f64]) {
        let (level, has_anchor) = (column.beta + column.margin, !column.anchor.is_empty());
        self.costs.clear();
        self.anchors.clear();
        self.candidates.sort_unstable_by_key(|block| block.id);
        for k in 0..self.candidates.len() {
            let Candidate { id, span, moments } = self.candidates[k].clone();
            let class = id as u32;
            if self.position_in_fresh(scan, class).is_none() {
                let block = &column.costs.blocks
                    [column.costs.blocks.partition_point(|old| old.class < class)];
                self.costs.push(
                    class,
                    column.costs.rows(block),
                    column.costs.values(block).iter().copied(),
                );
                self.anchors.extend(column.anchor.get(block.span()).unwrap_or_default());
            } else if is_worth_whole(scan, moments.count, span.len() as f64) {
                self.costs.push(class, Rows::From(span.start), costs[span.clone()].iter().copied());
                if has_anchor {
                    self.anchors.extend(self.anchor[span].iter_mut().map(std::mem::take));
                }
            } else {
                let excess = &mut self.excess[span.clone()];
                self.rows.clear();
                vectorized!(|simd| {
                    if self.anchored.binary_search(&id).is_ok() {
                        for (excess, &anchor) in excess.iter_mut().zip(&self.anchor[span.clone()]) {
                            *excess = if anchor > 0.0 { f64::INFINITY } else { *excess };
                        }
                    }
                    positions_above(simd, excess, -level, span.start, &mut self.rows);
                });
                self.costs.push(
                    class,
                    Rows::Listed(&self.rows),
                    self.rows.iter().map(|&row| costs[row as usize]),
                );
                if has_anchor {
                    self.anchors.extend(
                        self.rows.iter().map(|&row| std::mem::take(&mut self.anchor[row as usize])),
                    );
                }
                thresholds::lower(scan, column, scan.segments.of_class(class), level);
            }
        }
    }
}

/// Whether to store all of a block with `count` entries near: it is then read faster, and never
/// scanned again. While all such blocks are small in total, that is worth more zeros.
fn is_worth_whole(scan: &Scan, count: f64, size: f64) -> bool {
    const SMALL_TOTAL: f64 = 16e6;
    let is_small = 2.0 * size <= scan.room && size * scan.at.problem.b.len() as f64 <= SMALL_TOTAL;
    count >= size * if is_small { 0.15 } else { 0.5 }
}
