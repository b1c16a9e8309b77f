//! The one path from a cost to a certified plan.

use std::time::Instant;

use ndarray::ArrayView2;

use crate::certify::{Certified, certified};
use crate::cost::TILE;
use crate::error::ensure;
use crate::kernels::product::dot;
use crate::marginals::Layout;
use crate::pricing::{Costs, Posed, pose, user_potentials};
use crate::problem::{Budget, Outcome};
use crate::report::Effort;
use crate::{ClassShares, Error, Marginals, Monitor, Plan, Report, Result, Settings};

/// A plan, the potentials that certify it, and the report.
#[derive(Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The plan.
    pub plan: Plan,
    /// The source rows' potentials, in the units of the scaled cost.
    pub alpha: Vec<f64>,
    /// The target rows' potentials.
    pub beta: Vec<f64>,
    /// The certificate; check its `status`.
    pub report: Report,
}

/// Solves for a given `m × n` cost matrix.
///
/// The settings `metric`, `standardize` and `mapping` concern points, and are not used.
pub fn solve(
    cost: ArrayView2<f64>,
    marginals: &Marginals,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<Solution> {
    if let Some(((i, j), value)) = cost.indexed_iter().find(|(_, c)| c.is_nan() || c.abs() > 1e140)
    {
        return Err(Error::Invalid(format!(
            "the cost is {value:?} in row {i}, column {j}; every cost must be finite and within ±1e140"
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
    Ok(solve_for(&cost, marginals, shares, settings, monitor)?.solution)
}

pub(crate) struct Solved<C> {
    pub solution: Solution,
    pub context: C,
    /// The potentials for the solver's own cost and order, free of the offsets' rounding.
    pub potentials: [Vec<f64>; 2],
    /// `<T, C>` for the solver's own cost.
    pub own_transport: f64,
}

pub(crate) fn solve_for<C: Costs>(
    costs: &C,
    marginals: &Marginals,
    shares: Option<&[f64]>,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<Solved<C::Context>> {
    let started = Instant::now();
    let [m, n] = costs.shape();
    let whole = Budget {
        tol: settings.tol,
        iterations: settings.iteration_limit(),
        memory: settings.memory_limit,
        memory_limit: settings.memory_limit,
        monitor,
    };
    // A tile of costs, and a few dozen vectors over the rows.
    let buffers = 8 * (m * TILE.min(n) + 32 * (m + n)) as u64;
    let budget = whole.less(costs.bytes() + buffers, "these rows", "use fewer rows or features")?;

    let layout = Layout::new(marginals, [m, n], shares)?;
    let Posed { problem, context, offsets, cost_scale, budget } =
        pose(costs, &layout, settings, budget)?;
    let mut effort = Effort::default();
    let Certified { outcome, sums, marginal_error, duality_gap } =
        certified(&problem, settings, budget, &mut effort)?;

    let Outcome { status, alpha, beta, plan: draft, .. } = outcome;
    let paid_in_offsets = dot(&offsets[0], &sums[0]) + dot(&offsets[1], &sums[1]);
    let potentials = [alpha, beta];
    let [alpha, beta] =
        user_potentials(costs, &context, &layout, &potentials, &offsets, cost_scale, monitor)?;
    let class_shares = layout.shares.clone();
    let plan = Plan::new(draft.tiles, sums, layout);
    let report = Report {
        status,
        objective: draft.primal.value(&problem) + paid_in_offsets,
        transport_cost: draft.primal.transport + paid_in_offsets,
        duality_gap,
        marginal_error,
        iterations: effort.iterations(),
        evaluations: effort.evaluations,
        nonzeros: plan.nonzeros() as u64,
        blocks_computed: effort.blocks_computed,
        blocks_skipped: effort.blocks_skipped,
        l1: problem.l1,
        l2: problem.l2,
        cost_scale,
        solver: settings.solver,
        class_shares,
        seconds: started.elapsed().as_secs_f64(),
        history: effort.history,
    };
    ensure!(
        report.objective.is_finite(),
        "the objective overflows; rescale the features or choose another cost_scale"
    );
    Ok(Solved {
        solution: Solution { plan, alpha, beta, report },
        context,
        potentials,
        own_transport: draft.primal.transport,
    })
}
