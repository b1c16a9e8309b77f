//! The columns of the plan for new target rows, without the work on classes that cannot be in them.
//!
//! A column's `β` is at most what any one class alone would need. A class that is not active there
//! is not active at all, and the sieve can show that without its exact costs.

use ndarray::Array2;

use super::extension::Extension;
use crate::geometry::kernels::sieve::Sieve;
use crate::geometry::panels::Panels;
use crate::geometry::points::{all_rows, point, select};
use crate::geometry::tile::{TILE, panel_masks};
use crate::solver::column::{Candidate, Equation};
use crate::solver::kernels::block::largest;
use crate::solver::kernels::rows::Rows;
use crate::support::selection::pick;
use crate::support::vectorized;

pub struct Screen<'a> {
    extension: &'a Extension,
    panels: &'a Panels,
    sieve: Option<Sieve<'a>>,
    equation: Equation,
}

#[derive(Default)]
pub struct Buffers {
    costs: Vec<f64>,
    excess: Vec<f64>,
    blocks: Vec<Candidate>,
    /// For each class, a mask of the rows in whose columns it may be active.
    wanted: Vec<u64>,
}

impl<'a> Screen<'a> {
    pub fn new(extension: &'a Extension, panels: &'a Panels, equation: Equation) -> Self {
        let (alpha, factor) = (&extension.fitted[0].potentials, extension.constants.factor);
        Self { sieve: panels.sieve(alpha, factor), extension, panels, equation }
    }

    /// `each` gets a placed row's position, its `β`, its active blocks, and `α − c` in those.
    pub fn solve(
        &self,
        placed: &Array2<f64>,
        buffers: &mut Buffers,
        mut each: impl FnMut(usize, f64, &[Candidate], &mut [f64]),
    ) {
        let mut order = all_rows(placed);
        let likeliest = order.chunks(TILE).flat_map(|rows| self.likeliest(placed, rows));
        let likeliest: Vec<usize> = likeliest.collect();
        // Rows of one class need the same panels.
        order.sort_by_key(|&row| likeliest[row]);
        for rows in order.chunks(TILE) {
            let (points, nearest) = (select(placed, rows), pick(&likeliest, rows));
            self.solve_tile(&points, &nearest, buffers, |k, beta, blocks, excess| {
                each(rows[k], beta, blocks, excess)
            });
        }
    }

    fn solve_tile(
        &self,
        placed: &Array2<f64>,
        nearest: &[usize],
        Buffers { costs, excess, blocks, wanted }: &mut Buffers,
        mut each: impl FnMut(usize, f64, &[Candidate], &mut [f64]),
    ) {
        let (classes, count) = (&self.extension.classes, placed.nrows());
        excess.resize(self.panels.rows, 0.0);
        wanted.clear();
        wanted.resize(classes.count(), u64::MAX);
        let (mut betas, mut first) = ([f64::INFINITY; TILE], vec![0; classes.count()]);
        if let Some(sieve) = &self.sieve {
            (0..count).for_each(|k| first[nearest[k]] |= 1 << k);
            for (k, costs) in self.costs(placed, |class| first[class], costs) {
                self.load(costs, std::iter::once(nearest[k]), excess, blocks);
                betas[k] = self.equation.solve(excess, blocks, f64::INFINITY);
            }
            // The margin covers the equation's own precision.
            let Equation { l1, load, .. } = self.equation;
            let queries = sieve.queries((0..count).map(|k| point(placed, k)));
            let highest = betas.map(|beta| beta + 1e-8 * (beta.abs() + load + l1));
            for ((rows, wanted), first) in classes.iter().zip(&mut *wanted).zip(&first) {
                let norms = sieve.norms(&queries, rows, !first, &highest[..count]);
                *wanted = (0..count).fold(*first, |all, k| all | u64::from(norms[k] > l1) << k);
            }
        }
        for (k, costs) in self.costs(placed, |class| wanted[class] & !first[class], costs) {
            let open = (0..classes.count()).filter(|&class| wanted[class] >> k & 1 == 1);
            self.load(costs, open, excess, blocks);
            if self.sieve.is_none() {
                betas[k] = self.ceiling(excess, blocks);
            }
            each(k, self.equation.solve(excess, blocks, betas[k]), blocks, excess);
        }
    }

    /// For at most a tile of rows, the class with the best entry among the first few rows of each.
    fn likeliest(&self, placed: &Array2<f64>, rows: &[usize]) -> Vec<usize> {
        let Some(sieve) = &self.sieve else { return vec![0; rows.len()] };
        let queries = &sieve.queries(rows.iter().map(|&row| point(placed, row)));
        let mut best = vec![(f64::NEG_INFINITY, 0); rows.len()];
        for (class, rows) in self.extension.classes.iter().enumerate() {
            let tops = sieve.tops(queries, rows.start..rows.start + rows.len().div_ceil(16));
            for (best, top) in best.iter_mut().zip(tops) {
                *best = if top > best.0 { (top, class) } else { *best };
            }
        }
        best.into_iter().map(|(_, class)| class).collect()
    }

    /// The `β` that the block with the best entry would need alone.
    fn ceiling(&self, excess: &[f64], blocks: &[Candidate]) -> f64 {
        let top =
            |block: &Candidate| vectorized!(|simd| largest(simd, &excess[block.span.clone()]));
        let tops = blocks.iter().map(|block| (top(block), block));
        let best = tops.max_by(|x, y| x.0.total_cmp(&y.0)).map(|(_, block)| block.clone());
        self.equation.solve(excess, &mut best.into_iter().collect(), f64::INFINITY)
    }

    /// Adds the costs of each class, for the rows in its mask, to those that the buffer has.
    fn costs<'b>(
        &self,
        placed: &Array2<f64>,
        mask: impl Fn(usize) -> u64,
        buffer: &'b mut Vec<f64>,
    ) -> impl Iterator<Item = (usize, &'b [f64])> {
        let runs = self.extension.classes.iter().enumerate();
        let wanted = panel_masks(self.panels.rows, runs.map(|(class, rows)| (rows, mask(class))));
        let points = (0..placed.nrows()).map(|k| point(placed, k));
        self.panels.tile(points, self.extension.constants.factor, |k| wanted[k], buffer).columns()
    }

    /// Lists the classes as blocks, and writes their `α − c`.
    fn load(
        &self,
        costs: &[f64],
        classes: impl Iterator<Item = usize>,
        excess: &mut [f64],
        blocks: &mut Vec<Candidate>,
    ) {
        let alpha = &self.extension.fitted[0].potentials;
        blocks.clear();
        blocks.extend(classes.map(|own| Candidate::new(own, self.extension.classes.rows(own))));
        vectorized!(|_simd| for Candidate { span, .. } in &*blocks {
            Rows::From(span.start).subtract(alpha, &costs[span.clone()], &mut excess[span.clone()]);
        });
    }
}
