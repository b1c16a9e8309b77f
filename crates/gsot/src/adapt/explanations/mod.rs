//! The explanations of a target that the committee weighs. Each says where the source's rows would
//! lie, and what shares its classes would have, if it were the true one.

pub mod class_drift;
pub mod column_drift;
pub mod linear_drift;
pub mod no_drift;
mod shape;

use ndarray::Array2;

use super::choices::Explanation;

pub struct Member {
    pub explanation: Explanation,
    /// The source's sample, in the target's coordinates.
    pub points: Array2<f64>,
    /// `None` if they are to be learned from the target.
    pub shares: Option<Vec<f64>>,
    /// The logarithm of its odds, before any classifier has been asked.
    pub log_odds: f64,
}
