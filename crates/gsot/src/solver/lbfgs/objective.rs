//! The dual as argmin sees it: a function to minimise, evaluated once for each point.

use std::cell::RefCell;
use std::rc::Rc;

use argmin::core::{CostFunction, Gradient};
use ndarray::Array1;

use super::dual::{Evaluation, ScreenedDual};
use crate::solver::report::Effort;
use crate::support::{Error, Result};

/// argmin's line search has no limit of its own.
const MOST_TRIALS: u32 = 100;

struct Trial {
    point: Array1<f64>,
    at: Evaluation,
    /// The negated dual, less its value where the iteration started.
    cost: f64,
}

struct Search<'a> {
    dual: ScreenedDual<'a>,
    effort: &'a mut Effort,
    blocks: u64,
    start: Rc<Trial>,
    /// argmin asks for the cost and the gradient separately, and then for the gradient again.
    last: Rc<Trial>,
    best: Option<Rc<Trial>>,
    trials: u32,
    failure: Option<Error>,
}

pub struct Objective<'a>(RefCell<Search<'a>>);

impl<'a> Objective<'a> {
    pub fn new(
        dual: ScreenedDual<'a>,
        blocks: u64,
        point: Array1<f64>,
        effort: &'a mut Effort,
    ) -> Result<Self> {
        let at = dual.evaluate(values(&point))?;
        effort.count_evaluation(at.blocks_computed, blocks);
        let start = Rc::new(Trial { point, at, cost: 0.0 });
        let last = start.clone();
        Ok(Self(RefCell::new(Search {
            dual,
            effort,
            blocks,
            start,
            last,
            best: None,
            trials: 0,
            failure: None,
        })))
    }

    pub fn iterations(&self) -> u64 {
        self.0.borrow().effort.iterations()
    }

    pub fn marginal_error(&self) -> f64 {
        self.0.borrow().start.at.marginal_error()
    }

    /// The current point and its gradient.
    pub fn current(&self) -> (Array1<f64>, Array1<f64>) {
        let start = &self.0.borrow().start;
        (start.point.clone(), Array1::from(start.at.gradient.clone()))
    }

    /// Ends an iteration. Returns whether it moved to the point that L-BFGS chose; if the line
    /// search failed, it moves to the best point tried.
    pub fn advance(&self, searched: bool, take_snapshot: bool) -> Result<bool> {
        let search = &mut *self.0.borrow_mut();
        if let Some(failure) = search.failure.take() {
            return Err(failure);
        }
        let best = search.best.take();
        let moved = searched && best.is_some() && search.last.cost < 0.0;
        if let Some(next) = if moved { Some(search.last.clone()) } else { best } {
            search.start = next;
        }
        (search.last, search.trials) = (search.start.clone(), 0);
        let point = values(&search.start.point);
        let bound_error = if take_snapshot { search.dual.snapshot(point)? } else { None };
        search.effort.count_iteration(search.start.at.marginal_error(), bound_error);
        Ok(moved)
    }

    /// The dual, the current point, and the conjugate there.
    pub fn finish(self) -> (ScreenedDual<'a>, Vec<f64>, f64) {
        let Search { dual, start, .. } = self.0.into_inner();
        (dual, start.point.to_vec(), start.at.conjugate)
    }

    fn trial(&self, point: &Array1<f64>) -> std::result::Result<Rc<Trial>, argmin::core::Error> {
        let search = &mut *self.0.borrow_mut();
        let abandon = || argmin::core::Error::msg("the line search was abandoned");
        search.trials += 1;
        if search.trials > 2 * MOST_TRIALS || !point.iter().all(|x| x.abs() < 1e150) {
            return Err(abandon());
        }
        if search.last.point != point {
            let at = search.dual.evaluate(values(point)).map_err(|failure| {
                search.failure = Some(failure);
                abandon()
            })?;
            search.effort.count_evaluation(at.blocks_computed, search.blocks);
            let start = &search.start;
            let mut cost = start.at.value - at.value;
            if cost.abs() < 1e-11 * (at.value.abs() + at.conjugate) {
                // The difference has lost its digits; the trapezoid rule on gradients keeps them.
                let slopes = start.at.gradient.iter().zip(&at.gradient).map(|(x, y)| 0.5 * (x + y));
                cost = slopes.zip(point - &start.point).map(|(slope, step)| slope * step).sum();
            }
            search.last = Rc::new(Trial { point: point.clone(), at, cost });
            if cost < search.best.as_ref().map_or(0.0, |best| best.cost) {
                search.best = Some(search.last.clone());
            }
        }
        Ok(search.last.clone())
    }
}

impl Evaluation {
    fn marginal_error(&self) -> f64 {
        self.gradient.iter().map(|error| error.abs()).sum()
    }
}

fn values(point: &Array1<f64>) -> &[f64] {
    point.as_slice().expect("points are contiguous")
}

impl CostFunction for &Objective<'_> {
    type Param = Array1<f64>;
    type Output = f64;

    fn cost(&self, point: &Array1<f64>) -> std::result::Result<f64, argmin::core::Error> {
        let trial = self.trial(point)?;
        let is_start = Rc::ptr_eq(&trial, &self.0.borrow().start);
        Ok(if is_start { 0.0 } else { trial.cost })
    }
}

impl Gradient for &Objective<'_> {
    type Param = Array1<f64>;
    type Gradient = Array1<f64>;

    fn gradient(
        &self,
        point: &Array1<f64>,
    ) -> std::result::Result<Array1<f64>, argmin::core::Error> {
        Ok(Array1::from(self.trial(point)?.at.gradient.clone()))
    }
}
