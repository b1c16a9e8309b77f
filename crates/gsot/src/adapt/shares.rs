//! Class shares: whether they are new, and whether they allow for the target's labels.

use crate::solver::layout::Layout;
use crate::support::selection::{effective_count, normalised};

/// Whether Pearson's χ² is well above what drawing rows of these masses would give.
pub fn differ_clearly(shares: &[f64], expected: &[f64], masses: &[f64]) -> bool {
    // In standard deviations of chance.
    const EVIDENCE: f64 = 3.0;
    // Shares are estimated by a model, so their error stops falling with the rows.
    const MOST_ROWS: f64 = 1_000.0;
    let rows = effective_count(masses).min(MOST_ROWS);
    let pairs = || shares.iter().zip(expected).filter(|(_, expected)| **expected > 0.0);
    let statistic: f64 =
        pairs().map(|(share, expected)| rows * (share - expected).powi(2) / expected).sum();
    let freedom = pairs().count().saturating_sub(1).max(1) as f64;
    statistic > freedom + EVIDENCE * (2.0 * freedom).sqrt()
}

/// The shares, with none for a class of which not even half a row is expected.
pub fn without_absent(shares: Vec<f64>, layout: &Layout) -> Vec<f64> {
    let least = 0.5 * layout.b.iter().copied().fold(1.0, f64::min);
    let largest = shares.iter().copied().fold(0.0, f64::max);
    // A class that is rare in the source too may just not have been drawn.
    let kept = |(&share, usual): (&f64, &f64)| {
        if share < least.min(0.1 * usual).min(largest) { 0.0 } else { share }
    };
    normalised(shares.iter().zip(&layout.shares).map(kept).collect())
}

/// The mass of the target rows that are labelled with each class.
pub fn labelled_masses(layout: &Layout) -> Vec<f64> {
    let mut masses = vec![0.0; layout.shares.len()];
    for (pin, mass) in layout.pinned.iter().zip(&layout.b) {
        pin.iter().for_each(|&class| masses[layout.labels[class as usize] as usize] += mass);
    }
    masses
}

/// The shares, or if the target's labels ask for more than a class has, those labels' masses with
/// the rest divided by the shares. `None` stands for the layout's own, here and in the result.
pub fn allowing_for_labels(shares: Option<Vec<f64>>, layout: &Layout) -> Option<Vec<f64>> {
    let (needed, wanted) = (labelled_masses(layout), shares.as_ref().unwrap_or(&layout.shares));
    if needed.iter().zip(wanted).all(|(needed, share)| needed <= share) {
        return shares;
    }
    let rest = (1.0 - needed.iter().sum::<f64>()).max(0.0);
    Some(needed.iter().zip(wanted).map(|(needed, share)| needed + rest * share).collect())
}
