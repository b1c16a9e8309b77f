//! A fit applied to rows that it has not seen.

pub mod adjustment;
pub mod extension;
mod known;
pub mod mapper;
mod nearest_rows;
pub mod outcome;
pub mod parts;
pub mod records;
mod released;
mod source_rows;
mod target_rows;
