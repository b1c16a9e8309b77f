//! A fit applied to rows that it has not seen.

pub mod adjustment;
pub mod extension;
mod known;
pub mod mapper;
pub mod outcome;
pub mod parts;
mod source_rows;
mod target_rows;
mod voters;
