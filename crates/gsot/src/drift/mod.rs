//! Whether two tables differ, and by how much.

pub mod distance;
pub mod shift;
