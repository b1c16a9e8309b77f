//! What to solve, and what to do with the plan. [`fit::fit`] lists the steps.

mod barycentric;
pub mod fit;
pub mod matrix;
#[cfg(feature = "arrow")]
pub mod model;
pub mod new_rows;
pub mod settings;
mod shares;
mod transport;
