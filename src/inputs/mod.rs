//! From the user's columns to a checked problem.

pub mod annotations;
pub mod keys;
pub mod members;
pub mod roles;
pub mod tables;
