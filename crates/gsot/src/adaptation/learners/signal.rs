//! Whether the source's labels can be learned from its features at all.
//!
//! Moving classes apart that nothing tells apart would give their labels a meaning that they lack.

use ndarray::{Array2, Axis, aview1};

use super::forest::Forest;
use super::linear::Linear;
use super::statistics::ClassStatistics;
use crate::adaptation::sample::samples::{Labelled, Samples};
use crate::geometry::points::{all_rows, select};
use crate::geometry::projection::project;
use crate::solver::marginals::class_totals;
use crate::support::selection::pick;

/// In standard deviations of chance. The two halves train each other, which widens chance by √2.
const EVIDENCE: f64 = 3.5;

pub fn labels_are_learnable(samples: &Samples) -> bool {
    let (Labelled { points, labels, .. }, equal) = (&samples.source, vec![1.0; samples.classes]);
    let discriminant = |train: &Labelled, test: &Array2<f64>| {
        Linear::discriminant(&ClassStatistics::of(train), &equal).probabilities(test)
    };
    let forest = |train: &Labelled, test: &Array2<f64>| {
        Forest::grow(train, &samples.varying, &equal).probabilities(test, samples.classes)
    };
    !samples.varying.is_empty()
        && labels.iter().any(|&class| class != labels[0])
        && (evidence(&project(points, &samples.axes), labels, discriminant) > EVIDENCE
            || evidence(points, labels, forest) > EVIDENCE)
}

/// How far the probabilities of the true classes exceed those of shuffled ones, when each half of
/// the rows is predicted from the other.
fn evidence(
    points: &Array2<f64>,
    labels: &[u32],
    predict: impl Fn(&Labelled, &Array2<f64>) -> Array2<f64>,
) -> f64 {
    let mut order = all_rows(points);
    order.sort_by_key(|&row| labels[row]);
    let halves = [0, 1].map(|first| {
        let rows: Vec<usize> = order.iter().copied().skip(first).step_by(2).collect();
        let masses = vec![1.0 / rows.len() as f64; rows.len()];
        Labelled { points: select(points, &rows), labels: pick(labels, &rows), masses }
    });
    let (mut excess, mut variance) = (0.0, 1e-12);
    for [train, test] in [[&halves[0], &halves[1]], [&halves[1], &halves[0]]] {
        let mut probabilities = predict(train, &test.points);
        probabilities -= &probabilities.mean_axis(Axis(0)).expect("each half has a row");
        let shares = class_totals(&test.labels, &test.masses, probabilities.ncols());
        for (row, &class) in probabilities.rows().into_iter().zip(&test.labels) {
            excess += row[class as usize];
            variance += (&row * &row).dot(&aview1(&shares)) - row.dot(&aview1(&shares)).powi(2);
        }
    }
    excess / variance.sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::adaptation::testing::{Case, clouds};

    fn are_learnable(seed: u64, label: impl Fn(usize, &[f64]) -> bool) -> bool {
        let points = clouds(&[0, 0, 0, 0, 0, 300], seed).0;
        let labels =
            (0..300).map(|row| label(row, points.row(row).to_slice().unwrap()).into()).collect();
        labels_are_learnable(&Case::between((points, labels), clouds(&[50], 99)).samples)
    }

    #[test]
    fn a_slope_and_an_interaction_are_found_and_noise_is_not() {
        assert!(are_learnable(0, |_, row| row[0] > 0.0));
        assert!(are_learnable(0, |_, row| row[0] * row[1] > 0.0));
        assert!((0..40).filter(|&seed| are_learnable(seed, |row, _| row % 4 == 0)).count() <= 1);
    }
}
