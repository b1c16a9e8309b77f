//! Transport for the caller's own cost matrix.

mod barriers;
mod feasibility;

use ndarray::ArrayView2;

use self::barriers::Barriers;
use self::feasibility::refuse_bottleneck;
use super::settings::{ClassShares, Settings};
use crate::solver::layout::Layout;
use crate::solver::marginals::Marginals;
use crate::solver::report::Status;
use crate::solver::settings::{CostScale, SolverSettings};
use crate::solver::solution;
use crate::solver::solution::Solution;
use crate::support::constants::{LARGEST, ROUNDING};
use crate::support::{Error, Monitor, Result, ensure};

/// Solves for a given `m × n` cost matrix.
///
/// An infinite cost forbids its pair, and neither it nor a cost far above all others counts towards
/// the scale. The settings that concern points, such as `metric`, `mapping` and `strength`, are not used.
pub fn solve(
    cost: ArrayView2<f64>,
    marginals: &Marginals,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<Solution> {
    if let Some(((i, j), value)) = cost.indexed_iter().find(|(_, c)| c.is_nan() || **c < -LARGEST) {
        return Err(Error::Invalid(format!(
            "the cost is {value:?} in row {i}, column {j}; every cost must be a number above -{LARGEST:e}, or inf to forbid the pair"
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
    match Barriers::of(cost, &layout) {
        None => solution::solve(&cost, layout, &settings.for_solver(), monitor),
        Some(barriers) => solve_within(barriers, &layout, settings.for_solver(), monitor),
    }
}

/// Raises the barriers until the plan crosses none that has been cut off.
fn solve_within(
    mut barriers: Barriers,
    layout: &Layout,
    mut settings: SolverSettings,
    monitor: &dyn Monitor,
) -> Result<Solution> {
    // Each height takes a solve, and one that is far too great a long one.
    const RISE: f64 = 30.0;
    let scale = match settings.cost_scale {
        CostScale::Spread => barriers.spread,
        CostScale::Max => barriers.maximum(layout),
        CostScale::Fixed(scale) => scale,
    };
    let scale = if scale > 0.0 { scale } else { 1.0 };
    settings.cost_scale = CostScale::Fixed(scale);
    let (l1, l2) = settings.penalty.weights(layout.b.len());
    let first =
        2.0 * barriers.top + scale * (l1 + l2 * layout.b.iter().copied().fold(0.0, f64::max));
    barriers.height = first;
    loop {
        let solution = solution::solve(&barriers, layout.clone(), &settings, monitor)?;
        let is_cut_off = |&(i, j): &(usize, usize)| barriers.excess(i, j) > barriers.height;
        let Some((i, j)) = solution.plan.pairs().find(is_cut_off) else { return Ok(solution) };
        refuse_bottleneck(&barriers, layout, (&solution.alpha, scale), settings.unmatched)?;
        barriers.height *= RISE;
        ensure!(
            solution.report.status == Status::Converged && ROUNDING * barriers.height < first,
            "no plan was found that avoids the largest costs, such as that in row {i}, column {j}, and they leave the others no \
             digits; lower them, allow more pairs, raise max_iter, or pass unmatched= to leave some mass out"
        );
    }
}
