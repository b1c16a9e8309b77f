//! Running a solver until its plan is certified.

use crate::certificate::{l1_distance, relative_gap};
use crate::problem::{Budget, Outcome, Problem};
use crate::report::Effort;
use crate::{Result, Settings, Solver, Status, lbfgs, newton};

pub struct Certified {
    pub outcome: Outcome,
    pub sums: [Vec<f64>; 2],
    pub marginal_error: f64,
    pub duality_gap: f64,
}

/// Runs the solver until the completed plan, measured afresh, has its certificate.
pub fn certified(
    problem: &Problem,
    settings: &Settings,
    mut budget: Budget,
    effort: &mut Effort,
) -> Result<Certified> {
    const MOST_ATTEMPTS: usize = 5;
    let (mut start, mut attempts) = (None, 1);
    loop {
        let mut outcome = match settings.solver {
            Solver::Newton => newton::solve(problem, start, budget, effort)?,
            Solver::Lbfgs => lbfgs::solve(problem, settings.screening, start, budget, effort)?,
        };
        let Outcome { alpha, beta, plan, conjugate, status } = &mut outcome;
        let sums = plan.complete(problem, alpha, beta, budget.monitor)?;
        let marginal_error = l1_distance(&sums[0], &problem.a) + l1_distance(&sums[1], &problem.b);
        let duality_gap =
            relative_gap(problem, plan.primal, *conjugate, [alpha, beta], [&sums[0], &sums[1]]);
        if marginal_error <= settings.tol && duality_gap <= settings.tol {
            *status = Status::Converged;
        } else if *status == Status::Converged {
            if attempts < MOST_ATTEMPTS {
                (attempts, budget.tol) = (attempts + 1, budget.tol / 4.0);
                start = Some(outcome.alpha);
                continue;
            }
            *status = Status::Stalled;
        }
        return Ok(Certified { outcome, sums, marginal_error, duality_gap });
    }
}
