//! What a fit decided, and what it found.

use serde::{Deserialize, Serialize};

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
    /// The classes overlap so much that a shift this small could be a change in their shares.
    SmallShift,
    /// Most features are categories or flags, whose mix can change but which cannot drift.
    Categories,
    /// No drift of the source's classes looks like the target.
    Unexplained,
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
        }
    }
}
