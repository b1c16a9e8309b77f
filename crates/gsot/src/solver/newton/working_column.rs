//! The entries stored for one column, and its part of the semi-dual on them.

use super::hessian::Jacobians;
use super::memo::Memo;
use super::snapshots::Threshold;
use crate::solver::certificate::Primal;
use crate::solver::column::{self, Candidate, Equation};
use crate::solver::kernels::block::positive;
use crate::solver::kernels::rows::Rows;
use crate::solver::plan::blocks::{Block, Blocks};
use crate::solver::plan::tiles::TileBuilder;
use crate::solver::problem::Problem;
use crate::support::memory::{grown, prefetch, refill, room};
use crate::support::vectorized;

/// Where the semi-dual is evaluated.
#[derive(Clone, Copy)]
pub struct DualPoint<'a> {
    pub problem: &'a Problem,
    pub alpha: &'a [f64],
    /// The weight `e` of the term `e/2 |T − anchor|²`, which acts as `C − e · anchor` and `l2 + e`.
    pub proximity: f64,
    /// The relative error allowed in a column's mass.
    pub precision: f64,
}

impl<'a> DualPoint<'a> {
    pub fn at(self, alpha: &'a [f64]) -> Self {
        Self { alpha, ..self }
    }

    pub fn l2(&self) -> f64 {
        self.problem.l2 + self.proximity
    }

    pub fn equation(&self, column: usize) -> Equation {
        let load = self.l2() * self.problem.b[column];
        Equation {
            l1: self.problem.l1,
            load,
            precision: self.precision,
            cap: self.problem.cap(column),
        }
    }
}

pub struct WorkingColumn {
    pub index: usize,
    pub costs: Blocks<f64>,
    /// The anchor's weight beside each cost, or empty while there is no anchor.
    pub anchor: Vec<f64>,
    /// Infinite until the first scan.
    pub beta: f64,
    /// The margin that the column was last scanned with.
    pub margin: f64,
    /// One for each segment.
    pub thresholds: Vec<Threshold>,
    pub memo: Memo,
    /// The active blocks, named by their positions in `costs`.
    active: Vec<Candidate>,
    /// `Σ max(z − l1, 0)²`
    pub squares: f64,
}

impl WorkingColumn {
    pub fn new(index: usize, thresholds: Vec<Threshold>) -> Self {
        let (costs, anchor, memo, active) = Default::default();
        Self {
            index,
            costs,
            anchor,
            beta: f64::INFINITY,
            margin: f64::INFINITY,
            thresholds,
            memo,
            active,
            squares: 0.0,
        }
    }

    /// With room for the Jacobians and what describes the active blocks.
    pub fn bytes(&self) -> u64 {
        let of_entries =
            self.costs.bytes() * 3 / 2 + room(&self.anchor) + size_of_val(&self.thresholds[..]);
        (of_entries + 64 * self.costs.blocks.len() + size_of::<Self>()) as u64
    }

    /// Copies the entries, so that their buffers can serve the next column.
    pub fn refill(&mut self, costs: &Blocks<f64>, anchor: &[f64]) {
        self.costs.refill(costs);
        if !self.anchor.is_empty() {
            refill(&mut self.anchor, anchor);
        }
    }

    /// Fetches the entries of a column that will soon follow this position, as each lies apart.
    #[inline(always)]
    pub fn prefetch_after(columns: &[Self], position: usize) {
        const AHEAD: usize = 2;
        if let Some(column) = columns.get(position + AHEAD) {
            column.costs.prefetch();
            prefetch(&column.active);
        }
    }

    pub fn stores(&self, class: usize, row: usize) -> bool {
        let block = self.costs.blocks.iter().find(|block| block.class as usize == class);
        block.is_some_and(|block| match self.costs.rows(block) {
            Rows::From(_) => true,
            Rows::Listed(rows) => rows.binary_search(&(row as u32)).is_ok(),
        })
    }

    /// `None` before the first scan.
    pub fn nonzeros(&self) -> Option<f64> {
        self.beta.is_finite().then(|| self.active.iter().map(|block| block.moments.count).sum())
    }

    /// The most values that the active blocks can take up, with the zeros that are worth keeping.
    pub fn active_room(&self) -> usize {
        self.active.iter().map(|block| block.span.len().min(8 * block.moments.count as usize)).sum()
    }

    /// Writes `α − c + e · anchor` for one block.
    #[inline(always)]
    pub fn excess(&self, block: &Block, at: DualPoint, out: &mut [f64]) {
        self.costs.rows(block).subtract(at.alpha, self.costs.values(block), out);
        if at.proximity > 0.0 && !self.anchor.is_empty() {
            for (excess, anchor) in out.iter_mut().zip(&self.anchor[block.span()]) {
                *excess += at.proximity * anchor;
            }
        }
    }

