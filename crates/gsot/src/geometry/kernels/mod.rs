//! Vector code for distances and weighted sums of points.

pub mod product;
pub mod rough;
#[cfg(test)]
mod tests;
