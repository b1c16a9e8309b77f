//! From the user's cost to the solver's, and from the solver's potentials back to the user's.

use super::budget::Budget;
use super::layout::Layout;
use super::problem::Problem;
use super::scale;
use super::settings::{CostScale, Solver, SolverSettings};
use super::slack::Slack;
use crate::geometry::reduced::{CostSource, ReducedCost, Request};
use crate::support::{Monitor, Result, Side, ensure, proceed};

/// The user's scaled cost is the problem's plus `offsets[0][i] + offsets[1][j]`.
pub struct Units {
    pub offsets: [Vec<f64>; 2],
    pub cost_scale: f64,
}

/// Builds and scales the problem that the settings describe, and takes its cost off the budget.
pub fn scaled_problem(
    costs: &dyn CostSource,
    (layout, is_arranged): (&Layout, bool),
    settings: &SolverSettings,
    budget: &mut Budget,
) -> Result<(Problem, Units)> {
    let (monitor, Layout { a, b, .. }) = (budget.monitor, layout);
    if settings.solver == Solver::Lbfgs {
        let bytes = (8 * a.len() + 4 * layout.classes.count()) as u64 * b.len() as u64;
        *budget = budget.less(
            bytes,
            "the dense cost matrix of solver=\"lbfgs\"",
            "use solver=\"newton\"",
        )?;
    }
    let is_stored =
        settings.solver == Solver::Lbfgs || budget.would_cache([a.len(), b.len()], costs.depth());
    let (rows, columns) = (&layout.rows, &layout.columns);
    // Bounds dismiss classes, and a column that is held to one has no other.
    let lower_bounds = !is_stored && layout.pinned.contains(&None);
    let request = Request { rows, columns, spread: Some(([a, b], settings.tol)), lower_bounds };
    let ReducedCost { mut cost, mut offsets, spread } = costs.reduce(request, monitor)?;
    match settings.solver {
        // Few features are quicker to multiply again than to read, until the cost is scaled.
        Solver::Lbfgs if cost.depth() < 8 => {}
        Solver::Lbfgs => cost.store(true, monitor)?,
        Solver::Newton => *budget = budget.after_caching(&mut cost, true)?,
    }
    let spread = match spread {
        Some(spread) => spread,
        None => scale::spread(&cost, a, b, monitor)?,
    };
    let cost_scale = match settings.cost_scale {
        CostScale::Spread => spread,
        CostScale::Max => scale::maximum(&cost, &offsets[0], &offsets[1], monitor)?,
        CostScale::Fixed(scale) => scale,
    };
    let cost_scale = if cost_scale > 0.0 { cost_scale } else { 1.0 };
    let unit = if spread > 0.0 { spread / cost_scale } else { 1.0 };
    ensure!(
        (1e-60..1e60).contains(&unit),
        "cost_scale={cost_scale:?} is too far from the costs, whose spread is {spread:?}; use cost_scale=\"spread\""
    );
    cost.multiply(1.0 / cost_scale);
    if settings.solver == Solver::Lbfgs {
        cost.store(true, monitor)?;
    }
    offsets.iter_mut().flatten().for_each(|offset| *offset /= cost_scale);
    let (l1, l2) = settings.penalty.weights(b.len());
    let (classes, pinned) = (layout.classes.clone(), layout.pinned.clone());
    let slack = |side: usize, masses| Slack::new(settings.unmatched, &offsets[side], masses, unit);
    let partial = (settings.unmatched > 0.0).then(|| [slack(0, a), slack(1, b)]);
    let (a, b, barrier) = (a.clone(), b.clone(), costs.barrier() * (1.0 / cost_scale));
    let problem =
        Problem { cost, classes, a, b, pinned, l1, l2, unit, partial, barrier, is_arranged };
    Ok((problem, Units { offsets, cost_scale }))
}

/// The potentials for the user's cost and order. A row without mass gets the highest value at
/// which all its entries stay zero.
pub fn user_potentials(
    costs: &dyn CostSource,
    layout: &Layout,
    potentials: &[Vec<f64>; 2],
    Units { offsets, cost_scale }: &Units,
    monitor: &dyn Monitor,
) -> Result<[Vec<f64>; 2]> {
    let [mut alpha, mut beta] = [Side::Source, Side::Target].map(|side| {
        let mut all = vec![f64::INFINITY; layout.shape[side as usize]];
        for (k, &row) in layout.kept(side).iter().enumerate() {
            all[row] = potentials[side as usize][k] + offsets[side as usize][k];
        }
        all
    });
    let mut lower = |rows: &[usize], columns: &[usize], side: Side| -> Result<()> {
        if rows.is_empty() || columns.is_empty() {
            return Ok(());
        }
        let request = Request { rows, columns, spread: None, lower_bounds: false };
        let ReducedCost { cost, offsets, .. } = costs.reduce(request, monitor)?;
        let mut buffer = Vec::new();
        for index in 0..cost.tiles() {
            proceed(monitor)?;
            for (k, column) in cost.tile(index, &mut buffer).columns() {
                for ((&i, cost), offset) in rows.iter().zip(column).zip(&offsets[0]) {
                    let (cost, j) = ((cost + offset + offsets[1][k]) / cost_scale, columns[k]);
                    match side {
                        Side::Source => alpha[i] = alpha[i].min(cost - beta[j]),
                        Side::Target => beta[j] = beta[j].min(cost - alpha[i]),
                    }
                }
            }
        }
        Ok(())
    };
    lower(&layout.massless(Side::Source), &layout.columns, Side::Source)?;
    lower(&(0..layout.shape[0]).collect::<Vec<_>>(), &layout.massless(Side::Target), Side::Target)?;
    Ok([alpha, beta])
}
