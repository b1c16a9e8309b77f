//! The one path from a cost to a certified plan.

use std::time::Instant;

use ndarray::ArrayView2;

use crate::certificate::{l1_distance, relative_gap};
use crate::cost::{Cost, TILE, scale};
use crate::error::ensure;
use crate::kernels::product::dot;
use crate::marginals::Layout;
use crate::problem::{Budget, Outcome, Problem};
use crate::report::Effort;
use crate::{ClassShares, CostScale, Error, Marginals, Monitor, Plan, Report, Result, Settings, Side, Solver, Status, lbfgs, newton};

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
pub fn solve(cost: ArrayView2<f64>, marginals: &Marginals, settings: &Settings, monitor: &dyn Monitor) -> Result<Solution> {
    if let Some(((i, j), value)) = cost.indexed_iter().find(|(_, c)| c.is_nan() || c.abs() > 1e140) {
        ensure!(false, "the cost is {value:?} in row {i}, column {j}; every cost must be finite and within ±1e140");
    }
    settings.validate()?;
    let shares = match &settings.class_shares {
        ClassShares::Given(shares) => Some(&shares[..]),
        ClassShares::Auto | ClassShares::Source => None,
        ClassShares::Estimate => {
            return Err(Error::Invalid("class_shares=\"estimate\" needs features, not a cost matrix; give the shares".into()));
        }
    };
    Ok(solve_for(&cost, marginals, shares, settings, monitor)?.solution)
}

/// Anything that can price the moves between rows.
pub(crate) trait Costs {
    /// What [`Self::prepare`] learns about the rows that have mass.
    type Context;

    fn shape(&self) -> [usize; 2];
    /// The bytes that the input and its copies take.
    fn bytes(&self) -> u64;
    fn prepare(&self, layout: &Layout, settings: &Settings) -> Result<Self::Context>;
    /// The cost between the given rows of the two sides.
    fn between(&self, context: &Self::Context, rows: &[usize], columns: &[usize], monitor: &dyn Monitor, masses: Option<[&[f64]; 2]>) -> Result<Priced>;
}

/// The user's cost is `cost[i, j] + offsets[0][i] + offsets[1][j]`.
pub(crate) struct Priced {
    pub cost: Cost,
    pub offsets: [Vec<f64>; 2],
    /// The spread under the given masses, where there is a short cut to it.
    pub spread: Option<f64>,
}

impl Costs for ArrayView2<'_, f64> {
    type Context = ();

    fn shape(&self) -> [usize; 2] {
        [self.nrows(), self.ncols()]
    }

    fn bytes(&self) -> u64 {
        8 * self.len() as u64
    }

    fn prepare(&self, _: &Layout, _: &Settings) -> Result<()> {
        Ok(())
    }

    fn between(&self, (): &(), rows: &[usize], columns: &[usize], _: &dyn Monitor, _: Option<[&[f64]; 2]>) -> Result<Priced> {
        let offsets = [vec![0.0; rows.len()], vec![0.0; columns.len()]];
        Ok(Priced { cost: Cost::from_matrix(*self, rows, columns), offsets, spread: None })
    }
}

pub(crate) struct Solved<C> {
    pub solution: Solution,
    pub context: C,
    /// The potentials for the solver's own cost and order, free of the offsets' rounding.
    pub potentials: [Vec<f64>; 2],
    /// `<T, C>` for the solver's own cost.
    pub own_transport: f64,
}

pub(crate) fn solve_for<C: Costs>(costs: &C, marginals: &Marginals, shares: Option<&[f64]>, settings: &Settings, monitor: &dyn Monitor) -> Result<Solved<C::Context>> {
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
    let Posed { problem, context, offsets, cost_scale, budget } = pose(costs, &layout, settings, budget)?;
crate::mark("posed");//MARK
    let mut effort = Effort::default();
    let Certified { outcome, sums, marginal_error, duality_gap } = certified(&problem, settings, budget, &mut effort)?;

    let Outcome { status, alpha, beta, plan: draft, .. } = outcome;
crate::mark("certified");//MARK
    let paid_in_offsets = dot(&offsets[0], &sums[0]) + dot(&offsets[1], &sums[1]);
    let potentials = [alpha, beta];
    let [alpha, beta] = user_potentials(costs, &context, &layout, &potentials, &offsets, cost_scale, monitor)?;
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
    ensure!(report.objective.is_finite(), "the objective overflows; rescale the features or choose another cost_scale");
    Ok(Solved { solution: Solution { plan, alpha, beta, report }, context, potentials, own_transport: draft.primal.transport })
}

struct Posed<'a, C> {
    problem: Problem,
    context: C,
    offsets: [Vec<f64>; 2],
    cost_scale: f64,
    budget: Budget<'a>,
}

