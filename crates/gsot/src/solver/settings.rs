//! The penalties, the scale of the cost, and the method.

use serde::{Deserialize, Serialize};

/// The weights `l1` of the group penalty and `l2` of the quadratic one.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Penalty {
    /// `l1 = group_sparsity` and `l2 = smoothness · n`.
    Relative {
        /// Positive. Larger values make the plan denser.
        smoothness: f64,
        /// At least 0. Larger values make a target row draw on fewer classes.
        group_sparsity: f64,
    },
    /// `l1 = gamma · rho` and `l2 = gamma · (1 − rho)`, as in Ida et al. 2023.
    Paper {
        /// Positive.
        gamma: f64,
        /// At least 0 and below 1.
        rho: f64,
    },
}

impl Penalty {
    /// `l1` and `l2` for a target of `n` rows.
    pub(crate) fn weights(self, n: usize) -> (f64, f64) {
        match self {
            Self::Relative { smoothness, group_sparsity } => {
                (group_sparsity, smoothness * n as f64)
            }
            Self::Paper { gamma, rho } => (gamma * rho, gamma * (1.0 - rho)),
        }
    }
}

/// What the cost is divided by.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CostScale {
    /// Its standard deviation once row and column means are removed; 1 where that is 0.
    Spread,
    /// Its largest entry; 1 where that is not positive.
    Max,
    /// This positive number.
    Fixed(f64),
}

/// The method that finds the optimum.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Solver {
    /// Semismooth Newton on the semi-dual, over a screened working set.
    Newton,
    /// L-BFGS on the dual, with a dense cost matrix (Ida et al. 2023).
    Lbfgs,
}

/// The bounds that [`Solver::Lbfgs`] uses. All three give the same answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Screening {
    /// The upper bound skips blocks, and the lower bound exempts blocks from that check.
    Both,
    /// The upper bound alone.
    Upper,
    /// Every block is computed.
    None,
}

/// The part of the settings that concerns any cost.
#[derive(Clone, Copy, Debug)]
pub struct SolverSettings {
    pub penalty: Penalty,
    /// If given, both penalties are scaled until the longer side has about so many entries a row.
    pub entries: Option<f64>,
    pub cost_scale: CostScale,
    pub solver: Solver,
    pub screening: Screening,
    pub tol: f64,
    pub max_iter: Option<u64>,
    pub memory_limit: u64,
    /// The share of the mass that the plan leaves out.
    pub unmatched: f64,
    pub start_at_zero: bool,
}

impl SolverSettings {
    pub fn iteration_limit(&self) -> u64 {
        self.max_iter.unwrap_or(match self.solver {
            Solver::Newton => 5_000,
            Solver::Lbfgs => 200_000,
        })
    }
}
