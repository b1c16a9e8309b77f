//! What both methods return.

use super::plan::tiles::TiledPlan;
use super::report::Status;

/// Where a solver stopped.
pub struct Iterate {
    pub status: Status,
    pub alpha: Vec<f64>,
    pub beta: Vec<f64>,
    /// `Σ max(z − l1, 0)² / (2 l2)` at those potentials, over every block.
    pub conjugate: f64,
    pub plan: TiledPlan,
    /// Whether the plan came out of a proximal loop, and so does not follow from the potentials.
    pub is_anchored: bool,
}