/// Prices and scales the problem that the settings describe.
fn pose<'a, C: Costs>(costs: &C, layout: &Layout, settings: &Settings, mut budget: Budget<'a>) -> Result<Posed<'a, C::Context>> {
    let (monitor, Layout { a, b, .. }) = (budget.monitor, layout);
    if settings.solver == Solver::Lbfgs {
        let bytes = (8 * a.len() + 4 * layout.classes.count()) as u64 * b.len() as u64;
        budget = budget.less(bytes, "the dense cost matrix of solver=\"lbfgs\"", "use solver=\"newton\"")?;
    }
    let context = costs.prepare(layout, settings)?;
    let Priced { mut cost, mut offsets, spread } = costs.between(&context, &layout.rows, &layout.columns, monitor, Some([a, b]))?;
    match settings.solver {
        Solver::Lbfgs => cost.store(true, monitor)?,
        Solver::Newton => budget = budget.after_caching(&mut cost, true)?,
    }
    let spread = match spread {
        Some(spread) => spread,
        None => scale::spread(&cost, a, b, monitor)?,
    };
    let cost_scale = match settings.cost_scale {
        CostScale::Spread => spread,
        CostScale::Max => scale::maximum(&cost, &offsets[0], &offsets[1], monitor)?,
        CostScale::Fixed(scale) => scale,
    };
    let cost_scale = if cost_scale > 0.0 { cost_scale } else { 1.0 };
    let unit = if spread > 0.0 { spread / cost_scale } else { 1.0 };
    ensure!((1e-60..1e60).contains(&unit), "cost_scale={cost_scale:?} is too far from the costs, whose spread is {spread:?}; use cost_scale=\"spread\"");
    cost.multiply(1.0 / cost_scale);
    offsets.iter_mut().flatten().for_each(|offset| *offset /= cost_scale);
    let (l1, l2) = settings.penalty.weights(b.len());
    let (classes, pinned) = (layout.classes.clone(), layout.pinned.clone());
    let problem = Problem { cost, classes, a: a.clone(), b: b.clone(), pinned, l1, l2, unit };
    Ok(Posed { problem, context, offsets, cost_scale, budget })
}

struct Certified {
    outcome: Outcome,
    sums: [Vec<f64>; 2],
    marginal_error: f64,
    duality_gap: f64,
}

/// Runs the solver until the completed plan, measured afresh, has its certificate.
fn certified(problem: &Problem, settings: &Settings, mut budget: Budget, effort: &mut Effort) -> Result<Certified> {
    const MOST_ATTEMPTS: usize = 5;
    let (mut start, mut attempts) = (None::<(Vec<f64>, Vec<f64>)>, 1);
    loop {
        let mut outcome = match settings.solver {
            Solver::Newton => newton::solve(problem, start.map(|(alpha, _)| alpha), budget, effort)?,
            Solver::Lbfgs => {
                let (alpha, beta) = start.map_or_else(|| problem.reduction(budget.monitor), Ok)?;
                lbfgs::solve(problem, settings.screening, [alpha, beta].concat(), budget, effort)?
            }
        };
        let Outcome { alpha, beta, plan, conjugate, status } = &mut outcome;
        let sums = plan.complete(problem, alpha, beta, budget.monitor)?;
        let marginal_error = l1_distance(&sums[0], &problem.a) + l1_distance(&sums[1], &problem.b);
        let duality_gap = relative_gap(problem, plan.primal, *conjugate, [alpha, beta], [&sums[0], &sums[1]]);
        if marginal_error <= settings.tol && duality_gap <= settings.tol {
            *status = Status::Converged;
        } else if *status == Status::Converged {
            if attempts < MOST_ATTEMPTS {
                (attempts, budget.tol) = (attempts + 1, budget.tol / 4.0);
                start = Some((outcome.alpha, outcome.beta));
                continue;
            }
            *status = Status::Stalled;
        }
        return Ok(Certified { outcome, sums, marginal_error, duality_gap });
    }
}

/// The potentials for the user's cost and order. A row without mass gets the highest value at
/// which all its entries stay zero.
fn user_potentials<C: Costs>(costs: &C, context: &C::Context, layout: &Layout, potentials: &[Vec<f64>; 2], offsets: &[Vec<f64>; 2], cost_scale: f64, monitor: &dyn Monitor) -> Result<[Vec<f64>; 2]> {
    let [mut alpha, mut beta] = [Side::Source, Side::Target].map(|side| {
        let mut all = vec![f64::INFINITY; layout.shape[side as usize]];
        for (k, &row) in layout.kept(side).iter().enumerate() {
            all[row] = potentials[side as usize][k] + offsets[side as usize][k];
        }
        all
    });
    let mut lower = |rows: &[usize], columns: &[usize], side: Side| -> Result<()> {
        if rows.is_empty() || columns.is_empty() {
            return Ok(());
        }
        let Priced { cost, offsets, .. } = costs.between(context, rows, columns, monitor, None)?;
        let mut buffer = Vec::new();
        for index in 0..cost.tiles() {
            crate::monitor::proceed(monitor)?;
            for (k, column) in cost.tile(index, &mut buffer).columns() {
                for ((&i, cost), offset) in rows.iter().zip(column).zip(&offsets[0]) {
                    let (cost, j) = ((cost + offset + offsets[1][k]) / cost_scale, columns[k]);
                    match side {
                        Side::Source => alpha[i] = alpha[i].min(cost - beta[j]),
                        Side::Target => beta[j] = beta[j].min(cost - alpha[i]),
                    }
                }
            }
        }
        Ok(())
    };
    lower(&layout.massless(Side::Source), &layout.columns, Side::Source)?;
    lower(&(0..layout.shape[0]).collect::<Vec<_>>(), &layout.massless(Side::Target), Side::Target)?;
    Ok([alpha, beta])
}
