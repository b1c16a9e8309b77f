//! Vector code for distances and weighted sums of points.

pub mod combination;
pub mod comparison;
pub mod exponential;
mod planes;
pub mod product;
pub mod regions;
pub mod rough;
pub mod shortlist;
pub mod sieve;
#[cfg(test)]
mod tests;
pub mod transposed;
