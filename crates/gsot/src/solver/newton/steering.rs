//! Steps for long tables, which always have some rows far from the others.
//!
//! Such a row has few entries and little curvature, so Newton's method would throw it far past the next
//! entries, from where it takes many steps to come back. Short tables go without this: where a plan falls
//! apart, its potentials depend on the steps, and stated problems keep theirs.

use super::direction::Accuracy;
use crate::solver::kernels::block::positive;
use crate::support::constants::{SLIGHT, TINY};

/// A row may always move by this many usual values of `f`.
const LEAST: f64 = 2.5;

/// How far a row may step by itself.
#[derive(Clone, Copy, Default)]
struct Stride {
    length: f64,
    /// The row's gradient at the last step, if the stride held it back then, and otherwise zero.
    held: f64,
}

pub struct Steering {
    strides: Vec<Stride>,
    /// The marginal error before the last step.
    last_error: f64,
}

impl Steering {
    pub fn new(rows: usize) -> Self {
        Self { strides: vec![Stride::default(); rows], last_error: 2.0 }
    }

    /// Solves about as well as the last step turned out, and no better than makes this one the last.
    pub fn accuracy(
        &mut self,
        gradient: &[f64],
        masses: &[f64],
        error: f64,
        goal: f64,
    ) -> Accuracy {
        let progress = error / std::mem::replace(&mut self.last_error, error);
        let usual = Accuracy::to((0.3 * progress).clamp(0.015, 0.3).max(0.5 * goal / error));
        // Where a few rows hold much of the error, a step can only mend them with their neighbours.
        // What that leaves is spread out, and is worth solving for.
        const FEW: f64 = 0.025;
        let errors = gradient.iter().map(|g| g.abs()).zip(masses);
        let of_few: f64 =
            errors.map(|(own, mass)| if FEW * own > error * mass { own } else { 0.0 }).sum();
        if of_few > 0.4 * error { Accuracy { products: 12, ..usual } } else { usual }
    }

    /// The damping that keeps each row within its stride, which is at most `longest`. A stride grows while
    /// its row is held back for nothing, and shrinks when the row overshoots.
    pub fn damping(&mut self, gradient: &[f64], curvatures: &[f64], longest: f64) -> Vec<f64> {
        let least = LEAST / curvatures.iter().sum::<f64>().max(TINY);
        let damping = |((Stride { length, held }, &gradient), &curvature): ((&mut _, _), &f64)| {
            let next = match gradient / *held {
                _ if *held == 0.0 => (0.7 * *length).max(least),
                0.5.. => 3.0 * *length,
                ..-0.5 => 0.4 * *length,
                _ => *length,
            };
            *length = next.min(longest).max(TINY);
            let damping = positive(f64::abs(gradient) / *length - positive(curvature));
            *held = if damping > 0.0 { gradient } else { 0.0 };
            damping
        };
        self.strides.iter_mut().zip(gradient).zip(curvatures).map(damping).collect()
    }
}

/// What a row that has too much should step beyond Newton's, times its curvature. Its sum grows ever
/// faster with its `α`, so a step down falls short, where one on the sum's logarithm would not.
pub fn shortfall(gradient: f64, mass: f64) -> f64 {
    let surplus = -gradient / mass;
    if surplus > SLIGHT {
        0.6 * gradient * ((1.0 + surplus) * surplus.ln_1p() / surplus - 1.0)
    } else {
        0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_without_curvature_speeds_up_until_it_overshoots() {
        let mut steering = Steering::new(2);
        let mut step = |gradient: f64| {
            let damping = steering.damping(&[gradient, 1.0], &[0.0, 2.5], 5.0);
            assert_eq!(damping[1], 0.0);
            gradient / damping[0]
        };
        assert_eq!([1.0, 1.0, 1.0, -1.0].map(&mut step), [1.0, 3.0, 5.0, -2.0]);
    }
}
