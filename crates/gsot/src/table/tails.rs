//! Columns whose spread is that of a few rows, as with p-values, claims or bytes sent.
//!
//! On its own scale such a column puts those rows far from all others, and their number is chance.

use crate::support::constants::{ENOUGH_ROWS, MOST, NEGLIGIBLE, SLIGHT};

/// The [`growth`] up to which a tail is ordinary. An exponential one has 2, and a lognormal one
/// has 2.4, 4.6 and 9 at a deviation of 1, 2 and 3.
const ORDINARY: f64 = 2.5;
/// Each leaves about a third as many values beyond it as the last.
const LEVELS: [f64; 3] = [0.6, 0.85, 0.96];
/// A weight falls so fast that a column is soon either ordinary or followed by its ranks alone.
const STEEPNESS: i32 = 3;

/// How much the [`distances`] grow at each of two steps out in rank: the lesser factor.
/// So ties, wild cells and a remote class make no tail, as each makes one step at most.
pub fn growth(distances: &[f64]) -> f64 {
    if distances.len() < ENOUGH_ROWS {
        return 1.0;
    }
    let [near, middle, far] =
        LEVELS.map(|level| distances[(level * distances.len() as f64) as usize]);
    (middle / near).min(far / middle)
}

/// From the median, of the values that differ from it, in rising order.
pub fn distances(ascending: &[f64]) -> Vec<f64> {
    let Some(&median) = ascending.get(ascending.len() / 2) else { return Vec::new() };
    let below = ascending[..ascending.partition_point(|&value| value < median)].iter().rev();
    let above = &ascending[ascending.partition_point(|&value| value <= median)..];
    let mut distances: Vec<f64> = below.chain(above).map(|value| (value - median).abs()).collect();
    // A stable sort merges the two runs in one pass.
    distances.sort_by(f64::total_cmp);
    distances
}

/// Without values that lie a hundred times farther out than most spread, as a code for "no data"
/// does. A long tail has such values by its nature, and keeps them.
pub fn without_wild(ascending: &[f64], growth: f64) -> &[f64] {
    let tenth = odd_ones(ascending);
    let (low, high) = (ascending[tenth], ascending[ascending.len() - 1 - tenth]);
    if low == high || growth > ORDINARY {
        return ascending;
    }
    let first = ascending.partition_point(|&value| value < low - (high - low) / SLIGHT);
    &ascending[first..ascending.partition_point(|&value| value <= high + (high - low) / SLIGHT)]
}

/// Whether a tenth of the values make up nine tenths of the spread, for whatever reason.
pub fn is_spiky(ascending: &[f64]) -> bool {
    let squares: Vec<f64> =
        distances(ascending).iter().map(|distance| distance * distance).collect();
    let rest = &squares[..squares.len().saturating_sub(odd_ones(ascending))];
    rest.iter().sum::<f64>() < (1.0 - MOST) * squares.iter().sum::<f64>()
}

/// From 0 to 1, how much a column counts when rows are compared, by its growth in both tables.
/// A tail that only one of them has is a population of its own. It is never 0, or a table of such columns
/// alone would have no distances.
pub fn weight([source, target]: [f64; 2]) -> f64 {
    (ORDINARY / source.min(target)).powi(STEEPNESS).clamp(NEGLIGIBLE, 1.0)
}

/// Whether the column's values say so little that only its ranks are followed.
pub fn is_ranked(weight: f64) -> bool {
    weight < 0.5
}

/// How many values are not among [most](MOST).
fn odd_ones(values: &[f64]) -> usize {
    values.len() - (MOST * values.len() as f64).ceil() as usize
}

/// The log-odds of a value's rank among others, with a deviation of about 1. A gap stays one.
pub fn score(value: f64, ascending: &[f64]) -> f64 {
    // π / √3
    const LOGISTIC_DEVIATION: f64 = 1.813_799_364_234_218;
    let below = ascending.partition_point(|&other| other < value);
    let rank = (below + ascending.partition_point(|&other| other <= value)) as f64 / 2.0 + 0.5;
    let odds = rank / (ascending.len() as f64 + 1.0 - rank);
    if value.is_nan() { value } else { odds.ln() / LOGISTIC_DEVIATION }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::hashing::normal;
    use crate::table::distribution::sorted;

    fn weight_of(value: impl Fn(usize, f64) -> f64) -> f64 {
        let mut random = fastrand::Rng::with_seed(0);
        let mut side =
            || growth(&distances(&sorted((0..1_000).map(|row| value(row, normal(&mut random))))));
        weight([side(), side()])
    }

    #[test]
    fn only_a_tail_that_goes_on_growing_loses_its_say() {
        assert_eq!(weight_of(|_, noise| noise), 1.0);
        assert_eq!(weight_of(|_, noise| (0.7 * noise).exp()), 1.0);
        assert_eq!(weight_of(|row, noise| noise + f64::from(row % 12 == 0) * 1e6), 1.0);
        assert_eq!(weight_of(|row, noise| f64::from(row % 9 == 0) * noise.abs()), 1.0);
        assert!(is_ranked(weight_of(|_, noise| 273.0 - (3.0 * noise).exp())));
        assert_eq!(weight_of(|row, _| 10f64.powf(-0.1 * row as f64)), NEGLIGIBLE);
    }

    #[test]
    fn scores_are_centred_and_finite_beyond_the_ends() {
        let of = |value| score(value, &[1e-90, 1e-40, 0.5]);
        assert!(of(1e-40) == 0.0 && (of(0.0) + of(1e99)).abs() < 1e-12 && of(1e99) < 2.0);
        assert!(of(f64::NAN).is_nan());
    }

    #[test]
    fn a_code_for_no_data_is_wild_and_rare_showers_are_only_spiky() {
        let column = |value: fn(usize) -> f64| sorted((0..100).map(value));
        let coded = column(|row| if row < 8 { -9999.0 } else { row as f64 / 100.0 });
        let showers = column(|row| (row as f64 - 95.0).max(0.0));
        assert_eq!([&coded, &showers].map(|column| without_wild(column, 1.0).len()), [92, 100]);
        assert!(is_spiky(&coded) && is_spiky(&showers) && !is_spiky(&column(|row| row as f64)));
    }
}
