//! Costs with their row and column terms set apart, which is how the solver asks for them.

use ndarray::{Array2, ArrayView2};

use super::cost::Cost;
use crate::support::{Monitor, Result, Side};

/// The user's cost is `cost[i, j] + offsets[0][i] + offsets[1][j]`.
pub struct ReducedCost {
    pub cost: Cost,
    pub offsets: [Vec<f64>; 2],
    /// The spread under the requested masses, where there is a short cut to it.
    pub spread: Option<f64>,
}

/// The part of a cost that is wanted, and what is wanted with it.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub rows: &'a [usize],
    pub columns: &'a [usize],
    /// Asks for the spread under these masses, to within this relative error.
    pub spread: Option<([&'a [f64]; 2], f64)>,
    pub lower_bounds: bool,
}

/// Anything that has a cost for each pair of a source row and a target row.
pub trait CostSource: Sync {
    /// The features behind each entry, or 0 for a matrix.
    fn depth(&self) -> usize;
    /// The bytes that the input and its copies take.
    fn bytes(&self) -> u64;
    fn reduce(&self, request: Request, monitor: &dyn Monitor) -> Result<ReducedCost>;

    /// The reduced cost that stands for any higher one.
    fn barrier(&self) -> f64 {
        f64::INFINITY
    }

    /// One side's given rows, if they are points whose costs can be bounded by regions.
    fn narrow_points(&self, _side: Side, _rows: &[usize]) -> Result<Option<Array2<f64>>> {
        Ok(None)
    }
}

impl CostSource for ArrayView2<'_, f64> {
    fn depth(&self) -> usize {
        0
    }

    fn bytes(&self) -> u64 {
        8 * self.len() as u64
    }

    fn reduce(
        &self,
        Request { rows, columns, .. }: Request,
        _: &dyn Monitor,
    ) -> Result<ReducedCost> {
        let offsets = [vec![0.0; rows.len()], vec![0.0; columns.len()]];
        Ok(ReducedCost {
            cost: Cost::from_entries(|i, j| self[[i, j]], rows, columns),
            offsets,
            spread: None,
        })
    }
}
