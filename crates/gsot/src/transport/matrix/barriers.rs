//! Costs that are there to keep pairs apart: infinite ones, and those far above all others.
//!
//! They would set the scale of the cost, under which the others vanish. So the scale is that of the
//! ordinary costs, and the solver sees the barriers cut off at a height. A plan that crosses none is
//! optimal at any greater height too.

use ndarray::{Array1, ArrayView2};

use crate::geometry::cost::Cost;
use crate::geometry::reduced::{CostSource, ReducedCost, Request};
use crate::solver::layout::Layout;
use crate::support::constants::{LARGEST, ROUNDING, SLIGHT, SWEEPS};
use crate::support::{Monitor, Result, proceed};

pub struct Barriers<'a> {
    matrix: ArrayView2<'a, f64>,
    /// Each row's least cost, and each column's least beyond those.
    offsets: [Vec<f64>; 2],
    /// Further offsets, which are huge, and so are kept apart to cancel exactly.
    lifts: [Vec<f64>; 2],
    /// The largest ordinary cost beyond its offsets.
    pub top: f64,
    pub spread: f64,
    pub height: f64,
}

impl<'a> Barriers<'a> {
    /// `None` if every cost is ordinary.
    pub fn of(
        matrix: ArrayView2<'a, f64>,
        layout: &Layout,
        may_be_finite: bool,
        monitor: &dyn Monitor,
    ) -> Result<Option<Self>> {
        let finite = |least: f64| if least > LARGEST { 0.0 } else { least };
        let least = |costs: ndarray::ArrayView1<f64>| costs.fold(f64::INFINITY, |x, &y| x.min(y));
        let rows: Vec<f64> = matrix.rows().into_iter().map(least).map(finite).collect();
        let mut columns = Array1::from_elem(matrix.ncols(), f64::INFINITY);
        for (costs, least) in matrix.rows().into_iter().zip(&rows) {
            columns.zip_mut_with(&costs, |low, cost| *low = low.min(cost - least));
        }
        let offsets = [rows, columns.into_iter().map(finite).collect()];
        let lifts = layout.shape.map(|len| vec![0.0; len]);
        let mut barriers = Self { matrix, offsets, lifts, top: 0.0, spread: 0.0, height: 0.0 };
        let Some(top) = barriers.ordinary_top(may_be_finite) else { return Ok(None) };
        barriers.top = top;
        barriers.spread = barriers.ordinary_spread(layout, monitor)?;
        Ok(Some(barriers))
    }

    /// A cost beyond its offsets; infinite for a forbidden pair.
    pub fn excess(&self, row: usize, column: usize) -> f64 {
        let cost = self.matrix[[row, column]];
        let lifted = cost - (self.lifts[0][row] + self.lifts[1][column]);
        if cost > LARGEST {
            f64::INFINITY
        } else {
            lifted - self.offsets[0][row] - self.offsets[1][column]
        }
    }

    /// Takes an amount off the costs from the rows to all but the columns, and adds it to those from the
    /// other rows to the columns. This step of the Hungarian method changes no plan.
    pub fn lift(&mut self, [rows, columns]: [&[usize]; 2], amount: f64) {
        rows.iter().for_each(|&row| self.lifts[0][row] += amount);
        columns.iter().for_each(|&column| self.lifts[1][column] -= amount);
    }

    /// The excess below the first wide gap that has many below it, or else below the infinite ones.
    fn ordinary_top(&self, may_be_finite: bool) -> Option<f64> {
        // The count, the least and the largest of the values of each binary exponent.
        let mut octaves = vec![(0, f64::INFINITY, 0.0_f64); 2 * f64::MAX_EXP as usize];
        for ((i, j), cost) in self.matrix.indexed_iter() {
            let excess = self.excess(i, j);
            // What rounding leaves of a tie is no cost.
            if excess >= ROUNDING * cost.abs().max(self.offsets[0][i].abs()) && excess > 0.0 {
                let (count, least, most) =
                    &mut octaves[(excess.to_bits() >> (f64::MANTISSA_DIGITS - 1)) as usize];
                (*count, *least, *most) = (*count + 1, least.min(excess), most.max(excess));
            }
        }
        let (many, mut below, mut top) = (self.matrix.nrows().max(self.matrix.ncols()), 0, 0.0);
        for (count, least, most) in octaves.into_iter().filter(|octave| octave.0 > 0) {
            if least.is_infinite() || (may_be_finite && below >= many && top < SLIGHT * least) {
                return Some(top);
            }
            (below, top) = (below + count, most);
        }
        None
    }

