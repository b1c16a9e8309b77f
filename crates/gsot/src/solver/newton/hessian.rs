//! The semi-dual's Hessian, as a product over the plan's nonzeros.
//!
//! On its positive entries a block's Jacobian is `J = p I + q u uᵀ`, with `u = f / z`,
//! `p = (1 − l1/z) / l2` and `q = l1 / (z l2)`. Solving for `β` takes `J 1 1ᵀ J / 1ᵀ J 1` off
//! each column's part.

use crate::solver::column::Candidate;
use crate::solver::kernels::rows::Rows;
use crate::solver::plan::blocks::Blocks;
use crate::support::vectorized;

#[derive(Clone, Copy)]
struct Coefficients {
    p: f64,
    q: f64,
    /// `Σ u`
    sum: f64,
    /// `1ᵀ J 1`
    total: f64,
    column: usize,
}

/// The Jacobians of one tile's active blocks.
#[derive(Default)]
pub struct Jacobians {
    /// `u`, in single precision: it only steers the step, and half the bytes are read faster.
    directions: Blocks<f32>,
    coefficients: Vec<Coefficients>,
    /// The inverse of `1ᵀ J 1` for each column.
    inverses: Vec<f64>,
}

impl Jacobians {
    /// Empties the tile, and makes room for this many values.
    pub fn clear(&mut self, room: usize) {
        self.directions.clear();
        self.directions.values.reserve_exact(room);
        self.coefficients.clear();
        self.inverses.clear();
    }

    pub fn entries(&self) -> usize {
        self.directions.values.len() + 16 * self.coefficients.len()
    }

    #[inline(always)]
    pub fn push(&mut self, class: u32, rows: Rows, f: &[f64], block: &Candidate, l1: f64, l2: f64) {
        let (inverse, count) = (1.0 / block.moments.norm, block.moments.count);
        self.directions.push(class, rows, f.iter().map(|f| (f * inverse) as f32));
        let (p, q, sum) =
            (block.shrinkage(l1) / l2, l1 * inverse / l2, block.moments.sum * inverse);
        let (total, column) = (p * count + q * sum * sum, self.inverses.len());
        self.coefficients.push(Coefficients { p, q, sum, total, column });
    }

    /// Ends a column, and adds its part of the diagonal: an entry for each row, followed by one
    /// for each class as a whole. The `β` of a column that `is_short` does not follow `α`.
    #[inline(always)]
    pub fn end_column(&mut self, diagonal: &mut [f64], rows: usize, is_short: bool) {
        self.directions.end_column();
        let positions = self.directions.positions(self.inverses.len());
        let total: f64 = self.coefficients[positions.clone()].iter().map(|block| block.total).sum();
        let total = if is_short { f64::INFINITY } else { total };
        let inverse = 1.0 / total;
        self.inverses.push(inverse);
        for position in positions {
            let Coefficients { p, q, sum, total: of_block, .. } = self.coefficients[position];
            let block = &self.directions.blocks[position];
            diagonal[rows + block.class as usize] +=
                if is_short { of_block } else { of_block * (total - of_block) * inverse };
            self.directions.rows(block).add(self.directions.values(block), diagonal, |u| {
                let u = f64::from(u);
                let coupling = p + q * sum * u;
                if u > 0.0 { p + q * u * u - coupling * coupling * inverse } else { 0.0 }
            });
        }
    }

    /// Adds this tile's part of `H v`.
    pub fn multiply(&self, v: &[f64], out: &mut [f64]) {
        let Self { directions, coefficients, .. } = self;
        let mut dots = vec![0.0; coefficients.len()];
        let mut shifts = vec![0.0; self.inverses.len()];
        // Each loop's rounds are independent, so the processor overlaps them.
        vectorized!(|simd| {
            for ((block, of_block), dot) in
                directions.blocks.iter().zip(coefficients).zip(&mut dots)
            {
                let Coefficients { p, q, sum, column, .. } = *of_block;
                let plain;
                (plain, *dot) = directions.rows(block).project(simd, directions.values(block), v);
                shifts[column] += p * plain + q * sum * *dot;
            }
            shifts.iter_mut().zip(&self.inverses).for_each(|(shift, inverse)| *shift *= inverse);
            for ((block, of_block), dot) in directions.blocks.iter().zip(coefficients).zip(&dots) {
                let Coefficients { p, q, sum, column, .. } = *of_block;
                let (shift, values) = (shifts[column], directions.values(block));
                let along = q * (dot - shift * sum);
                directions.rows(block).combine(values, v, out, |u, v| p * (v - shift) + along * u);
            }
        });
    }
}
