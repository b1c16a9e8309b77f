//! Damped Newton steps on the semi-dual, at a fixed proximal weight.

use super::held::Point;
use super::hessian::newton_step;
use super::working_set::{Value, WorkingSet};
use crate::certificate::{l1_distance, relative_gap};
use crate::kernels::product::dot;
use crate::problem::{Budget, Outcome, Problem};
use crate::report::{Effort, Status};
use crate::{Result, tune};

pub struct Ascent<'a> {
    problem: &'a Problem,
    budget: Budget<'a>,
    effort: &'a mut Effort,
    set: WorkingSet<'a>,
    pub alpha: Vec<f64>,
    proximity: f64,
    /// About the length of the longest step to allow, times the marginal error.
    reach: f64,
    /// The margin for the next scan, which follows the length of the steps.
    margin: f64,
    row_sums: Vec<f64>,
    /// The last relative gap, for progress reports.
    gap: f64,
}

macro_rules! point {
    ($ascent:expr, $alpha:expr) => {
        Point { problem: $ascent.problem, alpha: $alpha, proximity: $ascent.proximity, precision: (0.01 * $ascent.budget.tol).min(1e-5) }
    };
}

impl<'a> Ascent<'a> {
    pub fn new(problem: &'a Problem, alpha: Vec<f64>, budget: Budget<'a>, effort: &'a mut Effort) -> Self {
        Self {
            problem,
            budget,
            effort,
            set: WorkingSet::new(problem, budget),
            alpha,
            proximity: 0.0,
            reach: tune("REACH", 0.25) * problem.unit,
            margin: tune("M0", 0.1) * problem.unit,
            row_sums: Vec::new(),
            gap: 0.0,
        }
    }

    pub fn marginal_error(&self) -> f64 {
        l1_distance(&self.row_sums, &self.problem.a)
    }

    /// Steps until the plan of the proximal problem has a marginal error of at most `goal`.
    pub fn run(&mut self, proximity: f64, goal: f64) -> Result<Status> {
        const PATIENCE: u32 = 50;
        self.proximity = proximity;
        let mut value = self.evaluate()?;
        let (mut best_error, mut futile_steps) = (f64::INFINITY, 0);
        let mut stepped = false;
        loop {
            let diagonal;
            (self.row_sums, diagonal) = self.set.linearise(point!(self, &self.alpha))?;
            let error = self.marginal_error();
            if tune("TRACE", 0.0) > 0.0 {
                eprintln!("  t={:.1} n={} e/n={:.2e} err={error:.2e} reach={:.1e} margin={:.1e} held/col={} ev={} scans={:.2} cg={}", crate::clock(), self.problem.b.len(), proximity / self.problem.b.len() as f64, self.reach, self.margin, self.set.entries() / self.problem.b.len(), self.effort.evaluations, self.effort.blocks_computed as f64 / self.problem.blocks() as f64, crate::CG.load(std::sync::atomic::Ordering::Relaxed));
            }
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
            let next = self.step(value, &diagonal, error, goal)?;
            futile_steps += u32::from(next.dual <= value.dual + value.noise);
            (value, stepped) = (next, true);
        }
    }

    fn evaluate(&mut self) -> Result<Value> {
        self.set.evaluate(point!(self, &self.alpha), f64::NEG_INFINITY, self.margin, self.effort)
    }

    /// One Newton step with a backtracking line search.
    fn step(&mut self, value: Value, diagonal: &[f64], error: f64, goal: f64) -> Result<Value> {
        const MOST_TRIALS: usize = 20;
        let a = &self.problem.a;
        let gradient: Vec<f64> = a.iter().zip(&self.row_sums).map(|(a, sum)| a - sum).collect();
        let own = tune("OWN", 0.5);
        let damping: Vec<f64> = (a.iter().zip(&gradient)).map(|(a, g)| (error * a + own * g.abs()) / self.reach).collect();
        // Near the end, solve just well enough for this step to be the last.
        let enough = 0.5 * goal / error;
        let residual = if enough > tune("LAST", 0.015) && error < 0.01 { enough } else { tune("RES", 0.1) };
        let step = newton_step(|v| self.set.multiply(v), diagonal, &damping, &gradient, residual)?;
        let slope = dot(&gradient, &step);
        let mean = dot(&step, a);
        let spread = step.iter().zip(a).map(|(s, a)| a * (s - mean).powi(2)).sum::<f64>().sqrt();
        let top = step.iter().fold(0.0, |t: f64, s| t.max(s - mean));
        let mut length = 1.0;
        for trial in 0..MOST_TRIALS {
            let alpha: Vec<f64> = self.alpha.iter().zip(&step).map(|(x, s)| x + length * (s - mean)).collect();
            let floor = value.dual + 1e-4 * length * slope - value.noise;
            let margin = (length * (tune("MR", 2.0) * spread + tune("MT", 0.25) * top)).max(self.margin * tune("MD", 0.5));
            let next = self.set.evaluate(point!(self, &alpha), floor, margin, self.effort)?;
            let gain = (next.dual - value.dual) / (length * slope);
            if tune("TRACE", 0.0) > 1.0 {
                eprintln!("      len={length:.2} gain={gain:.2} rms={spread:.1e} top={top:.1e}");
            }
            if next.dual >= floor {
                (self.alpha, self.margin) = (alpha, margin);
                self.reach *= if trial > 0 {
                    length.max(0.1).min(tune("DOWN", 0.33))
                } else if gain > tune("GOOD", 0.3) || slope <= value.noise {
                    tune("UP", 3.0)
                } else {
                    tune("MEH", 0.7)
                };
                self.reach = self.reach.clamp(1e-30 * self.problem.unit, 1e30 * self.problem.unit);
                return Ok(next);
            }
            // The peak of the parabola through the two values and the slope.
            length *= (0.5 / (1.0 - gain)).max(0.1).min(0.5);
        }
        self.reach /= 1e3;
        self.evaluate()
    }

    /// Makes the current plan the anchor, and returns its gap in the true problem.
    pub fn move_anchor(&mut self) -> Result<(f64, Value)> {
        let primal = self.set.move_anchor(point!(self, &self.alpha));
        self.proximity = 0.0;
        let value = self.evaluate()?;
        let (potentials, sums) = ([&self.alpha[..], &self.set.beta()], [&self.row_sums[..], &self.problem.b]);
        self.gap = relative_gap(self.problem, primal, value.conjugate, potentials, sums);
        Ok((self.gap, value))
    }

    /// Ends at the point last evaluated, where the proximal weight must be zero.
    pub fn finish(self, status: Status) -> Result<Outcome> {
        let at = point!(self, &self.alpha);
        let (beta, conjugate) = (self.set.beta(), self.set.value(at).conjugate);
        let plan = self.set.into_plan(at)?;
        Ok(Outcome { status, alpha: self.alpha, beta, conjugate, plan })
    }
}
