//! The ways to compare two points.

use serde::{Deserialize, Serialize};

/// The cost of moving one point to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Metric {
    /// `|x − y|²`
    SqEuclidean,
    /// `|x − y|`
    Euclidean,
    /// `1 − x·y / (|x| |y|)`
    Cosine,
    /// `Σ |x_k − y_k|`
    Manhattan,
}
