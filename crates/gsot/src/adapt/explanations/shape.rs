//! Whether a shift has carried the source's shape along.
//!
//! Other rows from the same population fill the source's clusters in other proportions, while a drift
//! moves the clusters. Normal rows look the same either way, so they are no evidence.

use ndarray::{Array1, aview1};

use crate::support::constants::{RARE, ROUNDING, SLIGHT, SMALL_SAMPLE};
use crate::support::selection::{effective_count, normalised, pick, spread_over};

/// In nats a row. A shape as plain as the uniform one has less over the normal.
const DISTINCT: f64 = 0.25;

/// Each table is its rows' positions along the shift, with their masses.
pub fn is_carried(tables: [(&[f64], &[f64]); 2]) -> bool {
    let [(source, a), (target, b)] = tables.map(|(values, masses)| {
        let rows = spread_over(values.len(), SMALL_SAMPLE);
        (Array1::from(pick(values, &rows)), Array1::from(normalised(pick(masses, &rows))))
    });
    let moments = |values: &Array1<f64>, masses: &Array1<f64>| {
        let mean = masses.dot(values);
        (mean, masses.dot(&values.mapv(|value| (value - mean).powi(2))).sqrt())
    };
    let ((from, spread), (to, target_spread)) = (moments(&source, &a), moments(&target, &b));
    if spread.min(target_spread) < ROUNDING {
        return false;
    }
    let normal = |away: f64, spread: f64| (-0.5 * (away / spread).powi(2)).exp() / spread;
    // Silverman's width falls by this power of the rows. All of it would blur clusters.
    const SILVERMAN: f64 = -0.2;
    let width = 0.5 * spread * (source.len() as f64).powf(SILVERMAN);
    let density =
        |at: f64, masses: &Array1<f64>| masses.dot(&source.mapv(|value| normal(at - value, width)));
    let tilted = tilted(&((&source - from) / spread), &a, (to - from) / spread);
    let floor = normal(0.0, spread) / SMALL_SAMPLE as f64;
    let carried = target.mapv(|value| density(value - to + from, &a) + floor);
    let rivals = [
        target.mapv(|value| density(value, &tilted) + floor),
        target.mapv(|value| normal(value - to, target_spread) + floor),
    ];
    rivals.iter().all(|rival| {
        let (gain, scatter) = moments(&(&carried / rival).mapv(f64::ln), &b);
        gain - 2.0 * scatter / effective_count(&b.to_vec()).sqrt() > DISTINCT
    })
}

/// The masses nearest to these under which the values have the given mean, as far as there are any.
fn tilted(values: &Array1<f64>, masses: &Array1<f64>, mean: f64) -> Array1<f64> {
    let under = |slope: f64| {
        let top = values.fold(f64::MIN, |top, value| top.max(slope * value));
        normalised((values.mapv(|value| (slope * value - top).exp()) * masses).to_vec())
    };
    let (mut low, mut high) = (-1.0 / SLIGHT, 1.0 / SLIGHT);
    while high - low > RARE {
        let middle = 0.5 * (low + high);
        *(if values.dot(&aview1(&under(middle))) < mean { &mut low } else { &mut high }) = middle;
    }
    under(low).into()
}

#[cfg(test)]
mod tests {
    use super::is_carried;
    use crate::support::hashing::normal;

    /// Both tables' rows come from their number and some noise.
    fn carried(source: impl Fn(usize, f64) -> f64, target: impl Fn(usize, f64) -> f64) -> bool {
        let mut random = fastrand::Rng::with_seed(0);
        let source: Vec<f64> = (0..300).map(|row| source(row, normal(&mut random))).collect();
        let target: Vec<f64> = (0..300).map(|row| target(row, normal(&mut random))).collect();
        is_carried([(&source, &[1.0; 300]), (&target, &[1.0; 300])])
    }

    #[test]
    fn clusters_that_moved_are_told_from_other_rows_and_normal_rows_prove_nothing() {
        let clusters = |row: usize, noise: f64| 8.0 * (row % 3) as f64 + noise;
        assert!(carried(clusters, |row, noise| clusters(row, noise) + 3.0));
        assert!(!carried(clusters, |row, noise| clusters((row % 9).min(2), noise)));
        assert!(!carried(|_, noise| noise, |_, noise| noise + 3.0));
        assert!(!carried(|_, noise| noise.exp(), |_, noise| (noise + 0.5).exp()));
    }
}
