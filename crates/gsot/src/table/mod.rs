//! What each column is, and how complete, labelled rows that are few enough to work on are drawn.

pub mod clusters;
pub mod constraints;
pub mod coordinates;
pub mod distribution;
pub mod gaps;
pub mod given_labels;
pub mod kinds;
pub mod labels;
pub mod outliers;
pub mod profile;
pub mod regions;
pub mod relations;
pub mod roles;
pub mod sampler;
pub mod samples;
pub mod scales;
pub mod tables;
pub mod tails;
#[cfg(test)]
pub mod testing;
