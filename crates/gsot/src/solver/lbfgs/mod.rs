//! The solver of Ida et al. 2023: L-BFGS on the smooth dual, with safe screening.

mod dual;
mod objective;

use argmin::core::{IterState, Solver as _, State as _};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use ndarray::Array1;

use self::dual::ScreenedDual;
use self::objective::Objective;
use crate::solver::balance::{balanced_beta, first_alpha};
use crate::solver::budget::Budget;
use crate::solver::problem::Problem;
use crate::solver::report::{Effort, Iterate, Status};
use crate::solver::settings::SolverSettings;
use crate::support::Result;

/// The paper's `r`.
const SNAPSHOT_INTERVAL: u64 = 10;
const HISTORY: usize = 10;
/// Restarts in a row that may fail to lower the error before the solve has stalled.
const PATIENCE: u32 = 20;

/// Algorithm 1. The cost must be stored.
pub fn solve(
    problem: &Problem,
    settings: &SolverSettings,
    start: Option<[Vec<f64>; 2]>,
    budget: Budget,
    effort: &mut Effort,
) -> Result<Iterate> {
    let start = match start {
        Some(last) if problem.partial.is_some() || settings.start_at_zero => last.concat(),
        last => {
            let mut alpha = match last {
                Some([alpha, _]) => alpha,
                None => first_alpha(problem, budget.monitor)?,
            };
            let beta = balanced_beta(problem, &alpha, budget.monitor)?;
            alpha.extend(beta.iter().enumerate().map(|(j, beta)| beta.min(problem.cap(j))));
            alpha
        }
    };
    let dual = ScreenedDual::new(problem, settings.screening, &start, budget.monitor)?;
    let objective = Objective::new(dual, problem.blocks(), Array1::from(start), effort)?;
    let (mut best_error, mut futile_restarts) = (f64::INFINITY, 0);
    let status = 'solve: loop {
        // argmin is stepped by hand, so that its history outlives the snapshots.
        let mut lbfgs = LBFGS::new(MoreThuenteLineSearch::new(), HISTORY);
        let mut operator = argmin::core::Problem::new(&objective);
        let mut state = IterState::new();
        loop {
            let error = objective.marginal_error();
            if error < best_error {
                (best_error, futile_restarts) = (error, 0);
            }
            if error <= budget.tol {
                break 'solve Status::Converged;
            } else if objective.iterations() >= budget.iterations {
                break 'solve Status::MaxIter;
            } else if futile_restarts > PATIENCE {
                break 'solve Status::Stalled;
            }
            let (point, gradient) = objective.current();
            let step =
                lbfgs.next_iter(&mut operator, state.param(point).gradient(gradient).cost(0.0));
            let next = step.ok().map(|(state, _)| state).filter(|state| !state.terminated());
            let take_snapshot = (objective.iterations() + 1).is_multiple_of(SNAPSHOT_INTERVAL);
            let moved = objective.advance(next.is_some(), take_snapshot)?;
            budget.monitor.progress(objective.marginal_error());
            match next {
                Some(next) if moved => state = next,
                _ => break,
            }
            state.increment_iter();
        }
        futile_restarts += 1;
    };
    let (dual, mut alpha, conjugate) = objective.finish();
    let plan = dual.plan(&alpha, budget)?;
    let beta = alpha.split_off(problem.a.len());
    Ok(Iterate { status, alpha, beta, conjugate, plan, is_anchored: false })
}
