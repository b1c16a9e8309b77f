//! All classes have made one movement, and their shares have changed.
//!
//! A transport with the wrong shares can confirm them: it moves a class's surplus onto another
//! class's cluster, where that surplus is then counted. One movement for all cannot do that.

pub mod search;

use ndarray::aview1;

use self::search::{MOST_GAIN, Search, Stretched, unstretched};
use crate::learn::mixture::Mixture;
use crate::learn::statistics::ClassStatistics;
use crate::support::{Monitor, Result};
use crate::table::samples::{Samples, Unlabelled};

/// The source's classes at their places in the target, on the leading axes.
pub struct ClassDrift {
    /// The classes where they were.
    pub source: Mixture,
    pub drifted: Mixture,
    /// What each of the target's columns was divided by, on top of the samples' units.
    pub stretch: Vec<f64>,
}

/// What may differ between the tables.
#[derive(Clone, Copy)]
pub struct FreeParameters {
    pub shares: bool,
    /// Whether every offset is as likely as none. Otherwise the smaller drift is preferred.
    pub offset: bool,
}

impl ClassDrift {
    /// `spread_ratios` is the target's spread over the source's, in the tables' own units.
    pub fn fit(
        samples: &Samples,
        spread_ratios: &[f64],
        free: FreeParameters,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let mut stretches = vec![vec![1.0; spread_ratios.len()]];
        let left: Vec<f64> =
            spread_ratios.iter().zip(&samples.units).map(|(ratio, unit)| ratio / unit).collect();
        if left.iter().any(|ratio| ratio.max(1.0 / ratio) > MOST_GAIN) {
            stretches.push(left);
        }
        let statistics = ClassStatistics::of(&samples.projected_source());
        Self::among(stretches, Mixture::of(&statistics), &statistics, samples, free, monitor)
    }

    /// With the best of the given stretches, of which the first is nearest to none.
    pub fn among(
        stretches: Vec<Vec<f64>>,
        source: Mixture,
        statistics: &ClassStatistics,
        samples: &Samples,
        free: FreeParameters,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let mut guesses: Vec<Stretched> = stretches
            .into_iter()
            .map(|stretch| Stretched::new(samples, &source, stretch))
            .collect();
        let separation = samples.separation.dot(&samples.leading_axes()) * f64::from(!free.offset);
        let (drifted, stretched) =
            Search::new(&source, statistics, separation, free.shares).best(&guesses, monitor)?;
        Ok(Self { stretch: guesses.swap_remove(stretched).stretch, drifted, source })
    }

    /// The target's sample as the drifted classes see it.
    pub fn target(&self, samples: &Samples) -> Unlabelled {
        unstretched(samples, &self.stretch)
    }

    /// Each class's share of the target's sample, which may have lost rows since the fit.
    pub fn shares(&self, samples: &Samples) -> Vec<f64> {
        let Unlabelled { points, masses, known } = self.target(samples);
        let membership = self.drifted.classify(&points, &known);
        aview1(&masses)
            .dot(&self.drifted.class_probabilities(&membership, samples.classes))
            .to_vec()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::testing::Case;
    use crate::transport::settings::Settings;

    #[test]
    fn shares_are_found_under_an_offset_and_a_gain() {
        for (gain, counts) in [(1.0, [240, 30, 30]), (1.4, [0, 150, 150]), (5.0, [30, 60, 210])] {
            let Case { samples, scales, .. } = Case::new(&counts, |value| gain * value + 20.0);
            let (ratios, free) = (
                scales.spread_ratios(&Settings::automatic()),
                FreeParameters { shares: true, offset: false },
            );
            let shares = ClassDrift::fit(&samples, &ratios, free, &()).unwrap().shares(&samples);
            let error: f64 = shares
                .iter()
                .zip(counts)
                .map(|(share, count)| (share - count as f64 / 300.0).abs())
                .sum();
            assert!(error < 0.03, "{shares:?} for {counts:?}");
        }
    }
}
