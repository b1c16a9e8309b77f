//! Each feature on its own: its usual range, its unit, and its distribution of values.

pub mod distribution;
pub mod fences;
mod profile;
pub mod scales;
pub mod values;
