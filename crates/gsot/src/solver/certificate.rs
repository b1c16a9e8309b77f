//! The proof that a plan is optimal to a tolerance.

use super::kernels::block::positive;
use super::problem::Problem;
use crate::geometry::kernels::product::dot;

/// The parts of a plan's primal value.
#[derive(Clone, Copy, Debug, Default)]
pub struct Primal {
    /// `<T, C>`
    pub transport: f64,
    /// `|T|²`
    pub squares: f64,
    /// `Σ |t[l,j]|₂`
    pub norms: f64,
}

impl Primal {
    pub fn add_block(&mut self, weights: &[f64], costs: &[f64]) {
        let squares = dot(weights, weights);
        self.transport += dot(weights, costs);
        self.squares += squares;
        self.norms += squares.sqrt();
    }

    pub fn penalty(&self, problem: &Problem) -> f64 {
        problem.l2 / 2.0 * self.squares + problem.l1 * self.norms
    }

    pub fn value(&self, problem: &Problem) -> f64 {
        self.transport + self.penalty(problem)
    }
}

impl std::iter::Sum for Primal {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |total, part| Self {
            transport: total.transport + part.transport,
            squares: total.squares + part.squares,
            norms: total.norms + part.norms,
        })
    }
}

pub fn l1_distance(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(x, y)| (x - y).abs()).sum()
}

/// `primal − dual − α·(T1 − a) − β·(Tᵀ1 − b)`, relative to the primal value.
///
/// This is the Fenchel–Young gap of the plan and the potentials, so it is never negative.
/// `potentials` and `sums` hold the rows' vector, then the columns'.
pub fn relative_gap(
    problem: &Problem,
    primal: Primal,
    conjugate: f64,
    potentials: [&[f64]; 2],
    sums: [&[f64]; 2],
) -> f64 {
    let products =
        (0..2).flat_map(|side| potentials[side].iter().zip(sums[side]).map(|(p, s)| p * s));
    let (paid, size) = products.fold((0.0, 0.0), |(sum, size), p| (sum + p, size + p.abs()));
    let value = primal.value(problem);
    let rounding = 64.0 * f64::EPSILON * (size + primal.transport.abs() + primal.penalty(problem));
    let gap = value + conjugate - paid;
    if gap.abs() <= rounding {
        return 0.0;
    }
    // A constant in the cost inflates the value, and must not be able to hide a poor plan.
    let reference = value.abs().min(primal.penalty(problem) + 20.0 * problem.unit);
    gap.abs() / reference.max(f64::MIN_POSITIVE)
}

/// How far a plan and its potentials are from optimal.
#[derive(Clone, Copy, Debug)]
pub struct Certificate {
    pub marginal_error: f64,
    pub duality_gap: f64,
}

impl Certificate {
    /// The arguments are those of [`relative_gap`].
    pub fn measure(
        problem: &Problem,
        primal: Primal,
        conjugate: f64,
        potentials: [&[f64]; 2],
        sums: [&[f64]; 2],
    ) -> Self {
        let masses = [&problem.a, &problem.b];
        let (mut marginal_error, mut conjugate) = (0.0, conjugate);
        match &problem.partial {
            None => {
                marginal_error = l1_distance(sums[0], masses[0]) + l1_distance(sums[1], masses[1])
            }
            Some(slacks) => {
                for (side, slack) in slacks.iter().enumerate() {
                    let pairs = sums[side].iter().zip(masses[side]);
                    marginal_error += pairs.map(|(sum, mass)| positive(sum - mass)).sum::<f64>();
                    conjugate += slack.gap(potentials[side], sums[side], masses[side]);
                }
                marginal_error += (sums[0].iter().sum::<f64>() + slacks[0].share - 1.0).abs();
            }
        }
        let duality_gap = relative_gap(problem, primal, conjugate, potentials, sums);
        Self { marginal_error, duality_gap }
    }

    pub fn holds(&self, tol: f64) -> bool {
        self.marginal_error <= tol && self.duality_gap <= tol
    }
}
