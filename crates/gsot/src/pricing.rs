//! From the user's cost to the solver's, and from the solver's potentials back to the user's.

use ndarray::ArrayView2;

use crate::cost::{Cost, scale};
use crate::error::ensure;
use crate::marginals::Layout;
use crate::monitor::proceed;
use crate::problem::{Budget, Problem};
use crate::{CostScale, Monitor, Result, Settings, Side, Solver};

/// Anything that can price the moves between rows.
pub trait Costs {
    /// What [`Self::prepare`] learns about the rows that have mass.
    type Context;

    fn shape(&self) -> [usize; 2];
    /// The bytes that the input and its copies take.
    fn bytes(&self) -> u64;
    fn prepare(&self, layout: &Layout, settings: &Settings) -> Result<Self::Context>;
    /// The cost between the given rows of the two sides. `masses` asks for the spread as well.
    fn between(
        &self,
        context: &Self::Context,
        rows: &[usize],
        columns: &[usize],
        monitor: &dyn Monitor,
        masses: Option<[&[f64]; 2]>,
    ) -> Result<Priced>;
}

/// The user's cost is `cost[i, j] + offsets[0][i] + offsets[1][j]`.
pub struct Priced {
    pub cost: Cost,
    pub offsets: [Vec<f64>; 2],
    /// The spread under the given masses, where there is a short cut to it.
    pub spread: Option<f64>,
}

impl Costs for ArrayView2<'_, f64> {
    type Context = ();

    fn shape(&self) -> [usize; 2] {
        [self.nrows(), self.ncols()]
    }

    fn bytes(&self) -> u64 {
        8 * self.len() as u64
    }

    fn prepare(&self, _: &Layout, _: &Settings) -> Result<()> {
        Ok(())
    }

    fn between(
        &self,
        (): &(),
        rows: &[usize],
        columns: &[usize],
        _: &dyn Monitor,
        _: Option<[&[f64]; 2]>,
    ) -> Result<Priced> {
        let offsets = [vec![0.0; rows.len()], vec![0.0; columns.len()]];
        Ok(Priced { cost: Cost::from_matrix(*self, rows, columns), offsets, spread: None })
    }
}

pub struct Posed<'a, C> {
    pub problem: Problem,
    pub context: C,
    pub offsets: [Vec<f64>; 2],
    pub cost_scale: f64,
    pub budget: Budget<'a>,
}

/// Prices and scales the problem that the settings describe.
pub fn pose<'a, C: Costs>(
    costs: &C,
    layout: &Layout,
    settings: &Settings,
    mut budget: Budget<'a>,
) -> Result<Posed<'a, C::Context>> {
    let (monitor, Layout { a, b, .. }) = (budget.monitor, layout);
    if settings.solver == Solver::Lbfgs {
        let bytes = (8 * a.len() + 4 * layout.classes.count()) as u64 * b.len() as u64;
        budget = budget.less(
            bytes,
            "the dense cost matrix of solver=\"lbfgs\"",
            "use solver=\"newton\"",
        )?;
    }
    let context = costs.prepare(layout, settings)?;
    let Priced { mut cost, mut offsets, spread } =
        costs.between(&context, &layout.rows, &layout.columns, monitor, Some([a, b]))?;
    match settings.solver {
        // Few features are quicker to multiply again than to read, until the cost is scaled.
        Solver::Lbfgs if cost.depth() < 8 => {}
        Solver::Lbfgs => cost.store(true, monitor)?,
        Solver::Newton => budget = budget.after_caching(&mut cost, true)?,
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
    let problem = Problem { cost, classes, a: a.clone(), b: b.clone(), pinned, l1, l2, unit };
    Ok(Posed { problem, context, offsets, cost_scale, budget })
}

/// The potentials for the user's cost and order. A row without mass gets the highest value at
/// which all its entries stay zero.
pub fn user_potentials<C: Costs>(
    costs: &C,
    context: &C::Context,
    layout: &Layout,
    potentials: &[Vec<f64>; 2],
    offsets: &[Vec<f64>; 2],
    cost_scale: f64,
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
        let Priced { cost, offsets, .. } = costs.between(context, rows, columns, monitor, None)?;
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
