//! Keeping an estimate away from zero.

/// Mixes a little of the source's own shares into the counts, so that no class vanishes.
pub fn with_prior(counts: &[f64], own: &[f64]) -> Vec<f64> {
    const WEIGHT: f64 = 0.02;
    counts.iter().zip(own).map(|(count, own)| (count + WEIGHT * own) / (1.0 + WEIGHT)).collect()
}
