//! The semi-dual `max_β dual(α, β)`, computed exactly from a small share of the entries.

use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;

use super::drift::{Drift, Wake};
use super::held::{Held, Point};
use super::hessian::Jacobians;
use super::scan::{Scan, Scratch, Stale};
use super::segments::Segments;
use crate::Result;
use crate::certificate::Primal;
use crate::cost::TILE;
use crate::kernels::product::dot;
use crate::monitor::proceed;
use crate::parallel::{self, Spares};
use crate::plan::draft::{Draft, DraftTile};
use crate::problem::{Budget, Problem, TOO_DENSE};
use crate::report::Effort;

pub struct WorkingSet<'a> {
    problem: &'a Problem,
    budget: Budget<'a>,
    segments: Segments,
    columns: Vec<Held>,
    /// One for each tile of columns.
    jacobians: Vec<Jacobians>,
    drift: Drift,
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
    pub fn new(problem: &'a Problem, budget: Budget<'a>) -> Self {
        let segments = Segments::new(&problem.classes);
        let held = |column: usize| {
            // A segment that the column may not draw on never wakes, and the others already have.
            let is_closed = segments
                .all
                .iter()
                .map(|segment| segment.among(problem.open_classes(column)).is_empty());
            Held::new(
                column,
                is_closed.map(|closed| if closed { Wake::NEVER } else { Wake::ALREADY }).collect(),
            )
        };
        Self {
            problem,
            budget,
            columns: (0..problem.b.len()).map(held).collect(),
            jacobians: (0..problem.cost.tiles()).map(|_| Jacobians::default()).collect(),
            drift: Drift::default(),
            segments,
            spares: Spares::default(),
        }
    }

    /// About how many entries one pass over the held ones amounts to.
    pub fn entries(&self) -> usize {
        self.columns.iter().map(|held| held.costs.values.len() + 16 * held.costs.blocks.len()).sum()
    }

    pub fn beta(&self) -> Vec<f64> {
        self.columns.iter().map(|held| held.beta).collect()
    }

    /// The semi-dual over every block, or an upper bound on it if that is below `floor`.
    ///
    /// Whatever must be scanned is held with at most the given margin.
    pub fn evaluate(
        &mut self,
        at: Point,
        floor: f64,
        margin: f64,
        effort: &mut Effort,
    ) -> Result<Value> {
        let work = 4 * self.entries();
        let mut computed = self.columns.iter().map(|held| held.costs.blocks.len() as u64).sum();
        each_tile(&mut self.columns, work, self.budget, |tile| {
            let mut buffer = Vec::new();
            tile.iter_mut().for_each(|held| held.solve(at, &mut buffer));
            Ok(())
        })?;
        // Leaving entries out can only raise the value, so a poor step fails without a scan.
        if work == 0 || self.value(at).dual >= floor {
            computed += self.scan(at, margin)?;
        }
        effort.count_evaluation(computed, self.problem.blocks());
        Ok(self.value(at))
    }

    pub fn value(&self, at: Point) -> Value {
        let beta = self.beta();
        let conjugate = self.columns.iter().map(|held| held.squares).sum::<f64>() / (2.0 * at.l2());
        let size = |potentials: &[f64], masses: &[f64]| -> f64 {
            potentials.iter().zip(masses).map(|(p, m)| p.abs() * m).sum()
        };
        let (a, b) = (&self.problem.a, &self.problem.b);
        Value {
            dual: dot(at.alpha, a) + dot(&beta, b) - conjugate,
            conjugate,
            noise: 1e-14 * (size(at.alpha, a) + size(&beta, b) + conjugate),
        }
    }

    /// Checks the bounds, and scans where they fail. Returns the number of blocks computed.
    fn scan(&mut self, at: Point, margin: f64) -> Result<u64> {
        let wakes = self.columns.iter_mut().flat_map(|held| &mut held.wakes);
        self.drift.advance(at.alpha, &self.segments, self.problem.l1, wakes);
        let (budget, n) = (self.budget, self.columns.len() as u64);
        // An entry takes up to 26 bytes with its row, its anchor and its Jacobian.
        let room = (budget.memory / n)
            .saturating_sub(Held::new(0, self.columns[0].wakes.clone()).bytes())
            as f64
            / 32.0;
        let scan = Scan { at, segments: &self.segments, drift: &self.drift, margin, room };
        // A first β may rest on lower bounds, so what was dismissed by it is checked once more.
        let passes = if self.columns[0].beta.is_finite() { 1 } else { 2 };
        let mut computed = 0;
        for _ in 0..passes {
            computed += refresh(&scan, &mut self.columns, budget, &self.spares)?;
        }
        if computed > 0 {
            self.drift.keep();
        }
        Ok(computed)
    }

    /// The plan's row sums and the Hessian's diagonal at the point last evaluated.
    pub fn linearise(&mut self, at: Point) -> Result<(Vec<f64>, Vec<f64>)> {
        let (m, work, monitor) = (at.alpha.len(), 4 * self.entries(), self.budget.monitor);
        let mut row_sums = parallel::accumulate(
            &mut self.jacobians,
            2 * m + self.problem.classes.count(),
            work,
            |index, jacobians, sums| {
                let ((row_sums, diagonal), mut buffer) = (sums.split_at_mut(m), Vec::new());
                let tile = &self.columns[index * TILE..self.columns.len().min((index + 1) * TILE)];
                jacobians.clear(tile.iter().map(Held::active_room).sum());
                for held in tile.iter().take_while(|_| !monitor.interrupted()) {
                    held.linearise(at, jacobians, row_sums, diagonal, &mut buffer);
                }
            },
        );
        proceed(monitor)?;
        let diagonal = row_sums.split_off(m);
        Ok((row_sums, diagonal))
    }

    /// `H v`, at the point last linearised.
    pub fn multiply(&mut self, v: &[f64]) -> Result<Vec<f64>> {
        proceed(self.budget.monitor)?;
        let work = self.jacobians.iter().map(Jacobians::entries).sum();
        Ok(parallel::accumulate(&mut self.jacobians, v.len(), work, |_, tile, out| {
            tile.multiply(v, out)
        }))
    }

    /// Makes the plan at the point last evaluated the anchor, and returns its primal value.
    pub fn move_anchor(&mut self, at: Point) -> Primal {
        let grain = parallel::grain(self.jacobians.len(), self.entries());
        let tiles = self.columns.par_chunks_mut(TILE).with_min_len(grain).map(|tile| {
            let (mut primal, mut buffer) = (Primal::default(), Vec::new());
            tile.iter_mut().for_each(|held| held.move_anchor(at, &mut primal, &mut buffer));
            primal
        });
        tiles.collect::<Vec<_>>().into_iter().sum()
    }

    /// The anchor if there is one, and otherwise the plan at the point last evaluated.
    pub fn into_plan(self, at: Point) -> Result<Draft> {
        let grain = parallel::grain(self.jacobians.len(), self.entries());
        drop((self.jacobians, self.spares));
        let tiles = self.columns.into_par_iter().chunks(TILE).with_min_len(grain).map(|tile| {
            proceed(self.budget.monitor)?;
            let (mut draft, mut buffer) = (DraftTile::default(), Vec::new());
            draft.weights.values.reserve(tile.iter().map(Held::active_room).sum());
            tile.into_iter().for_each(|held| held.finish(at, &mut draft, &mut buffer));
            Ok(draft)
        });
        Ok(Draft::new(tiles.collect::<Result<_>>()?))
    }
}

/// Scans the columns whose bounds have failed. Returns the number of blocks looked at.
fn refresh(
    scan: &Scan,
    columns: &mut [Held],
    budget: Budget,
    spares: &Spares<Scratch>,
) -> Result<u64> {
    let (cost, segments) = (&scan.at.problem.cost, &scan.segments.all);
    let bytes = AtomicU64::new(columns.iter().map(Held::bytes).sum());
    let grain = parallel::grain(columns.len(), columns.len() * segments.len());
    let mut stale: Vec<_> =
        columns.par_iter_mut().with_min_len(grain).filter_map(|held| scan.check(held)).collect();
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
        let size = |tile: &[Stale]| tile.iter().map(|stale| stale.held.bytes()).sum::<u64>();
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
fn each_tile<T: Send>(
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
