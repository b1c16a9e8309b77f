//! The transport of each batch onto the prototypes, which draws its mix towards that of all batches.

use ndarray::{Array1, Array2, Axis};

use super::centres::Centres;
use super::design::Design;
use super::shares::Shares;
use crate::geometry::points::select;
use crate::solver::marginals::Marginals;
use crate::solver::settings::{CostScale, Penalty};
use crate::support::selection::pick;
use crate::support::{Monitor, Result, parallel};
use crate::transport::matrix::solve;
use crate::transport::settings::Settings;

/// How far a batch's mix of prototypes is taken towards that of all batches.
const BALANCE: f64 = 0.2;
/// In temperatures, the most that a row is sent out of its way for that. Costs that are cut off at
/// a limit give an unbalanced transport (Mukherjee et al. 2021).
const FARTHEST_DETOUR: f64 = 1.5;

/// Each batch's rows must stand together.
pub fn transport(
    prototypes: &Centres,
    points: &Array2<f64>,
    design: &Design,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<Shares> {
    let (members, count) = (design.members(0..points.nrows()), prototypes.count());
    let free = parallel::map(members.len(), points.len() * count, |batch| {
        let rows = &members[batch];
        let costs = prototypes.costs(&select(points, rows), &pick(&design.classes, rows));
        (Shares::of_costs(&costs).totals(count), costs)
    });
    let pooled = free.iter().fold(Array1::zeros(count), |sum, own| sum + &own.0);
    let solved = parallel::map(members.len(), 20 * points.len() * count, |batch| -> Result<_> {
        let (own, costs) = &free[batch];
        let potentials = potentials(&prototypes.classes, costs, [own, &pooled], settings, monitor)?;
        Ok(Shares::of_costs(&(costs - &potentials)))
    });
    let mut shares = Shares::default();
    for own in solved {
        shares.append(&own?);
    }
    Ok(shares)
}

/// `own` and `pooled` are the masses that the batch, and all batches, give the prototypes by nearness alone.
fn potentials(
    classes: &[u32],
    costs: &Array2<f64>,
    [own, pooled]: [&Array1<f64>; 2],
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<Array1<f64>> {
    // A prototype that the batch does not reach gets none of it, and each class keeps its share.
    let used: Vec<usize> = (0..own.len()).filter(|&k| own[k] > 1e-6).collect();
    let mut potentials = Array1::zeros(own.len());
    if used.len() < 2 {
        return Ok(potentials);
    }
    let class = |k: usize| classes.get(k);
    let in_class = |k: usize, value: &dyn Fn(usize) -> f64| -> f64 {
        used.iter().filter(|&&other| class(other) == class(k)).map(|&other| value(other)).sum()
    };
    let blend = |k: usize| own[k].powf(1.0 - BALANCE) * pooled[k].powf(BALANCE);
    let masses = used.iter().map(|&k| blend(k) * in_class(k, &|k| own[k]) / in_class(k, &blend));
    let marginals =
        Marginals { weights: Some(masses.collect()), ..Marginals::new(vec![0; used.len()]) };
    let nearest = costs.map_axis(Axis(1), |row| row.fold(f64::INFINITY, |x, &y| x.min(y)));
    let detours = Array2::from_shape_fn((used.len(), costs.nrows()), |(k, row)| {
        (costs[[row, used[k]]] - nearest[row]).min(FARTHEST_DETOUR)
    });
    let penalty = Penalty::Relative { smoothness: 1.0, group_sparsity: 0.0 };
    let settings = Settings { cost_scale: CostScale::Fixed(1.0), ..settings.stating(penalty) };
    let solution = solve(detours.view(), &marginals, &settings, monitor)?;
    solution.report.require_certificate("the transport of a batch")?;
    let mut alpha = potentials.clone();
    used.iter().zip(&solution.alpha).for_each(|(&k, &own)| alpha[k] = own);
    for &k in &used {
        potentials[k] = alpha[k] - in_class(k, &|k| own[k] * alpha[k]) / in_class(k, &|k| own[k]);
    }
    Ok(potentials)
}
