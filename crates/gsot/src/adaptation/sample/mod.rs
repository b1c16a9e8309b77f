//! From the tables as they are given to complete, labelled rows that are few enough to work on.

pub mod clusters;
pub mod gaps;
pub mod labels;
pub mod order;
pub mod samples;
pub mod strata;
pub mod tables;
