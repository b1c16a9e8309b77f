//! Columns that name or order the rows, and so measure nothing that could drift.
//!
//! They are found from their values alone, so the order of the rows does not matter.

use ndarray::Array2;

use super::distribution::{are_whole, distinct, sorted};
use crate::geometry::domains::Domains;
use crate::support::constants::{ENOUGH_ROWS, MOST};
use crate::support::selection::order_statistic;
use crate::support::{Result, Side, parallel};
use crate::transport::settings::{Feature, Settings};

/// A histogram of this many bins tells evenly spread values from a bell or from clusters, if each
/// bin can hold two rows.
const BINS: usize = ENOUGH_ROWS / 2;

/// Dates and times, running numbers, and columns on which one table was cut in two.
pub fn bookkeeping_columns(domains: &Domains, settings: &Settings) -> Vec<usize> {
    let ranges = Side::BOTH.map(|side| ranges(domains, side));
    let rows = domains.shape();
    let is_bookkeeping = |k: usize| match settings.feature(k) {
        Feature::Time => true,
        Feature::Number if rows.iter().all(|&count| count >= ENOUGH_ROWS) => {
            let (source, target) = (ranges[0][k], ranges[1][k]);
            let values = || Side::BOTH.map(|side| finite(domains, side, k));
            if source.high < target.low || target.high < source.low {
                let values = values();
                are_cut_apart(&values)
                    || values.into_iter().all(|side| is_even(&side) && is_counting(side))
            } else {
                source.could_count(rows[0]) && target.could_count(rows[1]) && are_names(values())
            }
        }
        _ => false,
    };
    let found = parallel::map(domains.width(), rows[0] + rows[1], is_bookkeeping);
    // In a table of nothing else, such columns are its measurements.
    let has_others = (0..found.len()).any(|k| !found[k] && ranges[0][k].low < ranges[0][k].high);
    (0..found.len()).filter(|&k| found[k] && has_others).collect()
}

/// The dates, times and running numbers of a single table.
pub fn bookkeeping_columns_of_one(points: &Array2<f64>, settings: &Settings) -> Result<Vec<usize>> {
    Ok(bookkeeping_columns(&Domains::new(points.clone(), points.clone())?, settings))
}

#[derive(Clone, Copy)]
struct Range {
    low: f64,
    high: f64,
}

impl Range {
    /// Whether there is room for a whole number for each row.
    fn could_count(self, rows: usize) -> bool {
        self.high - self.low + 1.0 >= rows as f64 && self.low.fract() == 0.0
    }
}

fn ranges(domains: &Domains, side: Side) -> Vec<Range> {
    let mut ranges = vec![Range { low: f64::INFINITY, high: f64::NEG_INFINITY }; domains.width()];
    for row in domains[side].rows() {
        for (range, &value) in ranges.iter_mut().zip(row) {
            *range = Range { low: range.low.min(value), high: range.high.max(value) };
        }
    }
    ranges
}

fn finite(domains: &Domains, side: Side, column: usize) -> Vec<f64> {
    domains[side].column(column).iter().copied().filter(|value| value.is_finite()).collect()
}

/// Whether the values fill their range as a count or a clock does.
fn is_even(values: &[f64]) -> bool {
    // Pearson's χ² for each row. A bell has over 0.4, and separate clusters have more.
    const MOST_UNEVENNESS: f64 = 0.25;
    let [low, high] = [0.0, 1.0].map(|level| order_statistic(values.iter().copied(), level));
    let mut shares = [0.0; BINS];
    for value in values {
        let bin = ((value - low) / (high - low) * BINS as f64) as usize;
        shares[bin.min(BINS - 1)] += 1.0 / values.len() as f64;
    }
    let unevenness = BINS as f64 * shares.iter().map(|share| share * share).sum::<f64>() - 1.0;
    low < high && unevenness <= MOST_UNEVENNESS
}

