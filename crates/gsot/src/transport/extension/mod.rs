//! A stated problem's plan, extended to new rows.

pub mod fitted;
mod known;
mod packed_source;
mod screen;
mod source_rows;
pub mod target_rows;
