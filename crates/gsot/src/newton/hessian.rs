//! The semi-dual's Hessian, as a product over the plan's nonzeros, and the Newton step.
//!
//! On its positive entries a block's Jacobian is `J = p I + q u uᵀ`, with `u = f / z`,
//! `p = (1 − l1/z) / l2` and `q = l1 / (z l2)`. Solving for `β` takes `J 1 1ᵀ J / 1ᵀ J 1` off
//! each column's part.

use crate::Result;
use crate::blocks::Blocks;
use crate::column::Candidate;
use crate::kernels::product::dot;
use crate::kernels::rows::Rows;
use crate::kernels::vectorized;

#[derive(Clone, Copy)]
struct Coefficients {
    p: f64,
    q: f64,
    /// `Σ u`
    sum: f64,
}

/// The Jacobians of one tile's active blocks.
#[derive(Default)]
pub struct Jacobians {
    /// `u`, in single precision: it only steers the step, and half the bytes are read faster.
    directions: Blocks<f32>,
    coefficients: Vec<Coefficients>,
    /// `1ᵀ J 1` for each column.
    totals: Vec<f64>,
    open_total: f64,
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
        let (p, q, sum) = (block.shrinkage(l1) / l2, l1 * inverse / l2, block.moments.sum * inverse);
        self.coefficients.push(Coefficients { p, q, sum });
        self.open_total += p * count + q * sum * sum;
    }

    /// Ends a column, and adds its part of the Hessian's diagonal.
    #[inline(always)]
    pub fn end_column(&mut self, diagonal: &mut [f64]) {
        self.directions.end_column();
        let total = std::mem::take(&mut self.open_total);
        self.totals.push(total);
        let inverse = 1.0 / total;
        for position in self.directions.positions(self.totals.len() - 1) {
            let Coefficients { p, q, sum } = self.coefficients[position];
            let block = &self.directions.blocks[position];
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
            let (blocks, coefficients) = (directions.column(column), &coefficients[directions.positions(column)]);
            let mut mass_change = 0.0;
            dots.clear();
            for (block, Coefficients { p, q, sum }) in blocks.iter().zip(coefficients) {
                let (plain, dot) = directions.rows(block).project(simd, directions.values(block), v);
                mass_change += p * plain + q * sum * dot;
                dots.push(dot);
            }
            let shift = mass_change / total;
            for ((block, &Coefficients { p, q, sum }), dot) in blocks.iter().zip(coefficients).zip(&dots) {
                let along = q * (dot - shift * sum);
                directions.rows(block).combine(directions.values(block), v, out, |u, v| p * (v - shift) + along * u);
            }
        });
    }
}

/// Solves `(H + diag(damping)) step = gradient` roughly, by Jacobi-preconditioned CG.
pub fn newton_step(
    mut multiply: impl FnMut(&[f64]) -> Result<Vec<f64>>,
    diagonal: &[f64],
    damping: &[f64],
    gradient: &[f64],
    residual_share: f64,
) -> Result<Vec<f64>> {
    let most_products = crate::tune("CG", 200.0) as usize;
    let scales: Vec<f64> = diagonal.iter().zip(damping).map(|(h, d)| 1.0 / (h.max(0.0) + d)).collect();
    let precondition = |residual: &[f64]| -> Vec<f64> { residual.iter().zip(&scales).map(|(r, s)| r * s).collect() };
    let size = |residual: &[f64]| residual.iter().map(|r| r.abs()).sum::<f64>();
    let goal = residual_share * size(gradient);
    let (mut step, mut residual) = (vec![0.0; gradient.len()], gradient.to_vec());
    let mut direction = precondition(&residual);
    let mut energy = dot(&residual, &direction);
    for _k in 0..most_products {
        let mut product = multiply(&direction)?;
        for ((product, damping), direction) in product.iter_mut().zip(damping).zip(&direction) {
            *product += damping * direction;
        }
        let length = energy / dot(&direction, &product);
        if !(length > 0.0 && length.is_finite()) {
            break;
        }
        step.iter_mut().zip(&direction).for_each(|(s, d)| *s += length * d);
        residual.iter_mut().zip(&product).for_each(|(r, p)| *r -= length * p);
        crate::CG.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
        if size(&residual) <= goal {
            break;
        }
        let preconditioned = precondition(&residual);
        let next_energy = dot(&residual, &preconditioned);
        let kept = next_energy / energy;
        direction.iter_mut().zip(preconditioned).for_each(|(d, p)| *d = p + kept * *d);
        energy = next_energy;
    }
    Ok(step)
}
