//! What each column is: its role, unit, outliers and values, and its relations to the others.

pub mod coordinates;
pub mod distribution;
pub mod kinds;
pub mod outliers;
pub mod profile;
pub mod relations;
pub mod roles;
pub mod scales;
pub mod values;
