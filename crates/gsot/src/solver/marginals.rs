//! The rows' labels and weights.

use serde::{Deserialize, Serialize};

/// What is known of the rows apart from their positions.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Marginals {
    /// Each source row's class, a number below the count of source rows.
    pub labels: Vec<u32>,
    /// The source rows' weights, which may be zero; equal if `None`.
    pub weights: Option<Vec<f64>>,
    /// The target rows' weights, likewise.
    pub target_weights: Option<Vec<f64>>,
    /// The class that each target row must draw on, where it is known.
    pub target_labels: Option<Vec<Option<u32>>>,
}

impl Marginals {
    /// Equal weights and an unlabelled target.
    pub fn new(labels: Vec<u32>) -> Self {
        Self { labels, ..Self::default() }
    }

    /// One more than the highest class.
    pub fn class_count(&self) -> usize {
        self.labels.iter().max().map_or(0, |&class| class as usize + 1)
    }
}
