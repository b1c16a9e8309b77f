//! From the user's columns to a checked problem.

mod members;
pub mod roles;
pub mod tables;
