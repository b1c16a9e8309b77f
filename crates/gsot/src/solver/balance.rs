//! A `β` for every column at once, as a place to start.

use crate::solver::bounds::headroom;
use crate::solver::column::{Candidate, Equation};
use crate::solver::kernels::block::{largest, positions_above};
use crate::solver::kernels::rows::Rows;
use crate::solver::problem::Problem;
use crate::support::{Monitor, Result, vectorized};

/// The `β` that gives each column its mass.
///
/// At the paper's start of zero the plan is empty, and the long steps away from there void every
/// bound.
pub fn balanced_beta(problem: &Problem, alpha: &[f64], monitor: &dyn Monitor) -> Result<Vec<f64>> {
    let classes = &problem.classes;
    let root_size = (classes.iter().map(|rows| rows.len()).max().unwrap_or(1) as f64).sqrt();
    let class_of: Vec<usize> = (0..alpha.len()).map(|row| classes.of_row(row)).collect();
    let tiles = problem.cost.map_tiles(monitor, |tile| {
        let (mut excess, mut rows) = (vec![0.0; alpha.len()], Vec::new());
        let solve = |(j, costs): (usize, &[f64])| {
            let open = problem.open_rows(j);
            let top = vectorized!(|simd| {
                Rows::From(0).subtract(alpha, costs, &mut excess);
                largest(simd, &excess[open.clone()])
            });
            let equation = Equation::new(problem.l1, problem.l2 * problem.b[j], 1e-3);
            let mut solve_above = |least: f64, guess: f64| {
                rows.clear();
                let least = least.min(top.next_down());
                vectorized!(|simd| positions_above(
                    simd,
                    &excess[open.clone()],
                    least,
                    open.start,
                    &mut rows
                ));
                rows.dedup_by_key(|row| class_of[*row as usize]);
                let block = |&row: &u32| Candidate::new(0, classes.rows(class_of[row as usize]));
                equation.solve(&excess, &mut rows.iter().map(block).collect(), guess)
            };
            // The cheapest class alone bounds β from above, and so rules out most of the others.
            let ceiling = solve_above(top, f64::INFINITY);
            solve_above(headroom(0.0, problem.l1, root_size) - ceiling, ceiling)
        };
        tile.columns().map(solve).collect::<Vec<_>>()
    })?;
    Ok(tiles.concat())
}

/// An `α` that needs no solve.
///
/// In a partial problem every row starts at one price, at which the right share of the columns
/// is worth filling.
pub fn first_alpha(problem: &Problem, monitor: &dyn Monitor) -> Result<Vec<f64>> {
    let Some([rows, _]) = &problem.partial else { return problem.reduction(monitor) };
    let alpha: Vec<f64> = rows.offsets.iter().map(|offset| -offset).collect();
    let beta = balanced_beta(problem, &alpha, monitor)?;
    let mut prices: Vec<_> = (0..beta.len()).map(|j| (beta[j] - problem.cap(j), j)).collect();
    prices.sort_by(|x, y| y.0.total_cmp(&x.0));
    let mut left = rows.share;
    let marginal = prices.iter().find(|&&(_, j)| {
        left -= problem.b[j];
        left <= 0.0
    });
    let price = marginal.map_or(0.0, |&(price, _)| price);
    Ok(alpha.iter().map(|alpha| alpha + price).collect())
}
