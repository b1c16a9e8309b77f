//! What a fit decided, and what it found.

use serde::{Deserialize, Serialize};

use crate::shift::Finding;

/// Why rows moved as far as they did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Reason {
    /// The strength was given.
    Given,
    /// The target has shifted, and a drift of the classes explains it.
    Drift,
    /// The tables differ by no more than their class shares, new populations and chance.
    NoShift,
    /// Other rows, measured alike, are the likelier explanation of the shift.
    SmallShift,
    /// The rows have categories, and their numbers differ by no more than other rows' would.
    Categories,
    /// No drift of the source's classes looked like the target. Only a stored model may have this.
    Unexplained,
    /// A table has too few rows to tell whether there is a shift.
    TooFewRows,
    /// The features alone showed no drift, but the target's labels do.
    Labels,
}

impl From<Finding> for Reason {
    fn from(finding: Finding) -> Self {
        match finding {
            Finding::Shift => Self::Drift,
            Finding::NoShift => Self::NoShift,
            Finding::TooFewRows => Self::TooFewRows,
        }
    }
}

/// One way in which the target may differ from the source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Explanation {
    /// It is measured as the source is.
    NoDrift,
    /// It has drifted, and has the source's class shares or outcomes.
    Drift,
    /// It has drifted, and has other class shares.
    DriftAndShares,
}

/// The settings as they were used, and the evidence for them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Choices {
    /// How far rows moved, from 0 to 1.
    pub strength: f64,
    /// Why.
    pub reason: Reason,
    /// Whether features were scaled.
    pub standardize: bool,
    /// Whether moved features took the target's values.
    pub match_values: bool,
    /// The source's rows in the solve.
    pub source_rows: u64,
    /// The target's rows in the solve.
    pub target_rows: u64,
    /// From 0 for tables that are alike but for their class shares, to 1 for tables far apart.
    /// It is measured only if the strength is chosen or the drift is modelled.
    pub shift_before: Option<f64>,
    /// The same for the moved source.
    pub shift_after: Option<f64>,
    /// The features that shifted most, each with its mean displacement in standard deviations.
    pub shifted_features: Vec<(usize, f64)>,
    /// The weight that each explanation was given. They sum to 1, if any was weighed.
    #[serde(default)]
    pub explanations: Vec<(Explanation, f64)>,
    /// From 0 to 1, the share of target rows whose class depends on the explanation. For a numeric
    /// outcome, how unsure its mean in the target is, in its standard deviations.
    #[serde(default)]
    pub doubt: Option<f64>,
    /// The features that name or order the rows, or that the target lacks. They do not move.
    #[serde(default)]
    pub kept_features: Vec<usize>,
    /// Each class's share of the source. It is empty if a stored model does not record it.
    #[serde(default)]
    pub source_shares: Vec<f64>,
}

impl Choices {
    /// Those of a problem that was solved whole, as it was stated.
    pub(crate) fn stated([m, n]: [usize; 2], standardize: bool) -> Self {
        Self {
            strength: 1.0,
            reason: Reason::Given,
            standardize,
            match_values: false,
            source_rows: m as u64,
            target_rows: n as u64,
            shift_before: None,
            shift_after: None,
            shifted_features: Vec::new(),
            explanations: Vec::new(),
            doubt: None,
            kept_features: Vec::new(),
            source_shares: Vec::new(),
        }
    }
}
