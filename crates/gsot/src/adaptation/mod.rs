//! What to solve, and what to do with the plan. [`fit::fit`] lists the steps.

mod alignment;
mod barycentric;
pub mod choices;
mod columns;
mod decision;
pub mod fit;
pub mod matrix;
#[cfg(feature = "arrow")]
pub mod model;
pub mod new_rows;
mod preparation;
pub mod settings;
mod store;
mod survey;
mod transport;
