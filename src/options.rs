//! The options of a solve, as Python sends them.

use gsot::{
    Choice, ClassShares, CostScale, Label, Mapping, Metric, Penalty, Screening, Settings, Solver,
};
use serde::Deserialize;

use crate::columns::missing::Missing;
use crate::error::{OnError, Result, bail};
use crate::runtime::memory;

/// An option is absent unless the user gave it, so that its default stands in one place.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Options {
    smoothness: Option<f64>,
    group_sparsity: Option<f64>,
    gamma: Option<f64>,
    rho: Option<f64>,
    entries: Option<f64>,
    cost_scale: Option<CostScale>,
    metric: Option<Metric>,
    standardize: Option<Choice<bool>>,
    strength: Option<Choice<f64>>,
    unmatched: Option<Choice<f64>>,
    match_values: Option<Choice<bool>>,
    /// `Given(None)` is all rows.
    max_rows: Option<Choice<Option<usize>>>,
    outcome: Option<Outcome>,
    #[serde(default)]
    pub on_error: OnError,
    mapping: Option<Mapping>,
    pub class_shares: Option<Shares>,
    solver: Option<Solver>,
    screening: Option<Screening>,
    tol: Option<f64>,
    max_iter: Option<u64>,
    memory_limit: Option<u64>,
    strict: Option<bool>,
    #[serde(default)]
    pub missing: Missing,
    pub progress: Option<bool>,
    #[serde(default)]
    ordered: bool,
    /// The columns of the source's labels and the target's, unless they are other expressions.
    #[serde(default)]
    pub label_names: [Option<String>; 2],
    /// Sent by the benchmark of the paper's experiments alone.
    #[serde(default)]
    start_at_zero: bool,
    #[serde(skip)]
    is_for_matrix: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Shares {
    Auto,
    Source,
    Estimate,
    Given(Vec<(Label, f64)>),
}

/// What the label is.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Auto,
    Classes,
    Numeric,
}

impl Options {
    pub fn parse(json: &str) -> Result<Self> {
        Ok(serde_json::from_str(json)?)
    }

    pub fn for_matrix(self) -> Self {
        Self { is_for_matrix: true, ..self }
    }

    pub fn is_strict(&self) -> bool {
        self.strict.unwrap_or(true)
    }

    /// Whether the call names its problem, which turns off every choice that it does not ask for.
    pub fn is_stated(&self) -> bool {
        self.names_penalties() || self.mapping.is_some() || self.is_for_matrix
    }

    fn names_penalties(&self) -> bool {
        self.smoothness.or(self.group_sparsity).or(self.gamma).is_some()
    }

    pub fn outcome(&self) -> Outcome {
        self.outcome.unwrap_or(if self.is_stated() { Outcome::Classes } else { Outcome::Auto })
    }

    pub fn may_sample(&self) -> bool {
        self.max_rows.map_or(!self.is_stated(), |given| given == Choice::Auto)
    }

    /// The settings for each of `concurrent` solves. Given shares are not yet in class order.
    pub fn settings(&self, concurrent: usize) -> Result<Settings> {
        let mut settings =
            if self.is_stated() { Settings::default() } else { Settings::automatic() };
        match (self.gamma, self.rho, &mut settings.penalty) {
            (None, None, Penalty::Relative { smoothness, group_sparsity }) => {
                *smoothness = self.smoothness.unwrap_or(*smoothness);
                *group_sparsity = self.group_sparsity.unwrap_or(*group_sparsity);
            }
            _ if self.smoothness.or(self.group_sparsity).is_some() => {
                bail!("give smoothness and group_sparsity, or gamma and rho, but not both kinds")
            }
            (Some(gamma), Some(rho), penalty) => *penalty = Penalty::Paper { gamma, rho },
            _ => bail!("gamma and rho go together; give both"),
        }
        if self.entries.is_some() && self.names_penalties() {
            bail!("entries chooses the penalties, so give either it or them");
        }
        settings.entries = self.entries;
        settings.cost_scale = self.cost_scale.unwrap_or(settings.cost_scale);
        settings.metric = self.metric.unwrap_or(settings.metric);
        if let Some(standardize) = self.standardize {
            (settings.standardize, settings.equalise_units) =
                (standardize == Choice::Given(true), standardize == Choice::Auto);
        }
        settings.strength = self.strength.unwrap_or(settings.strength);
        settings.unmatched = self.unmatched.unwrap_or(settings.unmatched);
        settings.match_values = self.match_values.unwrap_or(settings.match_values);
        if let Some(Choice::Given(rows)) = self.max_rows {
            settings.max_rows = rows;
        }
        (settings.keep_gaps, settings.ordered) = (self.missing == Missing::Keep, self.ordered);
        settings.mapping = self.mapping.unwrap_or(settings.mapping);
        settings.screening = self.screening.unwrap_or(settings.screening);
        // Only the paper's solver has a choice of screening, so making one asks for that solver.
        let implied = self.screening.map(|_| Solver::Lbfgs);
        settings.solver = self.solver.or(implied).unwrap_or(settings.solver);
        settings.tol = self.tol.unwrap_or(settings.tol);
        (settings.max_iter, settings.start_at_zero) = (self.max_iter, self.start_at_zero);
        settings.memory_limit =
            self.memory_limit.unwrap_or_else(|| memory::default_limit() / concurrent as u64);
        settings.class_shares = match &self.class_shares {
            // Penalties state a definite problem, whose masses are then left alone.
            None if self.names_penalties() => ClassShares::Source,
            None | Some(Shares::Auto) => ClassShares::Auto,
            Some(Shares::Source) => ClassShares::Source,
            Some(Shares::Estimate) => ClassShares::Estimate,
            Some(Shares::Given(shares)) => {
                ClassShares::Given(shares.iter().map(|&(_, share)| share).collect())
            }
        };
        settings.validate()?;
        Ok(settings)
    }
}
