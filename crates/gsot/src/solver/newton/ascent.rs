//! Damped Newton steps on the semi-dual, at a fixed proximal weight.

use super::direction::{Accuracy, newton_step};
use super::steering::{Steering, shortfall};
use super::working_column::DualPoint;
use super::working_set::{Value, WorkingSet};
use crate::geometry::kernels::product::dot;
use crate::solver::budget::Budget;
use crate::solver::certificate::{l1_distance, relative_gap};
use crate::solver::kernels::block::positive;
use crate::solver::problem::Problem;
use crate::solver::report::{Effort, Iterate, Status};
use crate::support::Result;

pub struct Ascent<'a> {
    problem: &'a Problem,
    budget: Budget<'a>,
    effort: &'a mut Effort,
    set: WorkingSet<'a>,
    pub alpha: Vec<f64>,
    /// Everything that defines an evaluation but `α`.
    terms: DualPoint<'a>,
    /// About the length of the longest step to allow, times the marginal error.
    reach: f64,
    /// The margin for the next scan, which follows the length of the steps.
    margin: f64,
    /// Until a step fails, the reach may grow quickly.
    has_overshot: bool,
    steering: Option<Steering>,
    row_sums: Vec<f64>,
    /// The last relative gap, for progress reports.
    gap: f64,
}

impl<'a> Ascent<'a> {
    pub fn new(
        problem: &'a Problem,
        alpha: Vec<f64>,
        usual_nonzeros: f64,
        budget: Budget<'a>,
        effort: &'a mut Effort,
    ) -> Self {
        // The size of an entry of `f` in a full block, if the group penalty dominates.
        let entry = problem.l1 * (problem.classes.count() as f64 / problem.a.len() as f64).sqrt();
        Self {
            problem,
            budget,
            effort,
            set: WorkingSet::new(problem, usual_nonzeros, budget),
            alpha,
            terms: DualPoint {
                problem,
                alpha: &[],
                proximity: 0.0,
                precision: (0.01 * budget.tol).min(1e-5),
            },
            reach: 0.25 * problem.unit.max(0.25 * entry),
            margin: 0.1 * problem.unit,
            steering: problem.is_arranged.then(|| Steering::new(problem.a.len())),
            row_sums: Vec::new(),
            has_overshot: false,
            gap: 0.0,
        }
    }

    pub fn iterations(&self) -> u64 {
        self.effort.iterations()
    }

    pub fn marginal_error(&self) -> f64 {
        l1_distance(&self.row_sums, &self.problem.a)
    }

    /// Steps until the plan of the proximal problem has a marginal error of at most `goal`.
    pub fn run(&mut self, proximity: f64, goal: f64) -> Result<Status> {
        const PATIENCE: u32 = 50;
        self.terms.proximity = proximity;
        let mut value = self.evaluate()?;
        let (mut best_error, mut futile_steps) = (f64::INFINITY, 0);
        let mut stepped = false;
        loop {
            let diagonal;
            (self.row_sums, diagonal) = self.set.linearise(self.terms.at(&self.alpha))?;
            let error = self.marginal_error();
            if stepped {
                self.effort.count_iteration(error, None);
            }
            self.budget.monitor.progress(error.max(self.gap));
            if error < 0.9 * best_error {
                (best_error, futile_steps) = (error, 0);
            }
            if error <= goal {
                return Ok(Status::Converged);
            } else if self.effort.iterations() >= self.budget.iterations {
                return Ok(Status::MaxIter);
            } else if futile_steps > PATIENCE {
                return Ok(Status::Stalled);
            }
            let (step, slope) = self.direction(&diagonal, error, goal)?;
            let next = self.line_search(value, &step, slope)?;
            futile_steps += u32::from(next.dual <= value.dual + value.noise);
            (value, stepped) = (next, true);
        }
    }

    fn evaluate(&mut self) -> Result<Value> {
        self.set.evaluate(self.terms.at(&self.alpha), f64::NEG_INFINITY, self.margin, self.effort)
    }