    /// Solves `β` on the stored entries.
    pub fn solve(&mut self, at: DualPoint, excess: &mut Vec<f64>) {
        if self.costs.blocks.is_empty() {
            return;
        }
        let excess = grown(excess, self.costs.values.len());
        let mut active = std::mem::take(&mut self.active);
        active.clear();
        vectorized!(|_simd| for (position, block) in self.costs.blocks.iter().enumerate() {
            self.excess(block, at, &mut excess[block.span()]);
            active.push(Candidate::new(position, block.span()));
        });
        self.beta = at.equation(self.index).solve(excess, &mut active, self.beta);
        self.squares =
            active.iter().map(|block| (block.moments.norm - at.problem.l1).powi(2)).sum();
        self.active = active;
    }

    /// Whether the column of a partial problem gets less than its mass.
    #[inline(always)]
    fn is_short(&self, at: DualPoint) -> bool {
        self.beta >= at.problem.cap(self.index)
    }

    /// Passes on each active block with its excess, and the factor that turns its `f` into weights.
    /// The factors are scaled so that a full column has its mass exactly.
    #[inline(always)]
    fn each_active(
        &self,
        at: DualPoint,
        buffer: &mut Vec<f64>,
        mut each: impl FnMut(&Block, &Candidate, &mut [f64], f64),
    ) {
        let l1 = at.problem.l1;
        let normaliser = match self.is_short(at) {
            true => 1.0 / at.l2(),
            false => at.problem.b[self.index] / column::load(&self.active, l1),
        };
        for candidate in &self.active {
            let block = &self.costs.blocks[candidate.id];
            let f = grown(buffer, block.span().len());
            self.excess(block, at, f);
            each(block, candidate, f, normaliser * candidate.shrinkage(l1));
        }
    }

    /// Adds the column to the plan's row sums, the Jacobians and the Hessian's diagonal.
    pub fn linearise(
        &self,
        at: DualPoint,
        jacobians: &mut Jacobians,
        row_sums: &mut [f64],
        diagonal: &mut [f64],
        (buffer, listed): &mut (Vec<f64>, Vec<u32>),
    ) {
        vectorized!(|_simd| {
            self.each_active(
                at,
                buffer,
                #[inline(always)]
                |block, candidate, f, factor| {
                    let rows = self.costs.rows(block);
                    let is_dense = f.len() >= 8 && 8.0 * candidate.moments.count >= f.len() as f64;
                    let (rows, f) = if is_dense && matches!(rows, Rows::From(_)) {
                        f.iter_mut().for_each(|excess| *excess = positive(*excess + self.beta));
                        (rows, f)
                    } else {
                        rows.positives(f, self.beta, listed)
                    };
                    jacobians.push(block.class, rows, f, candidate, at.problem.l1, at.l2());
                    rows.add(f, row_sums, |f| factor * f);
                },
            );
            jacobians.end_column(diagonal, at.alpha.len(), self.is_short(at));
        });
    }

    fn each_block_of_plan(
        &self,
        at: DualPoint,
        buffer: &mut Vec<f64>,
        mut each: impl FnMut(&Block, &[f64]),
    ) {
        vectorized!(|_simd| self.each_active(
            at,
            buffer,
            #[inline(always)]
            |block, _, f, factor| {
                f.iter_mut().for_each(|excess| *excess = factor * positive(*excess + self.beta));
                each(block, f);
            }
        ));
    }

    /// Makes the plan at `at` the anchor, and adds its value to `primal`.
    pub fn move_anchor(&mut self, at: DualPoint, primal: &mut Primal, buffer: &mut Vec<f64>) {
        let mut anchor = vec![0.0; self.costs.values.len()];
        self.each_block_of_plan(at, buffer, |block, weights| {
            anchor[block.span()].copy_from_slice(weights);
            primal.add_block(weights, self.costs.values(block));
        });
        self.anchor = anchor;
    }

    /// Adds the anchor to the row sums, and returns its total.
    pub fn add_anchor(&self, row_sums: &mut [f64]) -> f64 {
        for block in &self.costs.blocks {
            let weights = self.anchor.get(block.span()).unwrap_or_default();
            self.costs.rows(block).add(weights, row_sums, |weight| weight);
        }
        self.anchor.iter().sum()
    }

    /// Adds the anchor to the tile, or the plan at `at`.
    pub fn finish(
        self,
        at: DualPoint,
        is_anchored: bool,
        builder: &mut TileBuilder,
        buffer: &mut Vec<f64>,
    ) {
        let mut push = |block: &Block, weights: &[f64]| {
            builder.push(block.class, self.costs.rows(block), weights, self.costs.values(block));
        };
        if !is_anchored {
            self.each_block_of_plan(at, buffer, push);
        } else if !self.anchor.is_empty() {
            self.costs.blocks.iter().for_each(|block| push(block, &self.anchor[block.span()]));
        }
        builder.weights.end_column();
    }
}
