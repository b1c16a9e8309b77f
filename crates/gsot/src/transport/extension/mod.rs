//! A stated problem's plan, extended to new rows.

pub mod fitted;
mod index;
mod packed_source;
mod screen;
mod source_rows;
mod target_rows;
