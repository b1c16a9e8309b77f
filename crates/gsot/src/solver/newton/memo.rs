//! What a column keeps of its first scan, where wide points make each later one dear.

use std::ops::Range;

use crate::solver::budget::Budget;
use crate::solver::problem::Problem;
use crate::support::vectorized;

/// With fewer features, computing a cost again is about as quick as keeping it.
pub const WIDE: usize = 64;
const MOST_BYTES: u64 = 128 << 20;

#[derive(Default)]
pub enum Memo {
    #[default]
    Nothing,
    /// Lower bounds on all costs.
    Bounds(Box<[f32]>),
    /// The costs in the open rows, of a column that is held to one class.
    Costs(Box<[f64]>),
}

impl Memo {
    /// What the memos of all columns would take, if they are worth that.
    pub fn bytes(problem: &Problem, budget: Budget) -> Option<u64> {
        let size = |column: usize| match problem.pinned[column] {
            Some(_) => 8 * problem.open_rows(column).len(),
            None => 4 * problem.a.len() * usize::from(problem.cost.has_lower_bounds()),
        };
        let bytes = (0..problem.b.len()).map(size).sum::<usize>() as u64;
        let fits = bytes <= MOST_BYTES.min(budget.memory / 8);
        (fits && problem.cost.depth() >= WIDE).then_some(bytes)
    }

    pub fn of_bounds(bounds: &[f64]) -> Self {
        // More than rounding can add is taken off first.
        let lower = |&bound: &f64| {
            let lowered = (bound - f64::from(f32::EPSILON) * bound.abs() - 1e-30) as f32;
            if lowered < f32::MAX { lowered } else { f32::MAX }
        };
        let mut kept = vec![0.0; bounds.len()].into_boxed_slice();
        vectorized!(|_simd| kept
            .iter_mut()
            .zip(bounds)
            .for_each(|(own, bound)| *own = lower(bound)));
        Self::Bounds(kept)
    }

    /// Writes the given rows of a column whose `open` rows were kept.
    pub fn recall(&self, open: Range<usize>, rows: Range<usize>, out: &mut [f64]) {
        match self {
            Self::Nothing => {}
            Self::Bounds(bounds) => vectorized!(|_simd| {
                let pairs = out[rows.clone()].iter_mut().zip(&bounds[rows]);
                pairs.for_each(|(out, &bound)| *out = f64::from(bound));
            }),
            Self::Costs(costs) => out[open].copy_from_slice(costs),
        }
    }
}
