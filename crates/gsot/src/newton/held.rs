//! The entries held for one tile of columns, and the semi-dual restricted to them.

use super::hessian::Jacobians;
use crate::blocks::{Block, Blocks};
use crate::certificate::Primal;
use crate::column::{self, Candidate, Equation};
use crate::cost::TILE;
use crate::kernels::block::positive;
use crate::kernels::vectorized;
use crate::plan::draft::DraftTile;
use crate::problem::Problem;

/// Where the semi-dual is evaluated.
#[derive(Clone, Copy)]
pub struct Point<'a> {
    pub problem: &'a Problem,
    pub alpha: &'a [f64],
    /// The weight `e` of the term `e/2 |T − anchor|²`, which acts as `C − e · anchor` and `l2 + e`.
    pub proximity: f64,
    /// The relative error allowed in a column's mass.
    pub precision: f64,
}

impl Point<'_> {
    pub fn l2(&self) -> f64 {
        self.problem.l2 + self.proximity
    }

    pub fn equation(&self, column: usize) -> Equation {
        let load = self.l2() * self.problem.b[column];
        Equation { l1: self.problem.l1, load, precision: self.precision }
    }
}

#[derive(Default)]
pub struct Held {
    /// The first column's position in the problem.
    pub first: usize,
    pub costs: Blocks<f64>,
    /// The anchor's weight beside each cost, or empty while there is no anchor.
    pub anchor: Vec<f64>,
    pub beta: Vec<f64>,
    /// The margin that each column was last scanned with.
    pub margins: Vec<f64>,
    /// For each column and segment, the highest `β` plus drift at which nothing unheld matters.
    pub wakes: Vec<f64>,
    /// Each column's active blocks, named by their positions among its held ones.
    active: Vec<Vec<Candidate>>,
    /// `Σ max(z − l1, 0)²` for each column.
    squares: Vec<f64>,
    pub jacobians: Jacobians,
}

impl Held {
    pub fn new(tile: usize, problem: &Problem, segments: usize) -> Self {
        let first = tile * TILE;
        let columns = TILE.min(problem.b.len() - first);
        let mut costs = Blocks::default();
        (0..columns).for_each(|_| costs.end_column());
        Self {
            first,
            costs,
            beta: vec![f64::INFINITY; columns],
            margins: vec![f64::INFINITY; columns],
            wakes: vec![f64::NEG_INFINITY; columns * segments],
            active: vec![Vec::new(); columns],
            squares: vec![0.0; columns],
            ..Self::default()
        }
    }

    /// With room for the Jacobians and what describes the active blocks.
    pub fn bytes(&self) -> u64 {
        let own = self.costs.bytes() * 3 / 2 + 8 * (self.anchor.len() + self.wakes.len());
        (own + 64 * self.costs.blocks.len()) as u64
    }

    /// `Σ max(z − l1, 0)²` over the tile.
    pub fn squares(&self) -> f64 {
        self.squares.iter().sum()
    }

    /// Writes `α − c + e · anchor` for one block.
    #[inline(always)]
    pub fn excess(&self, block: &Block, at: Point, out: &mut [f64]) {
        self.costs.rows(block).subtract(at.alpha, self.costs.values(block), out);
        if at.proximity > 0.0 && !self.anchor.is_empty() {
            for (excess, anchor) in out.iter_mut().zip(&self.anchor[block.span()]) {
                *excess += at.proximity * anchor;
            }
        }
    }

    /// Solves the `β` of each column in `mask` on its held entries.
    pub fn solve(&mut self, at: Point, mask: u64) {
        let (mut excess, mut blocks) = (Vec::new(), Vec::new());
        for column in (0..self.beta.len()).filter(|column| mask >> column & 1 == 1) {
            let held = self.costs.column(column);
            let Some(last) = held.last() else { continue };
            let start = held[0].span().start;
            excess.resize(excess.len().max(last.span().end - start), 0.0);
            blocks.clear();
            vectorized!(|_simd| for (position, block) in held.iter().enumerate() {
                let span = block.span().start - start..block.span().end - start;
                self.excess(block, at, &mut excess[span.clone()]);
                blocks.push(Candidate::new(position, span));
            });
            let beta = at.equation(self.first + column).solve(&excess, &mut blocks, self.beta[column]);
            self.record(column, beta, &blocks, at.problem.l1);
        }
    }

