//! The options of a solve, as Python sends them.

use gsot::{ClassShares, CostScale, Label, Mapping, Metric, Penalty, Screening, Settings, Solver};
use serde::Deserialize;

use crate::columns::missing::Missing;
use crate::error::{Result, bail};
use crate::runtime::memory;

/// An option is absent unless the user gave it, so that its default stands in one place.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Options {
    smoothness: Option<f64>,
    group_sparsity: Option<f64>,
    gamma: Option<f64>,
    rho: Option<f64>,
    cost_scale: Option<CostScale>,
    metric: Option<Metric>,
    standardize: Option<bool>,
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
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Shares {
    Auto,
    Source,
    Estimate,
    Given(Vec<(Label, f64)>),
}

impl Options {
    pub fn parse(json: &str) -> Result<Self> {
        Ok(serde_json::from_str(json)?)
    }

    pub fn is_strict(&self) -> bool {
        self.strict.unwrap_or(true)
    }

    /// The settings for each of `concurrent` solves. Given shares are not yet in class order.
    pub fn settings(&self, concurrent: usize) -> Result<Settings> {
        let mut settings = Settings::default();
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
        settings.cost_scale = self.cost_scale.unwrap_or(settings.cost_scale);
        settings.metric = self.metric.unwrap_or(settings.metric);
        settings.standardize = self.standardize.unwrap_or(settings.standardize);
        settings.mapping = self.mapping.unwrap_or(settings.mapping);
        settings.screening = self.screening.unwrap_or(settings.screening);
        // Only the paper's solver has a choice of screening, so making one asks for that solver.
        let implied = self.screening.map(|_| Solver::Lbfgs);
        settings.solver = self.solver.or(implied).unwrap_or(settings.solver);
        settings.tol = self.tol.unwrap_or(settings.tol);
        settings.max_iter = self.max_iter;
        settings.memory_limit =
            self.memory_limit.unwrap_or_else(|| memory::default_limit() / concurrent as u64);
        settings.class_shares = match &self.class_shares {
            // Penalties state a definite problem, whose masses are then left alone.
            None if self.smoothness.or(self.group_sparsity).or(self.gamma).is_some() => {
                ClassShares::Source
            }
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
