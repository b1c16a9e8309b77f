//! What a column keeps of its first scan, where wide points make each later one dear.

use std::ops::Range;

use crate::geometry::kernels::rough::rounded;
use crate::solver::budget::Budget;
use crate::solver::kernels::block::{largest, positive};
use crate::solver::problem::Problem;
use crate::support::vectorized;

/// With fewer features, computing a cost again is about as quick as keeping it.
pub const WIDE: usize = 64;
const MOST_BYTES: u64 = 128 << 20;

#[derive(Default)]
pub enum Memo {
    #[default]
    Nothing,
    /// Lower bounds on all costs, each as a whole number of steps.
    Bounds { step: f64, heights: Box<[u16]> },
    /// The costs in the open rows, of a column that is held to one class.
    Costs(Box<[f64]>),
}

impl Memo {
    /// What the memos of all columns would take, if they are worth that.
    pub fn bytes(problem: &Problem, budget: Budget) -> Option<u64> {
        let size = |column: usize| match problem.pinned[column] {
            Some(_) => 8 * problem.open_rows(column).len(),
            None => 2 * problem.a.len() * usize::from(problem.cost.has_lower_bounds()),
        };
        let bytes = (0..problem.b.len()).map(size).sum::<usize>() as u64;
        let fits = bytes <= MOST_BYTES.min(budget.memory / 8);
        (fits && problem.cost.depth() >= WIDE).then_some(bytes)
    }

    pub fn of_bounds(bounds: &[f64]) -> Self {
        let top = vectorized!(|simd| largest(simd, bounds));
        // No cost is below zero, so a bound that is may be raised to it.
        let step = top.max(1e-200) / f64::from(u16::MAX);
        let height = |&bound: &f64| rounded(positive(bound * (1.0 / step) - 0.501));
        let mut heights = vec![0; bounds.len()].into_boxed_slice();
        vectorized!(|_simd| heights
            .iter_mut()
            .zip(bounds)
            .for_each(|(slot, bound)| *slot = height(bound)));
        Self::Bounds { step, heights }
    }

    /// Writes the given rows of a column whose `open` rows were kept.
    pub fn recall(&self, open: Range<usize>, rows: Range<usize>, out: &mut [f64]) {
        match self {
            Self::Nothing => {}
            Self::Bounds { step, heights } => vectorized!(|_simd| {
                let pairs = out[rows.clone()].iter_mut().zip(&heights[rows]);
                pairs.for_each(|(out, &height)| *out = step * f64::from(height));
            }),
            Self::Costs(costs) => out[open].copy_from_slice(costs),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_kept_bound_is_a_little_lower_but_not_negative() {
        let mut random = fastrand::Rng::with_seed(0);
        let bounds: Vec<f64> = (0..999).map(|_| 30.0 * random.f64() - 0.1).collect();
        let mut recalled = vec![f64::NAN; bounds.len()];
        Memo::of_bounds(&bounds).recall(0..999, 0..999, &mut recalled);
        for (bound, recalled) in bounds.into_iter().zip(recalled) {
            assert!((0.0..5e-4).contains(&(bound.max(0.0) - recalled)), "{recalled} for {bound}");
        }
    }
}
