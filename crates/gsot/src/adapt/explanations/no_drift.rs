//! The target is measured as the source is. At most its class shares differ.

use ndarray::{Array1, Array2, aview1};

use crate::adapt::shares::differ_clearly;
use crate::geometry::projection::project;
use crate::learn::mixture::Mixture;
use crate::learn::statistics::ClassStatistics;
use crate::support::selection::normalised;
use crate::table::coordinates::FARTHEST;
use crate::table::samples::Samples;

/// The source's sample, in the target's coordinates.
pub fn points(samples: &Samples) -> Array2<f64> {
    let points = (&samples.source.points - &samples.separation) / aview1(&samples.units);
    points.mapv_into(|value| value.clamp(-FARTHEST, FARTHEST))
}

/// For a stated problem, the shares of a target that has not drifted, if they differ clearly from the source's.
///
/// A classifier's mistakes on the source are undone (Lipton, Wang and Smola 2018), so it need not
/// be a good one.
pub fn new_shares(samples: &Samples) -> Option<Vec<f64>> {
    let (source, usual, classes) = (samples.projected_source(), samples.shares(), samples.classes);
    let mixture = Mixture::of(&ClassStatistics::of(&source));
    let classify =
        |points: &Array2<f64>| mixture.class_probabilities(&mixture.classify(points, &[]), classes);
    let mut confusion = Array2::zeros((classes, classes));
    let rows = source.labels.iter().zip(&source.masses);
    for ((&class, mass), row) in rows.zip(classify(&source.points).rows()) {
        confusion.row_mut(class as usize).scaled_add(mass / usual[class as usize], &row);
    }
    let target = project(&samples.target_in_place(), &samples.leading_axes());
    let seen = aview1(&samples.target.masses).dot(&classify(&target));
    let mut shares = Array1::from(usual.clone());
    if !differ_clearly(&seen.to_vec(), &shares.dot(&confusion).to_vec(), &samples.target.masses) {
        return None;
    }
    // EM, which is slow where classes overlap, with as many steps as a few milliseconds allow.
    for _ in 0..(20_000_000 / confusion.len()).min(1_000) {
        shares = &shares * confusion.dot(&(&seen / (shares.dot(&confusion) + 1e-100)));
    }
    // Rows that stay where they are must keep some weight, or a classifier would lose their class.
    Some(normalised(
        shares.iter().zip(usual).map(|(share, usual)| share.max(1e-3 * usual)).collect(),
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::testing::Case;

    #[test]
    fn the_source_stays_as_far_from_the_target_as_it_was() {
        let Case { samples, .. } = Case::new(&[100; 3], |value| value + 3.0);
        let offset = points(&samples).column(4).mean().unwrap() / samples.coordinates.gains[4];
        assert!((offset + 3.0).abs() < 0.2, "{offset}");
    }

    #[test]
    fn only_shares_that_have_changed_are_new() {
        assert_eq!(new_shares(&Case::new(&[100; 3], |value| value).samples), None);
        let shares = new_shares(&Case::new(&[240, 60, 0], |value| value).samples).unwrap();
        assert!((shares[0] - 0.8).abs() < 0.02 && shares[2] < 0.01, "{shares:?}");
    }
}
