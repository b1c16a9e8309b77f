//! From the tables as they are given to complete, labelled rows that are few enough to solve.

mod clusters;
pub mod gaps;
pub mod labels;
pub mod sample;
pub mod tables;
