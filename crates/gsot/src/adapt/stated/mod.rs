//! A problem that is solved as it is stated. Its map is made of its rows, and its values never change.

mod blobs;
pub mod model;
pub mod nearest_rows;
mod novelty;
pub mod outcome;
pub mod solve;
pub mod values;
