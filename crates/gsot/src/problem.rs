//! The problem as the solvers see it: rows sorted by class, and every mass positive.

use std::ops::Range;

use crate::Result;
use crate::classes::Classes;
use crate::cost::Cost;
use crate::kernels::block::largest;
use crate::kernels::rows::Rows;
use crate::kernels::vectorized;
use crate::monitor::Monitor;
use crate::plan::draft::Draft;
use crate::report::Status;

pub struct Problem {
    pub cost: Cost,
    pub classes: Classes,
    /// The masses of the rows.
    pub a: Vec<f64>,
    /// The masses of the columns.
    pub b: Vec<f64>,
    /// The class that each column must draw on, if any.
    pub pinned: Vec<Option<u32>>,
    pub l1: f64,
    pub l2: f64,
    /// The size of the differences in cost that matter; steps and margins start from it.
    pub unit: f64,
}

/// The way out when the plan does not fit in memory.
pub const TOO_DENSE: &str =
    "lower smoothness or group_sparsity (or gamma) for a sparser plan, or fit on a sample";

/// What a solver may spend, and when it is done.
#[derive(Clone, Copy)]
pub struct Budget<'a> {
    pub tol: f64,
    pub iterations: u64,
    /// The bytes that the solver may hold, beside the problem.
    pub memory: u64,
    /// The user's limit, for messages.
    pub memory_limit: u64,
    pub monitor: &'a dyn Monitor,
}

impl Budget<'_> {
    /// What is left once `bytes` are set aside.
    pub fn less(self, bytes: u64, what: &'static str, remedy: &'static str) -> Result<Self> {
        self.reserve(bytes, what, remedy)?;
        Ok(Self { memory: self.memory - bytes, ..self })
    }

    /// Stores a cost that is small and slow to compute again, and returns what is left.
    pub fn after_caching(self, cost: &mut Cost, exact: bool) -> Result<Self> {
        const MOST_BYTES: u64 = 64 << 20;
        let bytes = cost.stored_bytes();
        if cost.depth() < 8 || bytes > MOST_BYTES.min(self.memory / 4) {
            return Ok(self);
        }
        cost.store(exact, self.monitor)?;
        Ok(Self { memory: self.memory - bytes, ..self })
    }

    pub fn reserve(&self, bytes: u64, what: &'static str, remedy: &'static str) -> Result<()> {
        if bytes <= self.memory {
            return Ok(());
        }
        let limit = self.memory_limit;
        let needed = bytes.saturating_add(limit - self.memory);
        Err(crate::Error::Memory { what, needed, limit, remedy })
    }
}

/// Where a solver stopped.
pub struct Outcome {
    pub status: Status,
    pub alpha: Vec<f64>,
    pub beta: Vec<f64>,
    /// `Σ max(z − l1, 0)² / (2 l2)` at those potentials, over every block.
    pub conjugate: f64,
    pub plan: Draft,
}

impl Problem {
    /// The classes that a column may draw on.
    #[inline(always)]
    pub fn open_classes(&self, column: usize) -> Range<usize> {
        match self.pinned[column] {
            Some(class) => class as usize..class as usize + 1,
            None => 0..self.classes.count(),
        }
    }

    pub fn open_rows(&self, column: usize) -> Range<usize> {
        self.classes.rows_of_all(&self.open_classes(column))
    }

    pub fn blocks(&self) -> u64 {
        (self.classes.count() * self.b.len()) as u64
    }

    /// Each row's least cost once every column's least is taken off, so that even a far
    /// outlier starts next to a destination.
    pub fn reduction(&self, monitor: &dyn Monitor) -> Result<Vec<f64>> {
        let m = self.a.len();
        let lowest = std::sync::Mutex::new(vec![f64::INFINITY; m]);
        let zeros = vec![0.0; m];
        self.cost.map_tiles(monitor, |tile| {
            let (mut alpha, mut negated) = (vec![f64::INFINITY; m], vec![0.0; m]);
            for (j, column) in tile.columns() {
                let open = self.open_rows(j);
                let (column, negated) = (&column[open.clone()], &mut negated[open.clone()]);
                vectorized!(|simd| {
                    Rows::From(0).subtract(&zeros, column, negated);
                    let least = -largest(simd, negated);
                    for (alpha, cost) in alpha[open.clone()].iter_mut().zip(column) {
                        *alpha = if cost - least < *alpha { cost - least } else { *alpha };
                    }
                });
            }
            // A minimum is exact, so the order in which tiles arrive does not matter.
            let mut lowest = lowest.lock().expect("no task panics");
            lowest.iter_mut().zip(alpha).for_each(|(all, own)| *all = all.min(own));
        })?;
        let alpha = lowest.into_inner().expect("no task panics");
        let finite = |value: f64| if value.is_finite() { value } else { 0.0 };
        Ok(alpha.into_iter().map(finite).collect())
    }
}
