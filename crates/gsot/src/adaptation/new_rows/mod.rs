//! A fit applied to rows that it has not seen.

mod known;
pub mod mapper;
pub mod parts;
mod source_rows;
mod target_rows;
