//! Semismooth Newton on the semi-dual, inside a proximal loop, over a screened working set.

mod ascent;
mod direction;
mod hessian;
mod memo;
mod pace;
mod refresh;
mod restless;
mod scan;
mod segments;
mod selection;
mod shortlists;
mod snapshots;
mod start;
mod steering;
mod thresholds;
mod working_column;
mod working_set;

use self::ascent::Ascent;
use self::pace::{EASING, MANAGEABLE_SHARPNESS, Pace};
pub use self::snapshots::SNAPSHOTS;
use crate::solver::balance::first_alpha;
use crate::solver::budget::{Budget, TOO_DENSE};
use crate::solver::layout::SAMPLING;
use crate::solver::problem::Problem;
use crate::solver::report::{Effort, Iterate, Status};
use crate::support::Result;

/// The marginal error that the first proximal round is solved to.
const FIRST_GOAL: f64 = 0.05;
const MOST_ROUNDS: usize = 200;
const LEAST_SAMPLE: usize = 100;

pub fn solve(
    problem: &Problem,
    start: Option<[Vec<f64>; 2]>,
    budget: Budget,
    effort: &mut Effort,
) -> Result<Iterate> {
    let is_warm = start.is_some();
    let alpha = match start {
        Some([alpha, _]) => alpha,
        None => guess(problem, problem.b.len(), budget)?,
    };
    let (mut proximity, nonzeros) = first_proximity(problem, &alpha, problem.b.len(), budget)?;
    let mut ascent = Ascent::new(problem, alpha, nonzeros, budget, effort);
    let mut goal = FIRST_GOAL.max(budget.tol);
    if proximity <= MANAGEABLE_SHARPNESS * problem.l2 {
        // Without an anchor the term only smooths, and is taken away in steps.
        while proximity > problem.l2 && !is_warm {
            ascent.run(proximity, goal)?;
            proximity = (proximity + problem.l2) / EASING - problem.l2;
        }
        let status = ascent.run(0.0, budget.tol)?;
        return ascent.finish(status);
    }
    for _ in 0..MOST_ROUNDS {
        let before = ascent.iterations();
        let status = ascent.run(proximity, goal)?;
        let was_easy = ascent.iterations() <= before + 1;
        let gap = ascent.move_anchor()?;
        if status != Status::Converged || ascent.marginal_error().max(gap) <= budget.tol {
            return ascent.finish(status);
        }
        if gap > budget.tol {
            proximity /= if was_easy { 4.0 } else { 2.0 };
        }
        goal = if gap <= budget.tol {
            budget.tol
        } else {
            (goal / Pace::of(problem).tightening).min(10.0 * gap).max(budget.tol)
        };
    }
    ascent.finish(Status::Stalled)
}

/// The proximal weight to start with, and about how many nonzeros a column has under it.
/// Refuses a plan that `columns` of this kind make too large.
fn first_proximity(
    problem: &Problem,
    alpha: &[f64],
    columns: usize,
    budget: Budget,
) -> Result<(f64, f64)> {
    let probe = start::probe(problem, alpha);
    // A sample's few columns must take in every row, which the whole problem's share out.
    let crowding = if columns > problem.b.len() { 4.0 * problem.rows_per_column() } else { 0.0 };
    budget.reserve(
        (12.0 * (probe.nonzeros - crowding) * columns as f64) as u64,
        "the plan",
        TOO_DENSE,
    )?;
    Ok(if probe.smoothing > Pace::of(problem).sharpness * problem.l2 {
        (probe.smoothing, start::smoothed_nonzeros(problem, probe.nonzeros))
    } else {
        (0.0, probe.nonzeros)
    })
}

/// A first `α`, from rough solves on ever larger samples of the `columns` of the whole problem.
fn guess(problem: &Problem, columns: usize, budget: Budget) -> Result<Vec<f64>> {
    let count = problem.b.len() / SAMPLING;
    if count < LEAST_SAMPLE {
        return first_alpha(problem, budget.monitor);
    }
    let mut sample = start::sample(problem, count, budget.monitor)?;
    // A sample keeps a column of each target label, so with very many labels it is no smaller.
    if 2 * sample.b.len() > problem.b.len() {
        return first_alpha(problem, budget.monitor);
    }
    let mut budget = Budget { iterations: 30, tol: FIRST_GOAL, ..budget };
    // A column that is held to one class reads little of what would be stored for it.
    if 2 * sample.pinned.iter().flatten().count() < sample.b.len() {
        budget = budget.after_caching(&mut sample.cost, false)?;
    }
    let alpha = guess(&sample, columns, budget)?;
    let (proximity, nonzeros) = first_proximity(&sample, &alpha, columns, budget)?;
    let mut effort = Effort::default();
    let mut ascent = Ascent::new(&sample, alpha, nonzeros, budget, &mut effort);
    ascent.run(proximity, budget.tol)?;
    Ok(ascent.alpha)
}
