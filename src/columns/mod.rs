//! Reading and writing Polars columns.

pub mod features;
pub mod labels;
pub mod missing;
pub mod name;
pub mod shape;
pub mod types;
pub mod values;
