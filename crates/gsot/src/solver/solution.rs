//! The one path from a cost to a certified plan.

use std::time::Instant;

use super::budget::Budget;
use super::certificate::Certificate;
use super::iterate::Iterate;
use super::layout::Layout;
use super::lbfgs;
use super::newton;
use super::plan::sparse::Plan;
use super::plan::tiles::TiledPlan;
use super::problem::Problem;
use super::report::{Effort, Report, Status};
use super::settings::{Solver, SolverSettings};
use super::units::{scaled_problem, user_potentials};
use crate::geometry::kernels::product::dot;
use crate::geometry::reduced::CostSource;
use crate::geometry::tile::TILE;
use crate::support::{Monitor, Result, ensure};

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
    /// The potentials for the reduced cost in the solver's order, free of the offsets' rounding.
    pub(crate) reduced_potentials: [Vec<f64>; 2],
    /// `<T, C>` for the reduced cost.
    pub(crate) reduced_transport: f64,
}

pub fn solve(
    costs: &dyn CostSource,
    layout: Layout,
    settings: &SolverSettings,
    monitor: &dyn Monitor,
) -> Result<Solution> {
    let started = Instant::now();
    let [m, n] = layout.shape;
    // A tile of costs, and a few dozen vectors over the rows.
    let bytes = costs.bytes() + 8 * (m * TILE.min(n) + 32 * (m + n)) as u64;
    let mut budget =
        Budget::new(settings, monitor).less(bytes, "these rows", "use fewer rows or features")?;

    let (problem, units) = scaled_problem(costs, &layout, settings, &mut budget)?;
    let mut effort = Effort::default();
    let (iterate, sums, certificate) = until_certified(&problem, settings, budget, &mut effort)?;

    let Iterate { status, alpha, beta, plan: TiledPlan { tiles, primal }, .. } = iterate;
    let paid_in_offsets = dot(&units.offsets[0], &sums[0]) + dot(&units.offsets[1], &sums[1]);
    let reduced_potentials = [alpha, beta];
    let [alpha, beta] = user_potentials(costs, &layout, &reduced_potentials, &units, monitor)?;
    let class_shares = layout.shares.clone();
    let plan = Plan::new(tiles, sums, layout);
    let report = Report {
        status,
        objective: primal.value(&problem) + paid_in_offsets,
        transport_cost: primal.transport + paid_in_offsets,
        duality_gap: certificate.duality_gap,
        marginal_error: certificate.marginal_error,
        iterations: effort.iterations(),
        evaluations: effort.evaluations,
        nonzeros: plan.nonzeros() as u64,
        blocks_computed: effort.blocks_computed,
        blocks_skipped: effort.blocks_skipped,
        l1: problem.l1,
        l2: problem.l2,
        cost_scale: units.cost_scale,
        solver: settings.solver,
        class_shares,
        seconds: started.elapsed().as_secs_f64(),
        history: effort.history,
    };
    ensure!(
        report.objective.is_finite(),
        "the objective overflows; rescale the features or choose another cost_scale"
    );
    Ok(Solution {
        plan,
        alpha,
        beta,
        report,
        reduced_potentials,
        reduced_transport: primal.transport,
    })
}

/// Runs the method until the completed plan, measured afresh, has its certificate. Returns the
/// plan's row and column sums with it.
fn until_certified(
    problem: &Problem,
    settings: &SolverSettings,
    mut budget: Budget,
    effort: &mut Effort,
) -> Result<(Iterate, [Vec<f64>; 2], Certificate)> {
    const MOST_ATTEMPTS: usize = 5;
    let (mut start, mut attempts) = (None, 1);
    loop {
        let mut iterate = match settings.solver {
            Solver::Newton => newton::solve(problem, start, budget, effort)?,
            Solver::Lbfgs => lbfgs::solve(problem, settings.screening, start, budget, effort)?,
        };
        let Iterate { alpha, beta, plan, conjugate, status } = &mut iterate;
        let sums = plan.complete(problem, alpha, beta, budget.monitor)?;
        let certificate = Certificate::measure(
            problem,
            plan.primal,
            *conjugate,
            [alpha, beta],
            [&sums[0], &sums[1]],
        );
        if certificate.holds(settings.tol) {
            *status = Status::Converged;
        } else if *status == Status::Converged {
            if attempts < MOST_ATTEMPTS {
                (attempts, budget.tol) = (attempts + 1, budget.tol / 4.0);
                start = Some(iterate.alpha);
                continue;
            }
            *status = Status::Stalled;
        }
        return Ok((iterate, sums, certificate));
    }
}
