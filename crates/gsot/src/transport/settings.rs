//! What to solve, and how.

use serde::{Deserialize, Serialize};

use crate::geometry::metric::Metric;
use crate::solver::marginals::Marginals;
use crate::solver::settings::{CostScale, Penalty, Screening, Solver, SolverSettings};
use crate::support::constants::{FEW_ROWS, LARGE_SAMPLE};
use crate::support::{Result, ensure};

/// Smooth, as its plan alone moves the rows.
const STATED_PENALTY: Penalty = Penalty::Relative { smoothness: 10.0, group_sparsity: 5.0 };
/// Sparser and so quicker, as the map does the smoothing.
const AUTOMATIC_PENALTY: Penalty = Penalty::Relative { smoothness: 0.5, group_sparsity: 0.2 };
/// Far below the noise in any table's masses.
const TOL: f64 = 1e-4;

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

impl Mapping {
    /// The share that a row keeps of what sets it apart from the rows that go where it does.
    pub(crate) fn residual(self) -> f64 {
        match self {
            Self::Barycentric => 0.0,
            Self::Blend => 0.5,
            Self::Residual => 1.0,
        }
    }
}

/// The mass that each class is given.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ClassShares {
    /// [`Self::Estimate`]. Without [`Settings::model_drift`], only where neither table has weights, and
    /// an unlabelled target of at least 100 rows differs clearly from the source.
    Auto,
    /// What its rows weigh in the source.
    Source,
    /// An estimate of its share of the target. This needs points, not a cost matrix.
    Estimate,
    /// These shares, indexed by class. They are scaled to sum to 1, and may be 0.
    Given(Vec<f64>),
}

/// A setting that can be left to the data.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Choice<T> {
    /// Decided from the two tables.
    Auto,
    /// This value.
    Given(T),
}

/// What one column of the points stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Feature {
    /// A measurement.
    Number,
    /// A value whose unit says nothing of its weight in the cost: a flag, for one.
    Unitless,
    /// 1 in the rows of one category, and 0 in the others.
    Indicator,
    /// A date or a time. It stays as it is under [`Settings::model_drift`], and is otherwise unitless.
    Time,
}

/// Every choice of a solve. Start from [`Settings::automatic`] or [`Settings::default`], which
/// solves the problem just as it is stated, and set fields.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Settings {
    /// The strength of the two penalties.
    pub penalty: Penalty,
    /// If given, both penalties are scaled until the plan has about so many entries for each row of the
    /// longer side, or as near that as any plan has. At least 1.
    pub entries: Option<f64>,
    /// What the cost is divided by.
    pub cost_scale: CostScale,
    /// The cost between points.
    pub metric: Metric,
    /// Whether the cost sees each domain's features centred and scaled to variance 1.
    pub standardize: bool,
    /// How source rows are moved. With `model_drift`, how much of its own spread a row keeps.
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
    /// How far rows move, from 0 to 1.
    pub strength: Choice<f64>,
    /// The share of either side's mass that goes without a partner, at least 0 and below 1.
    pub unmatched: Choice<f64>,
    /// Whether each moved feature takes the target's distribution of values.
    pub match_values: Choice<bool>,
    /// Without `standardize`, whether features are scaled if their units seem to differ.
    pub equalise_units: bool,
    /// Whether rows move by a map that is fitted to the plan, which needs no label and keeps no row.
    pub model_drift: bool,
    /// The most rows a side in the solve. The plan of a weighted sample is extended to the others.
    pub max_rows: Option<usize>,
    /// Whether NaN is a missing value, which stays missing, and not an error.
    pub keep_gaps: bool,
    /// What each feature is; all are [`Feature::Number`] if this is empty.
    pub features: Vec<Feature>,
    /// For [`distance`](crate::distance), whether the rows are consecutive readings.
    #[serde(skip)]
    pub ordered: bool,
    /// For repeating the paper's experiments: L-BFGS starts with every potential at zero.
    #[doc(hidden)]
    pub start_at_zero: bool,
    /// For a caller who will read neither which features shifted, nor the shift that is left.
    #[doc(hidden)]
    #[serde(skip)]
    pub skips_diagnostics: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            penalty: STATED_PENALTY,
            entries: None,
            cost_scale: CostScale::Spread,
            metric: Metric::SqEuclidean,
            standardize: false,
            mapping: Mapping::Blend,
            class_shares: ClassShares::Auto,
            solver: Solver::Newton,
            screening: Screening::Both,
            tol: TOL,
            max_iter: None,
            memory_limit: u64::MAX,
            strength: Choice::Given(1.0),
            unmatched: Choice::Given(0.0),
            match_values: Choice::Given(false),
            equalise_units: false,
            model_drift: false,
            max_rows: None,
            keep_gaps: false,
            features: Vec::new(),
            ordered: false,
            start_at_zero: false,
            skips_diagnostics: false,
        }
    }
}

impl Settings {
    /// Settings that choose from the data whether to move, how far, and how. A fit lowers their penalty
    /// for tables of over [`LARGE_SAMPLE`] rows.
    pub fn automatic() -> Self {
        Self {
            penalty: AUTOMATIC_PENALTY,
            mapping: Mapping::Residual,
            strength: Choice::Auto,
            unmatched: Choice::Auto,
            match_values: Choice::Auto,
            equalise_units: true,
            model_drift: true,
            ..Self::default()
        }
    }

