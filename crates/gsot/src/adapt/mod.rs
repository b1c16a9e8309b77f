//! What to solve, and what to do with the plan. [`fit::fit`] leads to `stated` or `automatic`.

pub mod automatic;
pub mod choices;
pub mod committee;
pub mod comparison;
pub mod explanations;
pub mod fit;
pub mod given_rows;
pub mod judging;
pub mod mapper;
pub mod novelty;
pub mod row_model;
pub mod shares;
pub mod solved;
pub mod stated;
pub mod suggestions;
pub mod trials;
