//! The semi-dual `max_β dual(α, β)`, computed exactly from a small share of the entries.

use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;

use super::held::{Held, Point};
use super::scan::{Scan, Scratch};
use super::segments::{Segment, segments};
use crate::Result;
use crate::certificate::Primal;
use crate::kernels::product::dot;
use crate::monitor::proceed;
use crate::parallel::{self, Spares};
use crate::plan::draft::Draft;
use crate::problem::{Budget, Problem, TOO_DENSE};
use crate::report::Effort;

pub struct WorkingSet<'a> {
    problem: &'a Problem,
    budget: Budget<'a>,
    segments: Vec<Segment>,
    segment_of_class: Vec<usize>,
    tiles: Vec<Held>,
    /// `α` when the bounds were last checked.
    checked: Vec<f64>,
    drift: Vec<f64>,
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
    pub fn new(problem: &'a Problem, alpha: &[f64], budget: Budget<'a>) -> Self {
        let segments = segments(&problem.classes);
        Self {
            problem,
            budget,
            segment_of_class: (segments.iter().enumerate()).flat_map(|(s, segment)| segment.classes.clone().map(move |_| s)).collect(),
            tiles: (0..problem.cost.tiles()).map(|tile| Held::new(tile, problem, segments.len())).collect(),
            checked: alpha.to_vec(),
            drift: vec![0.0; segments.len()],
            segments,
            spares: Spares::default(),
        }
    }

    pub fn entries(&self) -> usize {
        self.tiles.iter().map(|held| held.costs.values.len() + 16 * held.costs.blocks.len()).sum()
    }

    pub fn beta(&self) -> Vec<f64> {
        self.tiles.iter().flat_map(|held| &held.beta).copied().collect()
    }

    /// The semi-dual over every block, or an upper bound on it if that is below `floor`.
    ///
    /// Whatever must be scanned is held with at most the given margin.
    pub fn evaluate(&mut self, at: Point, floor: f64, margin: f64, effort: &mut Effort) -> Result<Value> {
        let (monitor, work) = (self.budget.monitor, 4 * self.entries());
        let mut computed = self.tiles.iter().map(|held| held.costs.blocks.len() as u64).sum();
        parallel::try_each(&mut self.tiles, work, |_, held| proceed(monitor).map(|()| held.solve(at, u64::MAX)))?;
        // Leaving entries out can only raise the value, so a poor step fails without a scan.
        if work == 0 || self.value(at).dual >= floor {
            computed += self.scan(at, margin)?;
        }
        effort.count_evaluation(computed, self.problem.blocks());
        Ok(self.value(at))
    }

    pub fn value(&self, at: Point) -> Value {
        let beta = self.beta();
        let conjugate = self.tiles.iter().map(Held::squares).sum::<f64>() / (2.0 * at.l2());
        let size = |potentials: &[f64], masses: &[f64]| -> f64 { potentials.iter().zip(masses).map(|(p, m)| p.abs() * m).sum() };
        let (a, b) = (&self.problem.a, &self.problem.b);
        Value {
            dual: dot(at.alpha, a) + dot(&beta, b) - conjugate,
            conjugate,
            noise: 1e-14 * (size(at.alpha, a) + size(&beta, b) + conjugate),
        }
    }

    /// Checks the bounds, and scans where they fail. Returns the number of blocks computed.
    fn scan(&mut self, at: Point, margin: f64) -> Result<u64> {
        for (segment, drift) in self.segments.iter().zip(&mut self.drift) {
            let rises = segment.rows.clone().map(|row| at.alpha[row] - self.checked[row]);
            *drift += rises.fold(f64::NEG_INFINITY, f64::max);
        }
        self.checked.copy_from_slice(at.alpha);
        let (m, n) = (self.problem.a.len() as f64, self.problem.b.len() as f64);
        let scan = Scan {
            at,
            segments: &self.segments,
            segment_of_class: &self.segment_of_class,
            drift: &self.drift,
            margin,
            allowance: (crate::tune("AL0", 3.0), crate::tune("AL1", 48.0) * (m / n).max(1.0)),
        };
        let (budget, count) = (self.budget, self.tiles.len() as u64);
        let (computed, done, bytes) = (AtomicU64::new(0), AtomicU64::new(0), AtomicU64::new(0));
        parallel::try_each(&mut self.tiles, self.problem.cost.entries(), |_, held| {
            proceed(budget.monitor)?;
            computed.fetch_add(self.spares.with(|scratch| scan.refresh(held, scratch)), Ordering::Relaxed);
            let bytes = bytes.fetch_add(held.bytes(), Ordering::Relaxed) + held.bytes();
            let done = done.fetch_add(1, Ordering::Relaxed) + 1;
            let projected = if bytes > budget.memory { bytes * count / done } else { bytes };
            budget.reserve(projected, "the plan", TOO_DENSE)
        })?;
        Ok(computed.into_inner())
    }

    /// The plan's row sums and the Hessian's diagonal at the point last evaluated.
    pub fn linearise(&mut self, at: Point) -> Result<(Vec<f64>, Vec<f64>)> {
        let (m, work, monitor) = (at.alpha.len(), 4 * self.entries(), self.budget.monitor);
        let mut row_sums = parallel::accumulate(&mut self.tiles, 2 * m, work, |_, held, sums| {
            let (row_sums, diagonal) = sums.split_at_mut(m);
            if !monitor.interrupted() {
                held.linearise(at, row_sums, diagonal);
            }
        });
        proceed(monitor)?;
        let diagonal = row_sums.split_off(m);
        Ok((row_sums, diagonal))
    }

    /// `H v`, at the point last linearised.
    pub fn multiply(&mut self, v: &[f64]) -> Result<Vec<f64>> {
        proceed(self.budget.monitor)?;
        let work = self.tiles.iter().map(|held| held.jacobians.entries()).sum();
        Ok(parallel::accumulate(&mut self.tiles, v.len(), work, |_, held, out| held.jacobians.multiply(v, out)))
    }

    /// Makes the plan at the point last evaluated the anchor, and returns its primal value.
    pub fn move_anchor(&mut self, at: Point) -> Primal {
        let grain = parallel::grain(self.tiles.len(), self.entries());
        let tiles = self.tiles.par_iter_mut().with_min_len(grain);
        tiles.map(|held| held.move_anchor(at)).collect::<Vec<_>>().into_iter().sum()
    }

    /// The anchor if there is one, and otherwise the plan at the point last evaluated.
    pub fn into_plan(self, at: Point) -> Result<Draft> {
        let grain = parallel::grain(self.tiles.len(), self.entries());
        let monitor = self.budget.monitor;
        let tiles = self.tiles.into_par_iter().with_min_len(grain);
        let tiles = tiles.map(|held| proceed(monitor).map(|()| held.into_plan(at)));
        Ok(Draft::new(tiles.collect::<Result<_>>()?))
    }
}
