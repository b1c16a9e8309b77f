//! The mass that one side leaves unmatched in a partial problem.
//!
//! It costs the dual `share · max p`, where `p` is that side's potential for the user's cost. The
//! methods see that term smoothed around an anchor, which moves until the true gap is closed.

use super::kernels::block::positive;
use crate::geometry::kernels::product::dot;

#[derive(Clone, Debug)]
pub struct Slack {
    pub share: f64,
    /// What turns the solver's potentials into the user's, up to a constant.
    pub offsets: Vec<f64>,
    anchor: Vec<f64>,
    /// The share of its mass that a row gives up when its potential rises by 1.
    stiffness: f64,
}

/// The smoothed term at some potentials.
pub struct Unmatched {
    pub value: f64,
    /// Each row's unmatched mass, which is the gradient.
    pub amounts: Vec<f64>,
    /// The Hessian is `diag(h) − h hᵀ / Σh`.
    pub curvatures: Vec<f64>,
}

impl Slack {
    pub fn new(share: f64, offsets: &[f64], masses: &[f64], unit: f64) -> Self {
        let mean = dot(offsets, masses);
        Self {
            share,
            offsets: offsets.iter().map(|offset| offset - mean).collect(),
            anchor: vec![0.0; masses.len()],
            stiffness: 1.0 / unit,
        }
    }

    /// The same term over some of the rows, without its anchor.
    pub fn select(&self, rows: &[usize]) -> Self {
        let offsets = rows.iter().map(|&row| self.offsets[row]).collect();
        Self { offsets, anchor: vec![0.0; rows.len()], ..*self }
    }

    fn prices(&self, potentials: &[f64]) -> Vec<f64> {
        potentials.iter().zip(&self.offsets).map(|(p, offset)| p + offset).collect()
    }

    /// `max Σ s p − (s − anchor)² / (2 · stiffness · mass)`, over `s ≥ 0` that sum to the share.
    pub fn at(&self, potentials: &[f64], masses: &[f64]) -> Unmatched {
        let prices = self.prices(potentials);
        let mut curvatures: Vec<f64> = masses.iter().map(|mass| self.stiffness * mass).collect();
        let (mut amounts, mut level) = (vec![0.0; masses.len()], dot(&prices, masses));
        // Each pass solves for the level exactly on the rows that are left, and drops some.
        loop {
            let amount = |k: usize, level| self.anchor[k] + curvatures[k] * (prices[k] - level);
            let left: Vec<usize> = (0..masses.len()).filter(|&k| curvatures[k] > 0.0).collect();
            let total: f64 = left.iter().map(|&k| amount(k, level)).sum();
            level += (total - self.share) / curvatures.iter().sum::<f64>();
            left.iter().for_each(|&k| amounts[k] = positive(amount(k, level)));
            let dropped: Vec<usize> = left.iter().copied().filter(|&k| amounts[k] == 0.0).collect();
            if dropped.is_empty() || dropped.len() == left.len() {
                break;
            }
            dropped.iter().for_each(|&k| curvatures[k] = 0.0);
        }
        let terms = (0..masses.len()).map(|k| {
            let moved = (amounts[k] - self.anchor[k]).powi(2) / (2.0 * self.stiffness * masses[k]);
            amounts[k] * (prices[k] - level) - moved
        });
        Unmatched { value: terms.sum::<f64>() + self.share * level, amounts, curvatures }
    }

    /// Anchors the term at what a plan with these sums leaves, and sharpens it.
    pub fn move_anchor(&mut self, sums: &[f64], masses: &[f64], unit: f64) {
        self.anchor = masses.iter().zip(sums).map(|(mass, sum)| positive(mass - sum)).collect();
        self.stiffness = (3.0 * self.stiffness).min(1e6 / unit);
    }

    /// The duality gap that comes of leaving mass on rows whose potential is not the highest.
    pub fn gap(&self, potentials: &[f64], sums: &[f64], masses: &[f64]) -> f64 {
        let prices = self.prices(potentials);
        let top = prices.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        (0..sums.len()).map(|k| positive(masses[k] - sums[k]) * (top - prices[k])).sum()
    }
}

/// Adds the product of `v` with the Hessian that has these [`Unmatched::curvatures`].
pub fn add_curvature(curvatures: &[f64], v: &[f64], out: &mut [f64]) {
    let mean = dot(curvatures, v) / curvatures.iter().sum::<f64>();
    out.iter_mut().zip(curvatures).zip(v).for_each(|((out, h), v)| *out += h * (v - mean));
}
