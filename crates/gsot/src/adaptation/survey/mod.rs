//! What samples of the two tables say before anything is solved: how the classes drifted, their
//! shares of the target, which target rows are new, and whether there is a shift at all.

pub mod drift;
pub mod findings;
mod mixture;
pub mod recogniser;
pub mod shares;
pub mod shift;
pub mod source;
