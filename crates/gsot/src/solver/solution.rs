//! The one path from a cost to a certified plan.

use std::time::Instant;

use super::budget::Budget;
use super::certificate::Certificate;
use super::layout::Layout;
use super::plan::density::Density;
use super::plan::recipe::Recipe;
use super::plan::sparse::Plan;
use super::plan::tiles::{TiledPlan, nonzeros};
use super::problem::Problem;
use super::report::{Effort, Iterate, Report, Status};
use super::settings::{Solver, SolverSettings};
use super::units::{scaled_problem, user_potentials};
use super::{lbfgs, newton};
use crate::geometry::kernels::product::dot;
use crate::geometry::reduced::CostSource;
use crate::geometry::tile::TILE;
use crate::support::constants::SAMPLE_ROWS;
use crate::support::selection::pick;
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
    /// `None` if the plan does not follow from the potentials.
    pub(crate) recipe: Option<Recipe>,
    /// In a partial problem, the `α` at which a row stops being worth moving.
    pub(crate) ceiling: Option<f64>,
}

impl Solution {
    /// Renumbers the rows as those of the whole tables that they were drawn from.
    pub(crate) fn spread_over(&mut self, sample: &[Vec<usize>; 2], shape: [usize; 2]) {
        let layout = &mut self.plan.layout;
        (layout.rows, layout.columns) =
            (pick(&sample[0], &layout.rows), pick(&sample[1], &layout.columns));
        layout.shape = shape;
        for (side, potentials) in [&mut self.alpha, &mut self.beta].into_iter().enumerate() {
            let of_sample = std::mem::replace(potentials, vec![f64::NAN; shape[side]]);
            sample[side].iter().zip(of_sample).for_each(|(&row, value)| potentials[row] = value);
        }
    }

    /// The solution of the same problem with only the given share of its mass.
    pub(crate) fn keep_share(&mut self, share: f64) {
        self.plan.scale(share);
        if let Some(Recipe { column_sums, patches }) = &mut self.recipe {
            let weights = patches.iter_mut().map(|patch| &mut patch.2);
            weights.chain(column_sums).for_each(|weight| *weight *= share);
        }
        let Report { objective, transport_cost, marginal_error, l2, unmatched, .. } =
            &mut self.report;
        [objective, transport_cost, marginal_error].into_iter().for_each(|value| *value *= share);
        (*l2, *unmatched) = (*l2 / share, 1.0 - share);
    }
}

pub fn solve(
    costs: &dyn CostSource,
    layout: Layout,
    settings: &SolverSettings,
    monitor: &dyn Monitor,
) -> Result<Solution> {
    let started = Instant::now();
    let [m, n] = layout.shape;
    // A tile of costs, the snapshots, and a few dozen vectors over the rows.
    let bytes = costs.bytes() + 8 * (m * (TILE.min(n) + newton::SNAPSHOTS) + 24 * (m + n)) as u64;
    let mut budget =
        Budget::new(settings, monitor).less(bytes, "these rows", "use fewer rows or features")?;

    let shape = [layout.a.len(), layout.b.len()];
    let may_arrange = settings.solver == Solver::Newton
        && shape[0].min(shape[1]) >= SAMPLE_ROWS
        && !budget.would_cache(shape, costs.depth());
    let arranged = if may_arrange { layout.arranged(costs, monitor)? } else { None };
    let (is_arranged, layout) = (arranged.is_some(), arranged.unwrap_or(layout));
    let (mut problem, units) =
        scaled_problem(costs, (&layout, is_arranged), settings, &mut budget)?;
    let mut effort = Effort::default();
    let negated = |offsets: &Vec<f64>| offsets.iter().map(|offset| -offset).collect();
    let start = settings.start_at_zero.then(|| units.offsets.each_ref().map(negated));
    let (iterate, sums, certificate) = match settings.entries {
        None => until_certified(&mut problem, start, settings, budget, &mut effort)?,
        Some(entries) => {
            with_entries(&mut problem, (entries, m.max(n)), settings, budget, &mut effort)?
        }
    };

    let Iterate {
        status,
        alpha,
        beta,
        plan: TiledPlan { tiles, primal, mut patches },
        is_anchored,
        ..
    } = iterate;
    let paid_in_offsets = dot(&units.offsets[0], &sums[0]) + dot(&units.offsets[1], &sums[1]);
    let mut reduced_potentials = [alpha, beta];
    let [alpha, beta] = user_potentials(costs, &layout, &reduced_potentials, &units, monitor)?;
    let class_shares = layout.shares.clone();
    let highest = || layout.rows.iter().map(|&row| alpha[row]).fold(f64::NEG_INFINITY, f64::max);
    let ceiling = problem.partial.is_some().then(highest);
    ensure!(
        sums[0].iter().any(|&sum| sum > 0.0),
        "the plan is empty; lower unmatched or tol, or raise max_iter"
    );
    let plan = if is_arranged || problem.partial.is_some() {
        let kept = layout.in_callers_order(&sums);
        reduced_potentials = [0, 1].map(|side| pick(&reduced_potentials[side], &kept[side]));
        Plan::of_some(&tiles, sums, &layout, &kept, &mut patches)
    } else {
        Plan::new(tiles, sums, layout)
    };
    // A weight is a difference of potentials over `l2`, which must leave it most of its digits.
    let size = reduced_potentials.iter().flatten().fold(0.0, |size, p| p.abs().max(size));
    let is_determined = !is_anchored && problem.l2 / problem.b.len() as f64 > 1e-6 * size;
    let recipe = is_determined.then(|| Recipe::new(&plan.sums[1], patches));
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
        unmatched: settings.unmatched,
    };
    ensure!(
        report.objective.is_finite(),
        "the objective overflows; rescale the features or choose another cost_scale"
    );
    Ok(Solution { plan, alpha, beta, report, reduced_potentials, recipe, ceiling })
}

