//! What a solve says about itself.

use serde::{Deserialize, Serialize};

use super::plan::tiles::TiledPlan;
use super::settings::Solver;
use crate::support::{Result, ensure};

/// How a solve ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// The plan is certified to the tolerance.
    Converged,
    /// The limit on iterations came first.
    MaxIter,
    /// No step makes progress, as when the tolerance is finer than rounding allows.
    Stalled,
}

/// The certificate and the work done. Values are in the units of the scaled cost.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// How the solve ended.
    pub status: Status,
    /// The primal value of the plan.
    pub objective: f64,
    /// `<T, C>`
    pub transport_cost: f64,
    /// Primal less dual value, beyond what the marginal error explains, relative to the objective.
    pub duality_gap: f64,
    /// `|T1 − a|₁ + |Tᵀ1 − b|₁`. For a partial plan, the sums' excess and the error in the total.
    pub marginal_error: f64,
    /// Steps taken on the whole problem.
    pub iterations: u64,
    /// Evaluations of its dual.
    pub evaluations: u64,
    /// Positive entries of the plan.
    pub nonzeros: u64,
    /// Blocks computed, over all evaluations.
    pub blocks_computed: u64,
    /// Blocks that the bounds proved zero, over all evaluations.
    pub blocks_skipped: u64,
    /// The weight of the group penalty.
    pub l1: f64,
    /// The weight of the quadratic penalty.
    pub l2: f64,
    /// What the cost was divided by.
    pub cost_scale: f64,
    /// The method used.
    pub solver: Solver,
    /// The mass given to each class.
    pub class_shares: Vec<f64>,
    /// Wall time.
    pub seconds: f64,
    /// One entry for each iteration.
    pub history: Vec<Iteration>,
    /// The share of the mass that has no partner; the plan's weights sum to the rest.
    #[serde(default)]
    pub unmatched: f64,
}

impl Report {
    /// For a solve whose caller gets no report to check.
    pub(crate) fn require_certificate(&self, what: &str) -> Result<()> {
        ensure!(
            self.status == Status::Converged,
            "{what} did not converge in {} iterations; raise max_iter or tol",
            self.iterations
        );
        Ok(())
    }
}

/// The state after one iteration.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Iteration {
    /// The marginal error.
    pub marginal_error: f64,
    /// Evaluations so far.
    pub evaluations: u64,
    /// Blocks computed so far.
    pub blocks_computed: u64,
    /// The mean excess of the upper bound over the norms that L-BFGS measured, if it took a snapshot.
    pub bound_error: Option<f64>,
}

/// The work done so far.
#[derive(Debug, Default)]
pub struct Effort {
    pub evaluations: u64,
    pub blocks_computed: u64,
    pub blocks_skipped: u64,
    pub history: Vec<Iteration>,
}

impl Effort {
    pub fn iterations(&self) -> u64 {
        self.history.len() as u64
    }

    pub fn count_evaluation(&mut self, computed: u64, blocks: u64) {
        self.evaluations += 1;
        self.blocks_computed += computed;
        self.blocks_skipped += blocks.saturating_sub(computed);
    }

    pub fn count_iteration(&mut self, marginal_error: f64, bound_error: Option<f64>) {
        let Self { evaluations, blocks_computed, .. } = *self;
        self.history.push(Iteration { marginal_error, evaluations, blocks_computed, bound_error });
    }
}

/// Where a solver stopped.
pub(super) struct Iterate {
    pub status: Status,
    pub alpha: Vec<f64>,
    pub beta: Vec<f64>,
    /// `Σ max(z − l1, 0)² / (2 l2)` at those potentials, over every block.
    pub conjugate: f64,
    pub plan: TiledPlan,
    /// Whether the plan came out of a proximal loop, and so does not follow from the potentials.
    pub is_anchored: bool,
}
