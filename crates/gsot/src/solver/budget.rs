//! The limits on a solve.

use super::settings::SolverSettings;
use crate::geometry::cost::Cost;
use crate::geometry::tile::stride;
use crate::support::{Error, Monitor, Result};

/// The way out when the plan does not fit in memory.
pub const TOO_DENSE: &str =
    "lower smoothness or group_sparsity (or gamma) for a sparser plan, or set max_rows";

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

impl<'a> Budget<'a> {
    pub fn new(settings: &SolverSettings, monitor: &'a dyn Monitor) -> Self {
        let SolverSettings { tol, memory_limit, .. } = *settings;
        let iterations = settings.iteration_limit();
        Self { tol, iterations, memory: memory_limit, memory_limit, monitor }
    }

    /// What is left once `bytes` are set aside.
    pub fn less(self, bytes: u64, what: &'static str, remedy: &'static str) -> Result<Self> {
        self.reserve(bytes, what, remedy)?;
        Ok(Self { memory: self.memory - bytes, ..self })
    }

    /// Whether a cost is small enough to store, and slow enough to compute again.
    pub fn would_cache(&self, shape: [usize; 2], depth: usize) -> bool {
        const MOST_BYTES: u64 = 64 << 20;
        depth >= 8 && stored_bytes(shape) <= MOST_BYTES.min(self.memory / 4)
    }

    /// Stores the cost if that pays, and returns what is left.
    pub fn after_caching(self, cost: &mut Cost, exact: bool) -> Result<Self> {
        let shape = [cost.rows(), cost.columns()];
        if !self.would_cache(shape, cost.depth()) {
            return Ok(self);
        }
        cost.store(exact, self.monitor)?;
        Ok(Self { memory: self.memory - stored_bytes(shape), ..self })
    }

    pub fn reserve(&self, bytes: u64, what: &'static str, remedy: &'static str) -> Result<()> {
        if bytes <= self.memory {
            return Ok(());
        }
        let limit = self.memory_limit;
        let needed = bytes.saturating_add(limit - self.memory);
        Err(Error::Memory { what, needed, limit, remedy })
    }
}

fn stored_bytes([rows, columns]: [usize; 2]) -> u64 {
    (8 * stride(rows) * columns) as u64
}
