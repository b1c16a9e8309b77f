//! The expressions, as Polars calls them.

mod expressions;
mod ffi;
mod groups;
pub mod literal;
mod new_rows;
