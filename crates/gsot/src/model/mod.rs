//! A fit with its schema, and the file that holds them. Only `migrations` knows an earlier format.

#[cfg(feature = "arrow")]
mod batches;
#[cfg(feature = "arrow")]
mod contents;
#[cfg(feature = "arrow")]
pub mod disk;
#[cfg(feature = "arrow")]
mod envelope;
#[cfg(feature = "arrow")]
mod file;
#[cfg(feature = "arrow")]
pub mod fitted;
#[cfg(feature = "arrow")]
mod labelling;
mod migrations;
pub mod parts;
#[cfg(feature = "arrow")]
pub mod picture;
#[cfg(feature = "arrow")]
mod plan;
#[cfg(feature = "arrow")]
pub mod schema;
mod validation;
