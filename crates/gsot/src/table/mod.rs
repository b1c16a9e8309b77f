//! What each column is, and how complete, labelled rows that are few enough to work on are drawn.

pub mod clusters;
pub mod coordinates;
pub mod distribution;
pub mod gaps;
pub mod given_labels;
pub mod kinds;
pub mod labels;
pub mod order;
pub mod outliers;
pub mod profile;
pub mod records;
pub mod relations;
pub mod roles;
pub mod samples;
pub mod scales;
pub mod strata;
pub mod tables;
pub mod tails;
#[cfg(test)]
pub mod testing;
