//! Class shares: whether they are new, and whether they allow for the target's labels.

use ndarray::{Array2, aview1};

use crate::geometry::projection::project;
use crate::learn::calibration::{Calibration, likeliest_shares};
use crate::learn::mixture::Mixture;
use crate::learn::statistics::ClassStatistics;
use crate::solver::layout::Layout;
use crate::support::constants::{EVIDENCE, MOST, RARE};
use crate::support::selection::{effective_count, normalised};
use crate::table::samples::Samples;

/// Whether Pearson's χ² is well above what drawing rows of these masses would give.
pub fn differ_clearly(shares: &[f64], expected: &[f64], masses: &[f64]) -> bool {
    // Shares are estimated by a model, so their error stops falling with the rows.
    const MOST_ROWS: f64 = 1_000.0;
    let rows = effective_count(masses).min(MOST_ROWS);
    let pairs = || shares.iter().zip(expected).filter(|(_, expected)| **expected > 0.0);
    let statistic: f64 =
        pairs().map(|(share, expected)| rows * (share - expected).powi(2) / expected).sum();
    let freedom = pairs().count().saturating_sub(1).max(1) as f64;
    statistic > freedom + EVIDENCE * (2.0 * freedom).sqrt()
}

/// Those of a target that has not drifted, if they differ clearly from the source's. This is for fits
/// that train no committee.
pub fn without_drift(samples: &Samples) -> Option<Vec<f64>> {
    let (source, usual, masses) =
        (samples.projected_source(), samples.shares(), &samples.target.masses);
    let mixture = Mixture::of(&ClassStatistics::of(&source));
    let classify = |points: &Array2<f64>| {
        mixture.class_probabilities(&mixture.classify(points, &[]), samples.classes)
    };
    let mut probabilities = classify(&project(&samples.target_in_place(), &samples.leading_axes()));
    Calibration::fit(&classify(&source.points), &source.labels, &source.masses)
        .apply(&mut probabilities);
    differ_clearly(&aview1(masses).dot(&probabilities).to_vec(), &usual, masses).then(|| {
        keeping_every_class(&likeliest_shares(&probabilities, masses, &usual, 0.0), &usual)
    })
}

/// Rows that stay where they are must keep some weight, or a classifier would lose their class.
pub fn keeping_every_class(shares: &[f64], usual: &[f64]) -> Vec<f64> {
    normalised(shares.iter().zip(usual).map(|(share, usual)| share.max(RARE * usual)).collect())
}

/// The shares, with none for a class of which not even half a row is expected.
pub fn without_absent(shares: Vec<f64>, layout: &Layout) -> Vec<f64> {
    let least = 0.5 * layout.b.iter().copied().fold(1.0, f64::min);
    let largest = shares.iter().copied().fold(0.0, f64::max);
    // A class that is rare in the source too may just not have been drawn.
    let kept = |(&share, usual): (&f64, &f64)| {
        if share < least.min((1.0 - MOST) * usual).min(largest) { 0.0 } else { share }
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solver::marginals::Marginals;
    use crate::table::testing::Case;

    #[test]
    fn only_shares_that_have_changed_are_new() {
        assert_eq!(without_drift(&Case::new(&[100; 3], |value| value).samples), None);
        let shares = without_drift(&Case::new(&[240, 60, 0], |value| value).samples).unwrap();
        assert!((shares[0] - 0.8).abs() < 0.02 && (1e-4..0.01).contains(&shares[2]), "{shares:?}");
    }

    #[test]
    fn labels_that_ask_for_more_than_a_class_has_get_it() {
        let target_labels = Some(vec![Some(1), Some(1), Some(1), None]);
        let marginals = Marginals { target_labels, ..Marginals::new(vec![0, 1]) };
        let layout = Layout::without_check(&marginals, [2, 4], None).unwrap();
        assert_eq!(allowing_for_labels(None, &layout), Some(vec![0.125, 0.875]));
    }
}
