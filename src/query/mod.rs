//! The expressions, as Polars calls them.

mod digest;
mod expressions;
mod ffi;
mod groups;
pub mod literal;
mod new_rows;
mod periods;
pub mod shared;