    /// Checks that every number is in its range.
    pub fn validate(&self) -> Result<()> {
        // It and its inverse keep every product and square in the solver finite.
        const STRONGEST: f64 = 1e30;
        let in_range = |name: &str, value: f64, least: f64| {
            ensure!(
                (least..=STRONGEST).contains(&value),
                "{name} must be {} and at most 1e30, but is {value:?}",
                if least > 0.0 { "positive (at least 1e-30)" } else { "at least 0" }
            );
            Ok(())
        };
        match self.penalty {
            Penalty::Relative { smoothness, group_sparsity } => {
                in_range("smoothness", smoothness, (1.0 / STRONGEST).next_down())?;
                in_range("group_sparsity", group_sparsity, 0.0)?;
            }
            Penalty::Paper { gamma, rho } => {
                in_range("gamma", gamma, (1.0 / STRONGEST).next_down())?;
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
        if let Choice::Given(strength) = self.strength {
            ensure!(
                (0.0..=1.0).contains(&strength),
                "strength must be from 0 to 1, but is {strength:?}"
            );
        }
        if let Choice::Given(share) = self.unmatched {
            ensure!(
                (0.0..1.0).contains(&share),
                "unmatched must be at least 0 and below 1, but is {share:?}"
            );
        }
        if let Some(entries) = self.entries {
            ensure!(
                entries >= 1.0,
                "entries must be at least 1, as every row needs a partner, but is {entries:?}"
            );
        }
        ensure!(self.max_rows != Some(0), "max_rows must be at least 1");
        ensure!(self.max_iter != Some(0), "max_iter must be at least 1");
        ensure!(self.memory_limit > 0, "memory_limit must be a positive number of bytes");
        Ok(())
    }

    /// For tables of up to so many rows. At one penalty, a row has more partners the longer the table
    /// is, which only costs time. A penalty that the caller chose is left as it is.
    pub(crate) fn for_length(&self, rows: usize) -> Self {
        // Sparser plans take more iterations than they save.
        const LEAST_FACTOR: f64 = 0.3;
        let factor = (LARGE_SAMPLE as f64 / rows as f64).sqrt().clamp(LEAST_FACTOR, 1.0);
        let mut penalty = self.penalty;
        if let Penalty::Relative { smoothness, group_sparsity } = &mut penalty
            && self.model_drift
            && self.penalty == AUTOMATIC_PENALTY
        {
            (*smoothness, *group_sparsity) = (*smoothness * factor, *group_sparsity * factor);
        }
        Self { penalty, ..self.clone() }
    }

    /// A stated problem with this penalty and the source's masses, under the same limits.
    pub(crate) fn stating(&self, penalty: Penalty) -> Self {
        let Self { tol, max_iter, memory_limit, .. } = *self;
        Self {
            penalty,
            class_shares: ClassShares::Source,
            tol,
            max_iter,
            memory_limit,
            ..Self::default()
        }
    }

    pub(crate) fn for_solver(&self) -> SolverSettings {
        let Self { penalty, cost_scale, solver, screening, tol, max_iter, memory_limit, .. } =
            *self;
        let unmatched = match self.unmatched {
            Choice::Given(share) => share,
            Choice::Auto => 0.0,
        };
        SolverSettings {
            penalty,
            entries: self.entries,
            cost_scale,
            solver,
            screening,
            tol,
            max_iter,
            memory_limit,
            unmatched,
            start_at_zero: self.start_at_zero && solver == Solver::Lbfgs,
        }
    }

    /// Whether the classes' shares of the target are to be estimated.
    pub(crate) fn estimates_shares(&self, marginals: &Marginals, target_rows: usize) -> bool {
        let Marginals { weights, target_weights, target_labels, outcomes, .. } = marginals;
        let classes = marginals.class_count();
        let is_plain = target_weights.is_none() && target_labels.is_none() && outcomes.is_none();
        // With more classes, an estimate is worse than the source's shares.
        const MOST_ESTIMATED_CLASSES: usize = 100;
        let can_tell = (2..=MOST_ESTIMATED_CLASSES).contains(&classes)
            && target_rows >= FEW_ROWS * classes.max(FEW_ROWS);
        match self.class_shares {
            ClassShares::Estimate => true,
            ClassShares::Auto => self.model_drift || weights.is_none() && is_plain && can_tell,
            ClassShares::Source | ClassShares::Given(_) => false,
        }
    }

    /// Whether anything is left to a comparison of the tables.
    pub(crate) fn compares(&self, estimates_shares: bool) -> bool {
        estimates_shares
            || self.model_drift
            || [self.strength, self.unmatched].contains(&Choice::Auto)
    }

    pub(crate) fn needs_scales(&self, marginals: &Marginals, target_rows: usize) -> bool {
        self.compares(self.estimates_shares(marginals, target_rows))
            || self.equalise_units
            || self.keep_gaps
            || self.match_values != Choice::Given(false)
            || self.features.iter().any(|&feature| feature != Feature::Number)
    }

    pub(crate) fn given_shares(&self) -> Option<&[f64]> {
        if let ClassShares::Given(shares) = &self.class_shares { Some(shares) } else { None }
    }

    pub(crate) fn feature(&self, column: usize) -> Feature {
        self.features.get(column).copied().unwrap_or(Feature::Number)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_automatic_penalty_falls_with_the_length_and_only_once() {
        let long = Settings::automatic().for_length(20_000);
        assert_eq!(long.penalty, Penalty::Relative { smoothness: 0.25, group_sparsity: 0.1 });
        assert_eq!(long.for_length(20_000), long);
        assert_eq!(Settings::default().for_length(20_000), Settings::default());
    }
}