/// Whether evenly spread values are numbers given to rows or ticks of a clock. A measurement can be
/// as even, but repeats its whole values, and strays from its ranks as a random sample does.
fn is_counting(values: Vec<f64>) -> bool {
    // Cramér and von Mises' statistic. A random sample has less about once in 100,000 times.
    const REGULAR: f64 = 0.01;
    let (values, count) = (sorted(values.iter().copied()), values.len() as f64);
    let (first, last) = (values[0], values[values.len() - 1]);
    let ties = |value: f64| values.iter().filter(|&&other| other == value).count() as f64;
    let (from, to) = (ties(first) / 2.0, count - ties(last) / 2.0);
    let (mut passed, mut statistic) = (0.0, 0.0);
    for run in values.chunk_by(PartialEq::eq) {
        let (rows, expected) =
            (run.len() as f64, from + (to - from) * (run[0] - first) / (last - first));
        statistic += rows * ((passed + rows / 2.0 - expected) / count).powi(2);
        passed += rows;
    }
    statistic < REGULAR || are_whole(&values) && distinct(&values) as f64 > MOST * count
}

/// Whether one table's values go on just where the other's end. Two clouds that a drift has taken
/// apart thin out towards each other instead.
fn are_cut_apart(values: &[Vec<f64>; 2]) -> bool {
    let edge = 0.5 / BINS as f64;
    let mut ends = values
        .each_ref()
        .map(|side| [edge, 1.0 - edge].map(|level| order_statistic(side.iter().copied(), level)));
    ends.sort_by(|x, y| x[0].total_cmp(&y[0]));
    let [[first, before], [after, last]] = ends;
    let step = if values.iter().all(|side| are_whole(side)) { 1.0 } else { 0.0 };
    (first < before || after < last) && after - before - step <= 2.0 * edge * (last - first)
}

/// Whether each row has a whole number of its own, from an evenly used range.
fn are_names(mut values: [Vec<f64>; 2]) -> bool {
    values.iter_mut().all(|side| {
        are_whole(side) && is_even(side) && {
            side.sort_unstable_by(f64::total_cmp);
            side.is_sorted_by(|x, y| x < y)
        }
    })
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;
    use crate::support::hashing::normal;
    use crate::support::hashing::scrambled;

    fn is_bookkeeping(value: impl Fn(usize, f64) -> f64) -> bool {
        let mut random = fastrand::Rng::with_seed(0);
        let [source, target] = [0, 300].map(|first| {
            Array2::from_shape_fn((300, 2), |(row, k)| {
                let noise = normal(&mut random);
                if k == 0 { noise } else { value(first + row, noise) }
            })
        });
        bookkeeping_columns(&Domains::new(source, target).unwrap(), &Settings::automatic()) == [1]
    }

    #[test]
    fn numbers_that_name_or_order_rows_are_found() {
        assert!(is_bookkeeping(|row, _| row as f64));
        assert!(is_bookkeeping(|row, _| (1e6 * (scrambled(row) + (row / 300 * 3) as f64)).round()));
        assert!(is_bookkeeping(|row, _| (row % 300) as f64));
        assert!(is_bookkeeping(|row, _| (row * 7_919 % 600) as f64));
        assert!(is_bookkeeping(|row, noise| 1.7e9 + 60.0 * (row + row / 300 * 999) as f64 + noise));
        assert!(is_bookkeeping(|row, _| (2_006 + row / 150) as f64));
        assert!(is_bookkeeping(|row, noise| if row < 300 { -noise.abs() } else { noise.abs() }));
    }

    #[test]
    fn measurements_are_not_taken_for_them_however_far_they_drift() {
        let uniform = |row: usize| 20.0 * scrambled(row) + 273.15 * (row / 300) as f64;
        assert!(
            !is_bookkeeping(|row, _| uniform(row))
                && !is_bookkeeping(|row, _| uniform(row).round())
        );
        for shift in [0.0, 1.0, 6.5, 8.0, 30.0, 1e6] {
            let drift = |row: usize| shift * (row / 300) as f64;
            assert!(!is_bookkeeping(|row, noise| noise + drift(row)));
            assert!(!is_bookkeeping(|row, noise| (1e5 * (noise + drift(row))).round()));
            assert!(!is_bookkeeping(|row, noise| noise
                + 6.0 * (row % 3) as f64
                + 3.0 * drift(row)));
        }
    }
}
