//! The weighted values of one feature.

use ndarray::Array2;

use crate::support::selection::{from_sort_key, sort_key};

pub struct Distribution {
    /// Ascending.
    pub values: Vec<f64>,
    /// The share of the mass up to and including each value.
    ends: Vec<f64>,
}

impl Distribution {
    /// From values and their masses. Gaps and massless values are left out; `None` if all are.
    pub fn new(entries: impl Iterator<Item = (f64, f64)>) -> Option<Self> {
        let mut kept = Vec::with_capacity(entries.size_hint().1.unwrap_or_default());
        let has_weight = |(value, mass): &(f64, f64)| value.is_finite() && *mass > 0.0;
        kept.extend(entries.filter(has_weight).map(|(value, mass)| (sort_key(value), mass)));
        kept.sort_unstable_by_key(|&(key, _)| key);
        let (values, mut sum) = (kept.iter().map(|&(key, _)| from_sort_key(key)).collect(), 0.0);
        let add = |&(_, mass): &(i64, f64)| {
            sum += mass;
            sum
        };
        let mut ends: Vec<f64> = kept.iter().map(add).collect();
        let total = *ends.last()?;
        ends.iter_mut().for_each(|end| *end /= total);
        Some(Self { values, ends })
    }

    pub fn of(values: &[f64], masses: &[f64]) -> Option<Self> {
        Self::new(values.iter().copied().zip(masses.iter().copied()))
    }

    /// The values at `count` evenly spaced levels, between the least value and the largest.
    ///
    /// They are interpolated if `smooth`, and otherwise values that occur.
    pub fn quantiles(&self, count: usize, smooth: bool) -> Vec<f64> {
        let (values, last) = (&self.values, self.values.len() - 1);
        let middle = |k: usize| 0.5 * (self.ends[k] + if k > 0 { self.ends[k - 1] } else { 0.0 });
        let mut k = 0;
        let inner = (0..count).map(|step| {
            let level = (step as f64 + 0.5) / count as f64;
            while k < last && self.ends[k] < level {
                k += 1;
            }
            let other = if level < middle(k) { k.saturating_sub(1) } else { (k + 1).min(last) };
            if !smooth || middle(other) == middle(k) {
                return values[k];
            }
            let share = (level - middle(k)) / (middle(other) - middle(k));
            values[k] + share * (values[other] - values[k])
        });
        [values[0]].into_iter().chain(inner).chain([values[last]]).collect()
    }
}

/// The values in the order of `total_cmp`.
pub fn sorted(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut keys = Vec::with_capacity(values.size_hint().1.unwrap_or_default());
    keys.extend(values.map(sort_key));
    keys.sort_unstable();
    keys.into_iter().map(from_sort_key).collect()
}

/// The number of distinct values among sorted ones.
pub fn distinct(sorted: &[f64]) -> usize {
    sorted.chunk_by(PartialEq::eq).count()
}

pub fn are_whole(values: &[f64]) -> bool {
    values.iter().all(|&value| value == value as i64 as f64)
}

/// Rows and their masses, among points that may have gaps.
#[derive(Clone, Copy)]
pub struct Weighted<'a> {
    pub points: &'a Array2<f64>,
    pub rows: &'a [usize],
    pub masses: &'a [f64],
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_follow_the_masses_and_pass_over_gaps() {
        let values = Distribution::of(&[5.0, f64::NAN, 1.0, 9.0], &[1.0, 7.0, 3.0, 0.0]).unwrap();
        assert_eq!(values.quantiles(4, false), [1.0, 1.0, 1.0, 1.0, 5.0, 5.0]);
        assert_eq!(values.quantiles(4, true), [1.0, 1.0, 1.0, 3.0, 5.0, 5.0]);
    }
}
