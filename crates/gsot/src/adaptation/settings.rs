//! What to solve, and how.

use serde::{Deserialize, Serialize};

use crate::geometry::metric::Metric;
use crate::solver::settings::{CostScale, Penalty, Screening, Solver, SolverSettings};
use crate::support::{Result, ensure};

/// How a plan becomes new positions for the source rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Mapping {
    /// Halfway between the other two.
    Blend,
    /// The mean of the target rows that a row is sent to.
    Barycentric,
    /// That mean, plus what sets the row apart from those that share its destinations.
    Residual,
}

/// The mass that each class is given.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ClassShares {
    /// [`Self::Estimate`] where an unweighted, unlabelled target of at least 100 rows differs
    /// clearly from the source, and otherwise [`Self::Source`].
    Auto,
    /// What its rows weigh in the source.
    Source,
    /// An estimate of its share of the target. This needs points, not a cost matrix.
    Estimate,
    /// These shares, indexed by class. They are scaled to sum to 1, and may be 0.
    Given(Vec<f64>),
}

/// Every choice of a solve. Start from [`Settings::default`] and set fields.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Settings {
    /// The strength of the two penalties.
    pub penalty: Penalty,
    /// What the cost is divided by.
    pub cost_scale: CostScale,
    /// The cost between points.
    pub metric: Metric,
    /// Whether the cost sees each domain's features centred and scaled to variance 1.
    pub standardize: bool,
    /// How source rows are moved.
    pub mapping: Mapping,
    /// The mass of each class.
    pub class_shares: ClassShares,
    /// The method.
    pub solver: Solver,
    /// The bounds used by [`Solver::Lbfgs`].
    pub screening: Screening,
    /// The marginal error and relative duality gap that certify a plan.
    pub tol: f64,
    /// The most iterations; `None` is a limit that ordinary problems never meet.
    pub max_iter: Option<u64>,
    /// The bytes that the solve may hold.
    pub memory_limit: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            penalty: Penalty::Relative { smoothness: 10.0, group_sparsity: 5.0 },
            cost_scale: CostScale::Spread,
            metric: Metric::SqEuclidean,
            standardize: false,
            mapping: Mapping::Blend,
            class_shares: ClassShares::Auto,
            solver: Solver::Newton,
            screening: Screening::Both,
            tol: 1e-4,
            max_iter: None,
            memory_limit: u64::MAX,
        }
    }
}

impl Settings {
    /// Checks that every number is in its range.
    pub fn validate(&self) -> Result<()> {
        // The ends keep every product and square in the solver finite.
        let in_range = |name: &str, value: f64, least: f64| {
            ensure!(
                (least..=1e30).contains(&value),
                "{name} must be {} and at most 1e30, but is {value:?}",
                if least > 0.0 { "positive (at least 1e-30)" } else { "at least 0" }
            );
            Ok(())
        };
        match self.penalty {
            Penalty::Relative { smoothness, group_sparsity } => {
                in_range("smoothness", smoothness, 1e-30)?;
                in_range("group_sparsity", group_sparsity, 0.0)?;
            }
            Penalty::Paper { gamma, rho } => {
                in_range("gamma", gamma, 1e-30)?;
                ensure!(
                    (0.0..1.0).contains(&rho),
                    "rho must be at least 0 and below 1, but is {rho:?}"
                );
            }
        }
        if let CostScale::Fixed(scale) = self.cost_scale {
            ensure!(
                scale.is_normal() && scale > 0.0,
                "cost_scale must be positive and finite, but is {scale:?}"
            );
        }
        if let ClassShares::Given(shares) = &self.class_shares {
            shares.iter().try_for_each(|&share| in_range("each of class_shares", share, 0.0))?;
            ensure!(
                shares.iter().any(|&share| share > 0.0),
                "class_shares must have a positive share"
            );
        }
        ensure!(
            self.tol > 0.0 && self.tol < 1.0,
            "tol must be between 0 and 1, but is {:?}",
            self.tol
        );
        ensure!(self.max_iter != Some(0), "max_iter must be at least 1");
        ensure!(self.memory_limit > 0, "memory_limit must be a positive number of bytes");
        Ok(())
    }

    pub(crate) fn for_solver(&self) -> SolverSettings {
        let Self { penalty, cost_scale, solver, screening, tol, max_iter, memory_limit, .. } =
            *self;
        SolverSettings { penalty, cost_scale, solver, screening, tol, max_iter, memory_limit }
    }
}
