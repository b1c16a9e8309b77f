//! Where L-BFGS starts.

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
            let equation =
                Equation { l1: problem.l1, load: problem.l2 * problem.b[j], precision: 1e-3 };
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
