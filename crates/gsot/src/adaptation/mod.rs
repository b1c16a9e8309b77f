//! What to solve, and what to do with the plan. [`fit::fit`] leads to `stated` or `automatic`.

mod alignment;
mod automatic;
mod barycentric;
pub mod choices;
mod columns;
mod committee;
mod comparison;
mod correction;
pub mod distance;
pub mod fit;
#[cfg(feature = "arrow")]
pub mod given_rows;
pub mod harmonize;
mod learners;
mod linear_drift;
pub mod matrix;
mod members;
#[cfg(feature = "arrow")]
pub mod model;
mod movement;
pub mod new_rows;
mod novelty;
mod outcome_labels;
mod posterior;
mod sample;
pub mod settings;
mod shares;
mod shift;
mod solved;
mod stated;
mod store;
#[cfg(feature = "arrow")]
mod suggestions;
#[cfg(test)]
mod testing;
mod transport;
