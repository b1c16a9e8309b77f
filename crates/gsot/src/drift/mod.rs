//! How far a table has drifted, and what that costs a model.

pub mod accuracy;
pub mod distance;
