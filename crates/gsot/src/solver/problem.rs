//! The problem as the solvers see it: rows sorted by class, and every mass positive.

use std::ops::Range;

use super::classes::Classes;
use super::kernels::block::largest;
use super::kernels::rows::Rows;
use super::slack::Slack;
use crate::geometry::cost::Cost;
use crate::support::{Monitor, Result, vectorized};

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
    /// In a partial problem, the rows' slack and the columns'.
    pub partial: Option<[Slack; 2]>,
    /// The cost of the pairs that the plan should avoid.
    pub barrier: f64,
    /// Whether neighbouring rows, and neighbouring columns, are near each other.
    pub is_arranged: bool,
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

    /// The `β` at which a column of a partial problem stops being worth filling.
    #[inline(always)]
    pub fn cap(&self, column: usize) -> f64 {
        self.partial.as_ref().map_or(f64::INFINITY, |[_, columns]| -columns.offsets[column])
    }

    pub fn open_rows(&self, column: usize) -> Range<usize> {
        self.classes.rows_of_all(&self.open_classes(column))
    }

    /// At least 1.
    pub fn rows_per_column(&self) -> f64 {
        (self.a.len() as f64 / self.b.len() as f64).max(1.0)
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
        self.cost.map_open_tiles(
            |column| self.open_rows(column),
            monitor,
            |tile| {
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
                lowest.iter_mut().zip(alpha).for_each(|(all, value)| *all = all.min(value));
            },
        )?;
        let alpha = lowest.into_inner().expect("no task panics");
        let finite = |value: f64| if value.is_finite() { value } else { 0.0 };
        Ok(alpha.into_iter().map(finite).collect())
    }
}
