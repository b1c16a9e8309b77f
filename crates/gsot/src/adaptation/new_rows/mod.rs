//! A fit applied to rows that it has not seen.

pub mod adjustment;
pub mod extension;
pub mod given_labels;
mod judging;
mod known;
#[cfg(feature = "arrow")]
mod labelling;
pub mod mapper;
mod nearest_rows;
pub mod outcome;
mod packed_source;
pub mod parts;
pub mod records;
mod released;
mod screen;
mod source_rows;
mod target_rows;
