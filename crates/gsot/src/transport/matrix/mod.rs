//! Transport for the caller's own cost matrix.

mod barriers;
mod bottleneck;

use ndarray::ArrayView2;

use self::barriers::Barriers;
use self::bottleneck::Bottleneck;
use super::settings::{ClassShares, Settings};
use crate::solver::layout::Layout;
use crate::solver::marginals::Marginals;
use crate::solver::report::Status;
use crate::solver::settings::{CostScale, SolverSettings};
use crate::solver::solution;
use crate::solver::solution::Solution;
use crate::support::constants::LARGEST;
use crate::support::selection::pick;
use crate::support::{Error, Monitor, Result};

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
    // Huge costs that differ widely, and that the plan must pay, are distances like any other.
    let mut tried = None;
    for may_be_finite in [true, false] {
        let Some(barriers) = Barriers::of(cost, &layout, may_be_finite, monitor)? else {
            return solution::solve(&cost, layout, &settings.for_solver(), monitor);
        };
        if tried.replace(barriers.top) == Some(barriers.top) {
            break;
        }
        if let Some(solution) = solve_within(barriers, &layout, settings.for_solver(), monitor)? {
            return Ok(solution);
        }
    }
    Err(Error::Invalid(
        "no plan was found that avoids the infinite costs; allow more pairs, raise max_iter, or pass unmatched=".into(),
    ))
}

/// Solves until the plan crosses no barrier that has been cut off. `None` if a few solves do not get there.
fn solve_within(
    mut barriers: Barriers,
    layout: &Layout,
    mut settings: SolverSettings,
    monitor: &dyn Monitor,
) -> Result<Option<Solution>> {
    const MOST_SOLVES: usize = 6;
    // A height that is far too great makes for a long solve.
    const RISE: f64 = 10.0;
    let scale = match settings.cost_scale {
        CostScale::Spread => barriers.spread,
        CostScale::Max => barriers.maximum(layout),
        CostScale::Fixed(scale) => scale,
    };
    let scale = if scale > 0.0 { scale } else { 1.0 };
    settings.cost_scale = CostScale::Fixed(scale);
    let (l1, l2) = settings.penalty.weights(layout.b.len());
    barriers.height =
        2.0 * barriers.top + scale * (l1 + l2 * layout.b.iter().copied().fold(0.0, f64::max));
    for _ in 0..MOST_SOLVES {
        let solution = solution::solve(&barriers, layout.clone(), &settings, monitor)?;
        if solution.plan.pairs().all(|(i, j)| barriers.excess(i, j) <= barriers.height) {
            return Ok(Some(solution));
        }
        // A partial solution keeps the solver's own potentials only for the rows that it moves.
        let alpha = match solution.ceiling {
            Some(_) => pick(&solution.alpha, &layout.rows),
            None => solution.reduced_potentials[0].clone(),
        };
        match Bottleneck::find(&barriers, layout, &alpha, settings.unmatched) {
            Some(bottleneck) if bottleneck.lowest.is_infinite() => return Err(bottleneck.refusal()),
            Some(Bottleneck { rows, columns, lowest, .. }) => {
                barriers.lift([&rows, &columns], lowest)
            }
            None if solution.report.status == Status::Converged => barriers.height *= RISE,
            None => break,
        }
    }
    Ok(None)
}
