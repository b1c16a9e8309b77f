//! The target's labels as they were given, which no prediction may contradict.

use ndarray::{Array2, aview1};
use serde::{Deserialize, Serialize};

use crate::geometry::points::point;
use crate::solver::marginals::Marginals;
use crate::support::hashing::fingerprint;

/// What rows are recognised by.
pub type Key = fn(&[f64]) -> u64;

/// Each labelled row's key with its class or its outcome, sorted.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GivenLabels(pub Vec<(u64, f64)>);

impl GivenLabels {
    /// Under their [`fingerprint`]s. `None` if no row has an outcome, or a class of the source.
    pub fn of(target: &Array2<f64>, marginals: &Marginals) -> Option<Self> {
        let entry = |row: usize| {
            let value = marginals.target_value(row)?;
            Some((fingerprint(point(target, row)), value))
        };
        let mut entries: Vec<(u64, f64)> = (0..target.nrows()).filter_map(entry).collect();
        entries.sort_unstable_by(|x, y| x.0.cmp(&y.0).then(x.1.total_cmp(&y.1)));
        (!entries.is_empty()).then_some(Self(entries))
    }

    /// For each row whose key is that of some labelled ones, its position and their values.
    fn matches(&self, points: &Array2<f64>, key: Key) -> impl Iterator<Item = (usize, Vec<f64>)> {
        (0..points.nrows()).filter_map(move |row| {
            let key = key(point(points, row));
            let from = &self.0[self.0.partition_point(|entry| entry.0 < key)..];
            let equal = from.iter().take_while(|entry| entry.0 == key);
            let values: Vec<f64> = equal.map(|entry| entry.1).collect();
            (!values.is_empty()).then_some((row, values))
        })
    }

    pub fn impose_classes(&self, points: &Array2<f64>, key: Key, shares: &mut Array2<f64>) {
        for (row, classes) in self.matches(points, key) {
            shares.row_mut(row).fill(0.0);
            let share = 1.0 / classes.len() as f64;
            classes.iter().for_each(|&class| shares[[row, class as usize]] += share);
        }
    }

    pub fn impose_outcomes(&self, points: &Array2<f64>, key: Key, outcomes: &mut [f64]) {
        for (row, values) in self.matches(points, key) {
            outcomes[row] = aview1(&values).sum() / values.len() as f64;
        }
    }
}
