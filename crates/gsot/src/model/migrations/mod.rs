//! Models of formats 1 to 3, which docs/format.md describes.
//!
//! A stated problem becomes today's. Any other keeps the way in which its release moved rows.

pub mod alignment;
mod field;
#[cfg(feature = "arrow")]
pub mod file;
pub mod mapper;
mod parts;
pub mod released;
pub mod store;
mod tags;
