//! The call without options. [`solve::solve`] is the way in.

pub mod adapted;
mod alignment;
mod classes;
mod context;
pub mod for_target;
pub mod lessons;
mod maps;
mod outcome;
mod outcome_labels;
mod posterior;
pub mod solve;
mod unclassed;
