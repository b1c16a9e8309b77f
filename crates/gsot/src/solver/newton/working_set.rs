//! The semi-dual `max_β dual(α, β)`, computed exactly from a small share of the entries.

use rayon::prelude::*;

use super::hessian::Jacobians;
use super::memo::Memo;
use super::refresh::{Scratch, each_tile, refresh_stale};
use super::restless;
use super::scan::Scan;
use super::segments::Segments;
use super::shortlists::ROWS_A_LISTED;
use super::snapshots::{Snapshots, Threshold};
use super::working_column::{DualPoint, WorkingColumn};
use crate::geometry::kernels::product::dot;
use crate::geometry::tile::TILE;
use crate::solver::budget::Budget;
use crate::solver::certificate::Primal;
use crate::solver::plan::tiles::{TileBuilder, TiledPlan};
use crate::solver::problem::Problem;
use crate::solver::report::Effort;
use crate::solver::slack::{Unmatched, add_curvature};
use crate::support::parallel::{self, Spares};
use crate::support::{Result, proceed};

pub struct WorkingSet<'a> {
    problem: &'a Problem,
    budget: Budget<'a>,
    segments: Segments,
    columns: Vec<WorkingColumn>,
    /// One for each tile of columns.
    jacobians: Vec<Jacobians>,
    /// Of the rows' slack; empty unless the problem is partial.
    slack_curvatures: Vec<f64>,
    is_anchored: bool,
    keeps_memos: bool,
    usual_nonzeros: f64,
    snapshots: Snapshots,
    spares: Spares<Scratch>,
}

/// The semi-dual at one point.
#[derive(Clone, Copy, Debug)]
pub struct Value {
    pub dual: f64,
    pub conjugate: f64,
    /// How far rounding may have moved `dual`.
    pub noise: f64,
}

impl<'a> WorkingSet<'a> {
    pub fn new(problem: &'a Problem, usual_nonzeros: f64, budget: Budget<'a>) -> Self {
        let segments = Segments::new(&problem.classes);
        let empty = |column: usize| {
            // A segment that the column may not draw on is never scanned, and the others are at once.
            let is_closed = segments
                .all
                .iter()
                .map(|segment| segment.among(problem.open_classes(column)).is_empty());
            WorkingColumn::new(
                column,
                is_closed
                    .map(|closed| if closed { Threshold::NEVER } else { Threshold::ALREADY })
                    .collect(),
            )
        };
        let memos = Memo::bytes(problem, budget);
        Self {
            problem,
            budget: Budget { memory: budget.memory - memos.unwrap_or(0), ..budget },
            columns: (0..problem.b.len()).map(empty).collect(),
            jacobians: (0..problem.cost.tiles()).map(|_| Jacobians::default()).collect(),
            slack_curvatures: Vec::new(),
            is_anchored: false,
            keeps_memos: memos.is_some(),
            usual_nonzeros,
            snapshots: Snapshots::default(),
            segments,
            spares: Spares::default(),
        }
    }

    /// About how many entries one pass over the stored ones amounts to.
    pub fn entries(&self) -> usize {
        self.columns
            .iter()
            .map(|column| column.costs.values.len() + 16 * column.costs.blocks.len())
            .sum()
    }

    pub fn beta(&self) -> Vec<f64> {
        self.columns.iter().map(|column| column.beta).collect()
    }

    /// The semi-dual over every block, or an upper bound on it if that is below `floor`.
    ///
    /// Whatever must be scanned is stored with at most the given margin.
    pub fn evaluate(
        &mut self,
        at: DualPoint,
        floor: f64,
        margin: f64,
        effort: &mut Effort,
    ) -> Result<Value> {
        let work = 4 * self.entries();
        let mut computed = self.columns.iter().map(|column| column.costs.blocks.len() as u64).sum();
        each_tile(&mut self.columns, work, self.budget, |tile| {
            let mut buffer = Vec::new();
            for position in 0..tile.len() {
                WorkingColumn::prefetch_after(tile, position);
                tile[position].solve(at, &mut buffer);
            }
            Ok(())
        })?;
        // Leaving entries out can only raise the value, so a poor step fails without a scan.
        if work == 0 || self.value(at).dual >= floor {
            computed += self.scan(at, margin)?;
        }
        effort.count_evaluation(computed, self.problem.blocks());
        Ok(self.value(at))
    }

    pub fn value(&self, at: DualPoint) -> Value {
        let beta = self.beta();
        let conjugate =
            self.columns.iter().map(|column| column.squares).sum::<f64>() / (2.0 * at.l2());
        let size = |potentials: &[f64], masses: &[f64]| -> f64 {
            potentials.iter().zip(masses).map(|(p, m)| p.abs() * m).sum()
        };
        let (a, b) = (&self.problem.a, &self.problem.b);
        let unmatched = self.problem.partial.as_ref().map(|[rows, _]| rows.at(at.alpha, a).value);
        Value {
            dual: dot(at.alpha, a) + dot(&beta, b) - conjugate - unmatched.unwrap_or(0.0),
            conjugate,
            noise: 1e-14 * (size(at.alpha, a) + size(&beta, b) + conjugate),
        }
    }

