//! How quickly the smoothing is taken away.

use crate::solver::problem::Problem;

/// An `l2` within this factor of the smoothing that the start calls for needs no proximal loop.
pub const MANAGEABLE_SHARPNESS: f64 = 12.0;
/// The factor by which the smoothing can fall at once.
pub const EASING: f64 = 2.5;

pub struct Pace {
    /// An `l2` within this factor of the start's smoothing is solved for at once.
    pub sharpness: f64,
    /// The factor by which each proximal round lowers its goal.
    pub tightening: f64,
    /// The nonzeros that a smoothed column can do without.
    pub spared_nonzeros: f64,
}

impl Pace {
    /// Long tables of few features start the farthest off, so easing pays for them. Their steered
    /// rounds are often easy, and the goal must keep up with the falling weight.
    pub fn of(problem: &Problem) -> Self {
        if problem.is_arranged {
            Self { sharpness: EASING, tightening: 3.0, spared_nonzeros: 6.0 }
        } else {
            Self { sharpness: MANAGEABLE_SHARPNESS, tightening: 2.0, spared_nonzeros: 0.0 }
        }
    }
}
