//! The weighted values of one feature.

use ndarray::Array2;

pub struct Distribution {
    /// Ascending.
    pub values: Vec<f64>,
    /// The share of the mass up to and including each value.
    ends: Vec<f64>,
}

impl Distribution {
    /// From values and their masses. Gaps and massless values are left out; `None` if all are.
    pub fn new(entries: impl Iterator<Item = (f64, f64)>) -> Option<Self> {
        let mut entries: Vec<_> =
            entries.filter(|(value, mass)| value.is_finite() && *mass > 0.0).collect();
        entries.sort_unstable_by(|x, y| x.0.total_cmp(&y.0));
        let (values, mut ends): (Vec<f64>, Vec<f64>) = entries.into_iter().unzip();
        (1..ends.len()).for_each(|k| ends[k] += ends[k - 1]);
        let total = *ends.last()?;
        ends.iter_mut().for_each(|end| *end /= total);
        Some(Self { values, ends })
    }

    /// Of one feature over the given rows.
    pub fn of(points: &Array2<f64>, column: usize, rows: &[usize], masses: &[f64]) -> Option<Self> {
        Self::new(rows.iter().zip(masses).map(|(&row, &mass)| (points[[row, column]], mass)))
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

    /// The largest excess of this distribution function over the other's, `slack` further on.
    pub fn lead_over(&self, other: &Self, slack: f64) -> f64 {
        let mut count = 0;
        let mut behind = |value: f64| {
            count += other.values[count..].iter().take_while(|&&own| own <= value + slack).count();
            count.checked_sub(1).map_or(0.0, |k| other.ends[k])
        };
        self.values
            .iter()
            .zip(&self.ends)
            .map(|(&value, end)| end - behind(value))
            .fold(0.0, f64::max)
    }
}

/// The number of distinct values among sorted ones.
pub fn distinct(sorted: &[f64]) -> usize {
    sorted.chunk_by(PartialEq::eq).count()
}

pub fn are_whole(values: &[f64]) -> bool {
    values.iter().all(|&value| value == value as i64 as f64)
}
