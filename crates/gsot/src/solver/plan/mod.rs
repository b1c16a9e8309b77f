//! The sparse transport plan.

#[cfg(feature = "arrow")]
mod arrow;
pub mod blocks;
mod combinations;
mod completion;
pub mod density;
mod products;
pub mod recipe;
pub mod sparse;
pub mod tiles;
pub mod triplets;
