//! The target is measured as the source is. At most its class shares differ.

use ndarray::{Array2, aview1};

use crate::table::coordinates::FARTHEST;
use crate::table::samples::Samples;

/// The source's sample, in the target's coordinates.
pub fn points(samples: &Samples) -> Array2<f64> {
    let points = (&samples.source.points - &samples.separation) / aview1(&samples.units);
    points.mapv_into(|value| value.clamp(-FARTHEST, FARTHEST))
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
}
