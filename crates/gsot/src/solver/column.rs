//! The potential `β_j` that gives one column its mass, for fixed `α`.

use std::ops::Range;

use pulp::Simd;

use super::kernels::block::{Moments, largest, moments};
use crate::support::vectorized;

/// A block that may be active: where its `α − c` lie, and their moments at the last `β` tried.
#[derive(Clone, Debug)]
pub struct Candidate {
    /// The caller's name for the block.
    pub id: usize,
    pub span: Range<usize>,
    pub moments: Moments,
}

impl Candidate {
    #[inline(always)]
    pub fn new(id: usize, span: Range<usize>) -> Self {
        Self { id, span, moments: Moments::default() }
    }

    /// The block is `shrinkage · f / l2`.
    #[inline(always)]
    pub fn shrinkage(&self, l1: f64) -> f64 {
        (self.moments.norm - l1) / self.moments.norm
    }
}

/// The equation `Σ_l max(1 − l1/z, 0) |f|₁ = load`, whose left side rises with `β`.
#[derive(Clone, Copy, Debug)]
pub struct Equation {
    pub l1: f64,
    /// The column's mass times `l2`.
    pub load: f64,
    /// The relative error allowed in the mass.
    pub precision: f64,
    /// The highest `β`. A column that reaches it goes short of its mass.
    pub cap: f64,
}

impl Equation {
    pub fn new(l1: f64, load: f64, precision: f64) -> Self {
        Self { l1, load, precision, cap: f64::INFINITY }
    }

    /// Finds `β` by bracketed Newton from `guess`, which may be infinite.
    ///
    /// `excess` holds `α − c`. Only the active blocks are left in `blocks`: at least one,
    /// unless `β` is the cap.
    pub fn solve(self, excess: &[f64], blocks: &mut Vec<Candidate>, guess: f64) -> f64 {
        if self.cap.is_finite() {
            vectorized!(|simd| for block in blocks.iter_mut() {
                block.moments = moments(simd, &excess[block.span.clone()], self.cap);
            });
            blocks.retain(|block| block.moments.norm > self.l1);
            if load(blocks, self.l1) <= self.load {
                return self.cap;
            }
        }
        let below_cap = if self.cap.is_finite() { self.cap.next_down() } else { self.cap };
        vectorized!(|simd| self.search(simd, excess, blocks, guess.min(self.cap))).min(below_cap)
    }

    #[inline(always)]
    fn search<S: Simd>(
        self,
        simd: S,
        excess: &[f64],
        blocks: &mut Vec<Candidate>,
        guess: f64,
    ) -> f64 {
        const MOST_STEPS: usize = 200;
        let Self { l1, load, precision, .. } = self;
        let (mut low, mut high) = (f64::NEG_INFINITY, f64::INFINITY);
        let mut beta = if guess.is_finite() { guess } else { self.ceiling(simd, excess, blocks) };
        let mut last = false;
        for step in 0.. {
            let (mut mass, mut slope, mut to_active) = (0.0, 0.0, f64::INFINITY);
            for block in blocks.iter_mut() {
                block.moments = moments(simd, &excess[block.span.clone()], beta);
                let Moments { count, sum, norm } = block.moments;
                if norm > l1 {
                    let inverse = 1.0 / norm;
                    let shrinkage = (norm - l1) * inverse;
                    mass += shrinkage * sum;
                    slope += shrinkage * count + l1 * inverse * (sum * inverse).powi(2);
                } else if norm > 0.0 {
                    // The norm is convex in β, so this step is sure to activate the block.
                    let run = norm / sum;
                    to_active = to_active.min((l1 - norm + load * run) * run);
                }
            }
            let mut next = if mass > 0.0 { beta + (load - mass) / slope } else { beta + to_active };
            let settled = (mass - load).abs() <= precision * load || next == beta;
            if last || (mass > 0.0 && settled) {
                break;
            }
            if mass > load {
                high = beta;
                blocks.retain(|block| block.moments.norm > l1);
            } else {
                low = beta;
            }
            if !(low < next && next < high) || step > MOST_STEPS {
                next = low.midpoint(high);
                if high == f64::INFINITY {
                    next = self.ceiling(simd, excess, blocks);
                    last = next <= low || step > MOST_STEPS;
                } else if !(low < next && next < high) || step > MOST_STEPS {
                    // No number lies between the ends, and the upper one has mass.
                    (next, last) = (high, true);
                }
            }
            beta = next;
        }
        blocks.retain(|block| block.moments.norm > l1);
        beta
    }

    /// A `β` at which the largest entry alone carries the load, whatever the rounding.
    #[inline(always)]
    fn ceiling<S: Simd>(self, simd: S, excess: &[f64], blocks: &[Candidate]) -> f64 {
        let mut top = f64::NEG_INFINITY;
        for block in blocks {
            top = top.max(largest(simd, &excess[block.span.clone()]));
        }
        let needed = self.l1 + self.load;
        needed - top + 8.0 * f64::EPSILON * (needed + top.abs()) + 1e-150
    }
}

/// `Σ shrinkage · |f|₁` over active blocks: the load that they carry.
pub fn load(blocks: &[Candidate], l1: f64) -> f64 {
    blocks.iter().map(|block| block.shrinkage(l1) * block.moments.sum).sum()
}