    fn each_ordinary(&self, layout: &Layout, mut each: impl FnMut([usize; 2], f64, f64)) {
        for (&i, a) in layout.rows.iter().zip(&layout.a) {
            for (&j, b) in layout.columns.iter().zip(&layout.b) {
                let excess = self.excess(i, j);
                if excess <= self.top {
                    each([i, j], a * b, excess);
                }
            }
        }
    }

    /// As the spread of any cost, but with gaps in the matrix the means must be removed in turns.
    fn ordinary_spread(&self, layout: &Layout, monitor: &dyn Monitor) -> Result<f64> {
        let mut means = layout.shape.map(|len| vec![0.0; len]);
        for side in (0..SWEEPS).map(|sweep| sweep % 2) {
            proceed(monitor)?;
            let mut sums = vec![(0.0, f64::MIN_POSITIVE); layout.shape[side]];
            self.each_ordinary(layout, |pair, mass, excess| {
                let (sum, total) = &mut sums[pair[side]];
                (*sum, *total) =
                    (*sum + mass * (excess - means[1 - side][pair[1 - side]]), *total + mass);
            });
            means[side] = sums.into_iter().map(|(sum, total)| sum / total).collect();
        }
        let (mut squares, mut total) = (0.0, f64::MIN_POSITIVE);
        self.each_ordinary(layout, |[i, j], mass, excess| {
            (squares, total) =
                (squares + mass * (excess - means[0][i] - means[1][j]).powi(2), total + mass);
        });
        // Where the ordinary pairs leave no choice, the means explain nearly all.
        Ok((squares / total).sqrt().max(SLIGHT * self.top))
    }

    /// The largest ordinary cost.
    pub fn maximum(&self, layout: &Layout) -> f64 {
        let mut most = f64::NEG_INFINITY;
        self.each_ordinary(layout, |pair, _, _| most = most.max(self.matrix[pair]));
        most
    }
}

impl CostSource for Barriers<'_> {
    fn depth(&self) -> usize {
        0
    }

    fn bytes(&self) -> u64 {
        self.matrix.bytes()
    }

    fn barrier(&self) -> f64 {
        self.height
    }

    fn reduce(
        &self,
        Request { rows, columns, .. }: Request,
        _: &dyn Monitor,
    ) -> Result<ReducedCost> {
        let offsets = |side: usize, rows: &[usize]| {
            rows.iter().map(|&k| self.offsets[side][k] + self.lifts[side][k]).collect()
        };
        Ok(ReducedCost {
            cost: Cost::from_entries(|i, j| self.excess(i, j).min(self.height), rows, columns),
            offsets: [offsets(0, rows), offsets(1, columns)],
            spread: Some(self.spread),
        })
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;
    use crate::solver::marginals::Marginals;

    #[test]
    fn only_costs_beyond_a_wide_gap_are_barriers() {
        let layout = Layout::new(&Marginals::new(vec![0; 9]), [9, 9], None).unwrap();
        let top = |corner: f64| {
            let mut matrix =
                Array2::from_shape_fn((9, 9), |(i, j)| 1e6 * i as f64 + i.abs_diff(j) as f64);
            matrix[[0, 8]] = corner;
            Barriers::of(matrix.view(), &layout, true, &()).unwrap().map(|barriers| barriers.top)
        };
        assert_eq!(
            [8.0, 700.0, 1e3, f64::MAX, f64::INFINITY].map(top),
            [None, None, Some(8.0), Some(8.0), Some(8.0)]
        );
    }
}
