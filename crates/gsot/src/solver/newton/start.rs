//! Where Newton's method starts: potentials from a sample, and enough smoothing to trust them.

use super::pace::Pace;
use crate::geometry::kernels::product::PANEL;
use crate::geometry::tile::TILE;
use crate::solver::column::{Candidate, Equation};
use crate::solver::kernels::rows::Rows;
use crate::solver::problem::Problem;
use crate::support::parallel::{self, Spares};
use crate::support::{Monitor, Result, proceed};

/// The same problem with about `count` of the columns, spread evenly over the target.
///
/// Every source row is kept, so the sample's `α` is a guess at the whole problem's.
pub fn sample(problem: &Problem, count: usize, monitor: &dyn Monitor) -> Result<Problem> {
    let n = problem.b.len();
    let mut order: Vec<usize> = (0..n).collect();
    if !problem.is_arranged {
        let keys = projections(problem, monitor)?;
        order.sort_by(|&x, &y| keys[x].total_cmp(&keys[y]));
    }
    order.sort_by_key(|&j| problem.pinned[j]);
    let (mut columns, mut b) = (Vec::new(), Vec::new());
    // Each label keeps its mass, so the sample is feasible if the problem is.
    for stratum in order.chunk_by(|&x, &y| problem.pinned[x] == problem.pinned[y]) {
        let total: f64 = stratum.iter().map(|&j| problem.b[j]).sum();
        let share = total / (total * count as f64).round().max(1.0);
        let mut passed = 0.5;
        for &j in stratum {
            passed += problem.b[j] / share;
            if passed >= 1.0 {
                columns.push(j);
                b.push(passed.floor() * share);
                passed = passed.fract();
            }
        }
    }
    Ok(Problem {
        cost: problem.cost.select(&columns),
        classes: problem.classes.clone(),
        a: problem.a.clone(),
        pinned: columns.iter().map(|&j| problem.pinned[j]).collect(),
        // With `l2 · b` unchanged, a column keeps its shape.
        l2: problem.l2 * columns.len() as f64 / n as f64,
        b,
        partial: problem
            .partial
            .as_ref()
            .map(|[rows, slack]| [rows.clone(), slack.select(&columns)]),
        ..*problem
    })
}

/// Each column's position along the line between two far-apart source rows.
fn projections(problem: &Problem, monitor: &dyn Monitor) -> Result<Vec<f64>> {
    let cost = &problem.cost;
    let first = cost.gather(&[0], |_| u64::MAX, &mut Vec::new())[0].to_vec();
    let by_cost = |x: &usize, y: &usize| first[*x].total_cmp(&first[*y]);
    let near = (0..first.len()).min_by(by_cost).unwrap_or(0);
    let far = (0..first.len()).max_by(by_cost).unwrap_or(0);
    let wanted = |panel| if panel == near / PANEL || panel == far / PANEL { u64::MAX } else { 0 };
    let spares = Spares::default();
    let keys = parallel::map(cost.tiles(), TILE * cost.columns(), |index| {
        spares.with(|buffer| {
            let columns = cost.partial_tile(index, wanted, buffer).columns();
            columns.map(|(_, costs)| costs[near] - costs[far]).collect::<Vec<_>>()
        })
    });
    proceed(monitor)?;
    Ok(keys.concat())
}

/// What a few columns say about the plan at some `α`.
pub struct Probe {
    /// The mean number of nonzeros in a column.
    pub nonzeros: f64,
    /// An `l2` large enough for Newton's method to work from there.
    pub smoothing: f64,
}

/// The most nonzeros that smoothing may give a column that has so many without it.
pub fn smoothed_nonzeros(problem: &Problem, unsmoothed: f64) -> f64 {
    1.5 * unsmoothed + 16.0 * problem.rows_per_column() - Pace::of(problem).spared_nonzeros
}

pub fn probe(problem: &Problem, alpha: &[f64]) -> Probe {
    let (m, n) = (alpha.len(), problem.b.len());
    let count = (n / 16).clamp(n.min(3), 16);
    let columns: Vec<usize> = (0..count).map(|k| (2 * k + 1) * n / (2 * count)).collect();
    let mut buffer = Vec::new();
    let costs = problem.cost.gather(&columns, |_| u64::MAX, &mut buffer);
    let probes = parallel::map(count, 8 * count * m, |k| {
        let mut excess = vec![0.0; m];
        Rows::From(0).subtract(alpha, costs[k], &mut excess);
        let all = || -> Vec<_> {
            let classes = problem.open_classes(columns[k]);
            classes.map(|class| Candidate::new(class, problem.classes.rows(class))).collect()
        };
        let nonzeros = |blocks: &mut Vec<Candidate>, load: f64, beta: &mut f64| -> f64 {
            *beta = Equation::new(problem.l1, load, 0.05).solve(&excess, blocks, *beta);
            blocks.iter().map(|block| block.moments.count).sum()
        };
        let least = problem.l2 / n as f64;
        let unsmoothed = nonzeros(&mut all(), least, &mut { f64::INFINITY });
        // A load of `l1` evens out the blocks, and one of two units spreads a column over its
        // neighbourhood; but neither is worth a much denser plan.
        let most = smoothed_nonzeros(problem, unsmoothed);
        let (mut load, mut beta, mut blocks) =
            (problem.l1.max(2.0 * problem.unit), f64::INFINITY, all());
        while load > least && nonzeros(&mut blocks, load, &mut beta) > most {
            load /= 2.0;
        }
        (unsmoothed, load)
    });
    let mut loads: Vec<f64> = probes.iter().map(|&(_, load)| load).collect();
    loads.sort_by(f64::total_cmp);
    Probe {
        nonzeros: probes.iter().map(|&(unsmoothed, _)| unsmoothed).sum::<f64>() / count as f64,
        smoothing: loads[count / 2] * n as f64,
    }
}
