//! Columns whose spread is that of a few rows, as with p-values, claims or bytes sent.
//!
//! On its own scale such a column puts those rows far from all others, and their number is chance.

use super::distribution::sorted;

/// The [`growth`] up to which a tail is ordinary. An exponential one has 2, and a lognormal one
/// has 2.4, 4.6 and 9 at a deviation of 1, 2 and 3.
const ORDINARY: f64 = 3.0;
/// Fewer values show no tail.
const FEWEST_VALUES: usize = 50;
/// Never 0, or a table of such columns alone would have no distances.
const LEAST_SAY: f64 = 1e-6;

/// How much the [`distances`] grow at each of two steps out in rank: the lesser factor.
/// So ties, wild cells and a remote class make no tail, as each makes one step at most.
pub fn growth(distances: &[f64]) -> f64 {
    if distances.len() < FEWEST_VALUES {
        return 1.0;
    }
    let [near, middle, far] =
        [0.6, 0.85, 0.96].map(|level| distances[(level * distances.len() as f64) as usize]);
    (middle / near).min(far / middle)
}

/// From the median, of the values that differ from it, in rising order.
pub fn distances(ascending: &[f64]) -> Vec<f64> {
    let median = ascending[ascending.len() / 2];
    let below = ascending[..ascending.partition_point(|&value| value < median)].iter().rev();
    let above = &ascending[ascending.partition_point(|&value| value <= median)..];
    let mut distances: Vec<f64> = below.chain(above).map(|value| (value - median).abs()).collect();
    // A stable sort merges the two runs in one pass.
    distances.sort_by(f64::total_cmp);
    distances
}

/// From 0 to 1, how much a column counts when rows are compared, by its growth in both tables.
pub fn say([source, target]: [f64; 2]) -> f64 {
    (ORDINARY / (source * target).sqrt()).powi(3).clamp(LEAST_SAY, 1.0)
}

/// Whether the column's values say so little that only its ranks are followed.
pub fn is_ranked(say: f64) -> bool {
    say < 0.5
}

/// The log-odds of a value's rank among others, which spread about as normal scores do.
pub struct Scores(Vec<f64>);

impl Scores {
    pub fn among(values: impl Iterator<Item = f64>) -> Self {
        Self(sorted(values.filter(|value| value.is_finite())))
    }

    /// With a deviation of about 1. A gap stays one.
    pub fn of(&self, value: f64) -> f64 {
        let below = self.0.partition_point(|&own| own < value);
        let rank = (below + self.0.partition_point(|&own| own <= value)) as f64 / 2.0 + 0.5;
        let odds = rank / (self.0.len() as f64 + 1.0 - rank);
        if value.is_nan() { value } else { odds.ln() * 3f64.sqrt() / std::f64::consts::PI }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::testing::normal;

    fn say_of(value: impl Fn(usize, f64) -> f64) -> f64 {
        let mut random = fastrand::Rng::with_seed(0);
        let mut side =
            || growth(&distances(&sorted((0..1_000).map(|row| value(row, normal(&mut random))))));
        say([side(), side()])
    }

    #[test]
    fn only_a_tail_that_goes_on_growing_loses_its_say() {
        assert_eq!(say_of(|_, noise| noise), 1.0);
        assert_eq!(say_of(|_, noise| noise.exp()), 1.0);
        assert_eq!(say_of(|row, noise| noise + f64::from(row % 12 == 0) * 1e6), 1.0);
        assert_eq!(say_of(|row, noise| f64::from(row % 9 == 0) * noise.abs()), 1.0);
        assert!(is_ranked(say_of(|_, noise| 273.0 - (3.0 * noise).exp())));
        assert_eq!(say_of(|row, _| 10f64.powf(-0.1 * row as f64)), LEAST_SAY);
    }

    #[test]
    fn scores_are_centred_and_finite_beyond_the_ends() {
        let scores = Scores::among([1e-90, 1e-40, f64::NAN, 0.5].into_iter());
        assert_eq!(scores.of(1e-40), 0.0);
        assert!((scores.of(0.0) + scores.of(1e99)).abs() < 1e-12 && scores.of(1e99) < 2.0);
        assert!(scores.of(f64::NAN).is_nan());
    }
}
