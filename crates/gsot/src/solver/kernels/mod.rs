//! Vector code for the blocks of a column.

pub mod block;
pub mod rows;
#[cfg(test)]
mod tests;
