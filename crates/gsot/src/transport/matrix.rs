//! Transport for the caller's own cost matrix.

use ndarray::ArrayView2;

use super::settings::{ClassShares, Settings};
use crate::solver::layout::Layout;
use crate::solver::marginals::Marginals;
use crate::solver::solution;
use crate::solver::solution::Solution;
use crate::support::constants::LARGEST;
use crate::support::{Error, Monitor, Result};

/// Solves for a given `m × n` cost matrix.
///
/// The settings that concern points, such as `metric`, `mapping` and `strength`, are not used.
pub fn solve(
    cost: ArrayView2<f64>,
    marginals: &Marginals,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<Solution> {
    if let Some(((i, j), value)) =
        cost.indexed_iter().find(|(_, c)| c.is_nan() || c.abs() > LARGEST)
    {
        return Err(Error::Invalid(format!(
            "the cost is {value:?} in row {i}, column {j}; every cost must be finite and within ±{LARGEST:e}"
        )));
    }
    settings.validate()?;
    let shares = match &settings.class_shares {
        ClassShares::Given(shares) => Some(&shares[..]),
        ClassShares::Auto | ClassShares::Source => None,
        ClassShares::Estimate => {
            return Err(Error::Invalid(
                "class_shares=\"estimate\" needs features, not a cost matrix; give the shares"
                    .into(),
            ));
        }
    };
    let layout = Layout::new(marginals, cost.dim().into(), shares)?;
    solution::solve(&cost, layout, &settings.for_solver(), monitor)
}