/// A plan with its row sums and column sums, and how far it is from optimal.
type Measured = (Iterate, [Vec<f64>; 2], Certificate);

/// Scales both penalties until the plan has about so many `entries` for each of so many `rows`.
fn with_entries(
    problem: &mut Problem,
    (entries, rows): (f64, usize),
    settings: &SolverSettings,
    budget: Budget,
    effort: &mut Effort,
) -> Result<Measured> {
    let (m, n) = (problem.a.len() as f64, problem.b.len() as f64);
    let entries = entries.min(m.min(n));
    let (mut density, mut start) = (Density::new(entries * rows as f64), None);
    let mut factor = Density::first_smoothness(entries) * problem.unit * n / problem.l2;
    loop {
        (problem.l1, problem.l2) = (factor * problem.l1, factor * problem.l2);
        let measured = until_certified(problem, start, settings, budget, effort)?;
        match density.factor(nonzeros(&measured.0.plan.tiles)) {
            Some(next) if measured.0.status == Status::Converged => factor = next,
            _ => return Ok(measured),
        }
        start = Some([measured.0.alpha, measured.0.beta]);
    }
}

/// Runs the method until the completed plan, measured afresh, has its certificate.
fn until_certified(
    problem: &mut Problem,
    mut start: Option<[Vec<f64>; 2]>,
    settings: &SolverSettings,
    mut budget: Budget,
    effort: &mut Effort,
) -> Result<Measured> {
    // A partial problem's slack needs a few anchors, and the first ones need not be exact.
    let most_attempts = if problem.partial.is_some() { 40 } else { 5 };
    if problem.partial.is_some() {
        budget.tol = 0.01 * (1.0 - settings.unmatched);
    }
    let mut attempts = 1;
    loop {
        let mut iterate = match settings.solver {
            Solver::Newton => newton::solve(problem, start, budget, effort)?,
            Solver::Lbfgs => lbfgs::solve(problem, settings, start, budget, effort)?,
        };
        let Iterate { alpha, beta, plan, conjugate, status, .. } = &mut iterate;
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
            if attempts < most_attempts {
                (attempts, budget.tol) =
                    (attempts + 1, (budget.tol / 4.0).max(settings.tol / 256.0));
                for (side, slack) in problem.partial.iter_mut().flatten().enumerate() {
                    slack.move_anchor(&sums[side], [&problem.a, &problem.b][side], problem.unit);
                }
                start = Some([iterate.alpha, iterate.beta]);
                continue;
            }
            *status = Status::Stalled;
        }
        return Ok((iterate, sums, certificate));
    }
}