    /// Checks the bounds, and scans where they fail. Returns the number of blocks computed.
    fn scan(&mut self, at: DualPoint, margin: f64) -> Result<u64> {
        let is_first = !self.columns[0].beta.is_finite();
        let searches = self.problem.is_arranged
            && ROWS_A_LISTED * self.usual_nonzeros <= at.alpha.len() as f64;
        let restless = match searches && !is_first {
            true => restless::follow(
                at,
                &self.segments,
                &self.snapshots,
                &mut self.columns,
                self.usual_nonzeros,
            ),
            false => Vec::new(),
        };
        let thresholds = self.columns.iter_mut().flat_map(|column| &mut column.thresholds);
        self.snapshots.advance(at.alpha, &restless, &self.segments, self.problem.l1, thresholds);
        let (budget, n) = (self.budget, self.columns.len() as u64);
        // An entry takes up to 26 bytes with its row, its anchor and its Jacobian.
        let room = (budget.memory / n)
            .saturating_sub(WorkingColumn::new(0, self.columns[0].thresholds.clone()).bytes())
            as f64
            / 32.0;
        let Self { usual_nonzeros, keeps_memos, .. } = *self;
        let (segments, snapshots) = (&self.segments, &self.snapshots);
        let scan =
            Scan { at, segments, snapshots, margin, room, usual_nonzeros, keeps_memos, searches };
        // A first β may rest on lower bounds, so what was dismissed by it is checked once more.
        let passes = if is_first { 2 } else { 1 };
        let mut computed = 0;
        for _ in 0..passes {
            computed += refresh_stale(&scan, &mut self.columns, budget, &self.spares)?;
        }
        if computed > 0 {
            self.snapshots.keep();
        }
        Ok(computed)
    }

    /// The plan's row sums, with any slack, and the Hessian's diagonal at the point last evaluated.
    pub fn linearise(&mut self, at: DualPoint) -> Result<(Vec<f64>, Vec<f64>)> {
        let (m, work, monitor) = (at.alpha.len(), self.entries(), self.budget.monitor);
        let mut row_sums = parallel::accumulate(
            &mut self.jacobians,
            2 * m + self.problem.classes.count(),
            work,
            |index, jacobians, sums| {
                let ((row_sums, diagonal), mut buffer) = (sums.split_at_mut(m), Default::default());
                let tile = &self.columns[index * TILE..self.columns.len().min((index + 1) * TILE)];
                jacobians.clear(tile.iter().map(WorkingColumn::active_room).sum());
                for column in tile.iter().take_while(|_| !monitor.interrupted()) {
                    WorkingColumn::prefetch_after(&self.columns, column.index);
                    column.linearise(at, jacobians, row_sums, diagonal, &mut buffer);
                }
            },
        );
        proceed(monitor)?;
        let mut diagonal = row_sums.split_off(m);
        if let Some([rows, _]) = &self.problem.partial {
            let Unmatched { amounts, curvatures, .. } = rows.at(at.alpha, &self.problem.a);
            row_sums.iter_mut().zip(amounts).for_each(|(sum, amount)| *sum += amount);
            let total: f64 = curvatures.iter().sum();
            let of_classes = self.problem.classes.iter().map(|rows| curvatures[rows].iter().sum());
            for (entry, weight) in
                diagonal.iter_mut().zip(curvatures.iter().copied().chain(of_classes))
            {
                *entry += weight * (1.0 - weight / total);
            }
            self.slack_curvatures = curvatures;
        }
        Ok((row_sums, diagonal))
    }

    /// `H v`, at the point last linearised.
    pub fn multiply(&mut self, v: &[f64]) -> Result<Vec<f64>> {
        proceed(self.budget.monitor)?;
        let work = self.jacobians.iter().map(Jacobians::entries).sum();
        let mut product =
            parallel::accumulate(&mut self.jacobians, v.len(), work, |_, tile, out| {
                tile.multiply(v, out)
            });
        if !self.slack_curvatures.is_empty() {
            add_curvature(&self.slack_curvatures, v, &mut product);
        }
        Ok(product)
    }

    /// Makes the plan at the point last evaluated the anchor, and returns its primal value.
    pub fn move_anchor(&mut self, at: DualPoint) -> Primal {
        self.is_anchored = true;
        let grain = parallel::grain(self.jacobians.len(), self.entries());
        let tiles = self.columns.par_chunks_mut(TILE).with_min_len(grain).map(|tile| {
            let (mut primal, mut buffer) = (Primal::default(), Vec::new());
            tile.iter_mut().for_each(|column| column.move_anchor(at, &mut primal, &mut buffer));
            primal
        });
        tiles.collect::<Vec<_>>().into_iter().sum()
    }

    pub fn is_anchored(&self) -> bool {
        self.is_anchored
    }

    /// The anchor's row sums and column sums.
    pub fn anchor_sums(&self) -> [Vec<f64>; 2] {
        let mut row_sums = vec![0.0; self.problem.a.len()];
        let column_sums =
            self.columns.iter().map(|column| column.add_anchor(&mut row_sums)).collect();
        [row_sums, column_sums]
    }

    /// The anchor if there is one, and otherwise the plan at the point last evaluated.
    pub fn into_plan(self, at: DualPoint) -> Result<TiledPlan> {
        let grain = parallel::grain(self.jacobians.len(), self.entries());
        drop((self.jacobians, self.spares));
        let tiles = self.columns.into_par_iter().chunks(TILE).with_min_len(grain).map(|tile| {
            proceed(self.budget.monitor)?;
            let (mut builder, mut buffer) = (TileBuilder::default(), Vec::new());
            builder.weights.values.reserve(tile.iter().map(WorkingColumn::active_room).sum());
            tile.into_iter()
                .for_each(|column| column.finish(at, self.is_anchored, &mut builder, &mut buffer));
            Ok(builder)
        });
        Ok(TiledPlan::new(tiles.collect::<Result<_>>()?))
    }
}