    /// The damped Newton direction, with its mean removed, and the dual's slope along it.
    fn direction(&mut self, diagonal: &[f64], error: f64, goal: f64) -> Result<(Vec<f64>, f64)> {
        let Problem { a, classes, .. } = self.problem;
        let gradient: Vec<f64> = a.iter().zip(&self.row_sums).map(|(a, sum)| a - sum).collect();
        // The second term keeps a row without curvature within twice the reach.
        let mut damping: Vec<f64> = (a.iter().zip(&gradient))
            .map(|(a, g)| (error * a + 0.5 * g.abs()) / self.reach)
            .collect();
        let accuracy = match &mut self.steering {
            Some(steering) => {
                let more = steering.damping(&gradient, &diagonal[..a.len()], 2.0 * self.reach);
                damping.iter_mut().zip(more).for_each(|(damping, more)| *damping += more);
                steering.accuracy(&gradient, a, error, goal)
            }
            None => {
                // Near the end, solve just well enough for this step to be the last.
                let enough = 0.5 * goal / error;
                Accuracy::to(if enough > 0.015 && error < 0.01 { enough } else { 0.1 })
            }
        };
        let multiply = |v: &[f64]| self.set.multiply(v);
        let mut step = newton_step(multiply, classes, diagonal, &damping, &gradient, accuracy)?;
        if self.steering.is_some() {
            for (k, step) in step.iter_mut().enumerate() {
                *step += shortfall(gradient[k], a[k]) / (positive(diagonal[k]) + damping[k]);
            }
        }
        let (slope, mean) = (dot(&gradient, &step), dot(&step, a));
        // In a partial problem the columns' cap fixes the constant that is otherwise free.
        if self.problem.partial.is_none() {
            step.iter_mut().for_each(|step| *step -= mean);
        }
        Ok((step, slope))
    }

    /// Moves along a direction by Armijo's rule, and adapts the reach to how that went.
    fn line_search(&mut self, value: Value, step: &[f64], slope: f64) -> Result<Value> {
        const MOST_TRIALS: usize = 20;
        let typical = step.iter().zip(&self.problem.a).map(|(s, a)| a * s * s).sum::<f64>().sqrt();
        let size = 2.0 * typical + 0.25 * step.iter().copied().fold(0.0, f64::max);
        // A leap that voids every bound of a large problem costs more than several short steps.
        let longest = (2.5 * self.margin).max(self.problem.unit);
        let mut length =
            if self.problem.cost.entries() > 1 << 24 { (longest / size).min(1.0) } else { 1.0 };
        for trial in 0..MOST_TRIALS {
            let alpha: Vec<f64> =
                self.alpha.iter().zip(step).map(|(x, s)| x + length * s).collect();
            let floor = value.dual + 1e-4 * length * slope - value.noise;
            let margin = (length * size).max(self.margin / 2.0);
            let next = self.set.evaluate(self.terms.at(&alpha), floor, margin, self.effort)?;
            // 1 where the dual is linear along the step, and a half for an exact Newton step.
            let gain = (next.dual - value.dual) / (length * slope);
            if next.dual >= floor {
                (self.alpha, self.margin) = (alpha, margin);
                self.scale_reach(match gain {
                    _ if trial > 0 => length.clamp(0.1, 0.33),
                    0.9.. if !self.has_overshot => 10.0,
                    _ if gain > 0.3 || slope <= value.noise => 2.5,
                    _ => 0.7,
                });
                if self.steering.is_some() {
                    // A reach far beyond any step would let the first loose rows fly off.
                    let farthest = length * step.iter().fold(0.0, |most: f64, s| most.max(s.abs()));
                    self.reach = self.reach.min((4.0 * farthest).max(0.1 * self.problem.unit));
                }
                return Ok(next);
            }
            self.has_overshot = true;
            // The peak of the parabola through the two values and the slope.
            length *= if gain < 0.5 { (0.5 / (1.0 - gain)).clamp(0.1, 0.5) } else { 0.5 };
        }
        self.scale_reach(1e-3);
        self.evaluate()
    }

    fn scale_reach(&mut self, factor: f64) {
        let unit = self.problem.unit;
        self.reach = (self.reach * factor).clamp(1e-30 * unit, 1e60 * unit);
    }

    /// Makes the current plan the anchor, and returns its gap in the true problem.
    pub fn move_anchor(&mut self) -> Result<f64> {
        let primal = self.set.move_anchor(self.terms.at(&self.alpha));
        self.terms.proximity = 0.0;
        let value = self.evaluate()?;
        let partial = self.problem.partial.is_some().then(|| self.set.anchor_sums());
        let full = [&self.row_sums[..], &self.problem.b];
        let sums = partial.as_ref().map_or(full, |[rows, columns]| [rows, columns]);
        let potentials = [&self.alpha[..], &self.set.beta()];
        self.gap = relative_gap(self.problem, primal, value.conjugate, potentials, sums);
        Ok(self.gap)
    }

    /// Ends at the point last evaluated, where the proximal weight must be zero.
    pub fn finish(self, status: Status) -> Result<Iterate> {
        let at = self.terms.at(&self.alpha);
        let (beta, conjugate) = (self.set.beta(), self.set.value(at).conjugate);
        let (is_anchored, plan) = (self.set.is_anchored(), self.set.into_plan(at)?);
        Ok(Iterate { status, alpha: self.alpha, beta, conjugate, plan, is_anchored })
    }
}
