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
}

/// The Jacobians of one tile's active blocks.
#[derive(Default)]
pub struct Jacobians {
    /// `u`, in single precision: it only steers the step, and half the bytes are read faster.
    directions: Blocks<f32>,
    coefficients: Vec<Coefficients>,
    /// `1ᵀ J 1` for each column.
    totals: Vec<f64>,
    positions: Vec<u32>,
    rows: Vec<u32>,
}

impl Jacobians {
    /// Empties the tile, and makes room for this many values.
    pub fn clear(&mut self, room: usize) {
        self.directions.clear();
        self.directions.values.reserve_exact(room);
        self.coefficients.clear();
        self.totals.clear();
    }

    pub fn entries(&self) -> usize {
        self.directions.values.len() + 16 * self.coefficients.len()
    }

    #[inline(always)]
    pub fn push(&mut self, class: u32, rows: Rows, f: &[f64], block: &Candidate, l1: f64, l2: f64) {
        let (inverse, count) = (1.0 / block.moments.norm, block.moments.count);
        if matches!(rows, Rows::From(_)) && f.len() >= 8 && 8.0 * count >= f.len() as f64 {
            self.directions.push(class, rows, f.iter().map(|f| (f * inverse) as f32));
        } else {
            rows.positives(f, &mut self.positions, &mut self.rows);
            let kept = self.positions.iter().map(|&k| (f[k as usize] * inverse) as f32);
            self.directions.push(class, Rows::Listed(&self.rows), kept);
        }
        let (p, q, sum) =
            (block.shrinkage(l1) / l2, l1 * inverse / l2, block.moments.sum * inverse);
        self.coefficients.push(Coefficients { p, q, sum, total: p * count + q * sum * sum });
    }

    /// Ends a column, and adds its part of the diagonal: an entry for each row, followed by one
    /// for each class as a whole. The `β` of a column that `is_short` does not follow `α`.
    #[inline(always)]
    pub fn end_column(&mut self, diagonal: &mut [f64], rows: usize, is_short: bool) {
        self.directions.end_column();
        let positions = self.directions.positions(self.totals.len());
        let total: f64 = self.coefficients[positions.clone()].iter().map(|block| block.total).sum();
        let total = if is_short { f64::INFINITY } else { total };
        self.totals.push(total);
        let inverse = 1.0 / total;
        for position in positions {
            let Coefficients { p, q, sum, total: of_block } = self.coefficients[position];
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
        let mut dots = Vec::new();
        vectorized!(|simd| for (column, total) in self.totals.iter().enumerate() {
            let (blocks, coefficients) =
                (directions.column(column), &coefficients[directions.positions(column)]);
            let mut mass_change = 0.0;
            dots.clear();
            for (block, Coefficients { p, q, sum, .. }) in blocks.iter().zip(coefficients) {
                let (plain, dot) =
                    directions.rows(block).project(simd, directions.values(block), v);
                mass_change += p * plain + q * sum * dot;
                dots.push(dot);
            }
            let shift = mass_change / total;
            for ((block, &Coefficients { p, q, sum, .. }), dot) in
                blocks.iter().zip(coefficients).zip(&dots)
            {
                let along = q * (dot - shift * sum);
                directions
                    .rows(block)
                    .combine(directions.values(block), v, out, |u, v| p * (v - shift) + along * u);
            }
        });
    }
}
