//! How far each row may step by itself.
//!
//! A row with few entries has little curvature, so Newton's method would throw it far past the next
//! entries, from where it takes many steps to come back.

use crate::solver::kernels::block::positive;
use crate::support::constants::TINY;

/// A row may always move by this many usual values of `f`.
const LEAST: f64 = 2.5;

#[derive(Clone, Copy, Default)]
struct Stride {
    length: f64,
    /// The row's gradient at the last step, if the stride held it back then, and otherwise zero.
    held: f64,
}

pub struct Strides(Vec<Stride>);

impl Strides {
    pub fn new(rows: usize) -> Self {
        Self(vec![Stride::default(); rows])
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
        self.0.iter_mut().zip(gradient).zip(curvatures).map(damping).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_without_curvature_speeds_up_until_it_overshoots() {
        let mut strides = Strides::new(2);
        let mut step = |gradient: f64| {
            let damping = strides.damping(&[gradient, 1.0], &[0.0, 2.5], 5.0);
            assert_eq!(damping[1], 0.0);
            gradient / damping[0]
        };
        assert_eq!([1.0, 1.0, 1.0, -1.0].map(&mut step), [1.0, 3.0, 5.0, -2.0]);
    }
}
