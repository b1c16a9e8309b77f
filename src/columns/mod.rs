//! Reading and writing Polars columns.

pub mod categories;
pub mod features;
pub mod labels;
pub mod misread;
pub mod missing;
pub mod name;
pub mod precision;
pub mod shape;
pub mod signature;
pub mod times;
pub mod types;
pub mod values;