    fn record(&mut self, column: usize, beta: f64, active: &[Candidate], l1: f64) {
        self.beta[column] = beta;
        self.squares[column] = active.iter().map(|block| (block.moments.norm - l1).powi(2)).sum();
        self.active[column].clear();
        self.active[column].extend_from_slice(active);
    }

    /// The factor that turns `shrinkage · f` into weights that sum to the column's mass exactly.
    fn normaliser(&self, column: usize, problem: &Problem) -> f64 {
        problem.b[self.first + column] / column::load(&self.active[column], problem.l1)
    }

    /// Writes `f` for one active block.
    #[inline(always)]
    fn positive_part(&self, column: usize, block: &Block, at: Point, f: &mut Vec<f64>) {
        f.resize(block.span().len(), 0.0);
        self.excess(block, at, f);
        let beta = self.beta[column];
        f.iter_mut().for_each(|f| *f = positive(*f + beta));
    }

    /// Adds the plan's row sums and the Hessian's diagonal, and keeps the Jacobians.
    pub fn linearise(&mut self, at: Point, row_sums: &mut [f64], diagonal: &mut [f64]) {
        let (l1, mut f) = (at.problem.l1, Vec::new());
        let mut jacobians = std::mem::take(&mut self.jacobians);
        jacobians.clear();
        for (column, active) in self.active.iter().enumerate() {
            let normaliser = self.normaliser(column, at.problem);
            vectorized!(|_simd| {
                for candidate in active {
                    let block = &self.costs.column(column)[candidate.id];
                    self.positive_part(column, block, at, &mut f);
                    let (rows, factor) = (self.costs.rows(block), normaliser * candidate.shrinkage(l1));
                    jacobians.push(block.class, rows, &f, candidate, l1, at.l2());
                    rows.add(&f, row_sums, |f| factor * f);
                }
                jacobians.end_column(diagonal);
            });
        }
        self.jacobians = jacobians;
    }

    /// Makes the plan at `at` the anchor, and returns its primal value.
    pub fn move_anchor(&mut self, at: Point) -> Primal {
        let mut anchor = vec![0.0; self.costs.values.len()];
        let mut primal = Primal::default();
        for column in 0..self.beta.len() {
            self.each_block_of_plan(column, at, |block, weights| {
                anchor[block.span()].copy_from_slice(weights);
                primal.add_block(weights, self.costs.values(block));
            });
        }
        self.anchor = anchor;
        primal
    }

    fn each_block_of_plan(&self, column: usize, at: Point, mut each: impl FnMut(&Block, &[f64])) {
        let (normaliser, mut weights) = (self.normaliser(column, at.problem), Vec::new());
        for candidate in &self.active[column] {
            let block = &self.costs.column(column)[candidate.id];
            let factor = normaliser * candidate.shrinkage(at.problem.l1);
            vectorized!(|_simd| {
                self.positive_part(column, block, at, &mut weights);
                weights.iter_mut().for_each(|weight| *weight *= factor);
            });
            each(block, &weights);
        }
    }

    /// The anchor if there is one, and otherwise the plan at `at`.
    pub fn into_plan(mut self, at: Point) -> DraftTile {
        self.jacobians = Jacobians::default();
        let mut draft = DraftTile::default();
        let active = self.active.iter().flatten().map(|block| (1.5 * block.moments.count) as usize);
        draft.weights.values.reserve(active.sum::<usize>().min(self.costs.values.len()));
        for column in 0..self.beta.len() {
            let mut push = |block: &Block, weights: &[f64]| {
                draft.push(block.class, self.costs.rows(block), weights, self.costs.values(block));
            };
            if self.anchor.is_empty() {
                self.each_block_of_plan(column, at, push);
            } else {
                self.costs.column(column).iter().for_each(|block| push(block, &self.anchor[block.span()]));
            }
            draft.weights.end_column();
        }
        draft
    }
}
