//! The transport of each batch onto the prototypes, which draws its mix towards that of all batches.

use ndarray::{Array1, Array2, Axis};

use super::centres::Centres;
use super::design::Design;
use super::memberships::Memberships;
use crate::geometry::points::select;
use crate::solver::marginals::Marginals;
use crate::solver::settings::{CostScale, Penalty};
use crate::support::constants::NEGLIGIBLE;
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
) -> Result<Memberships> {
    let (members, count) = (design.members(0..points.nrows()), prototypes.count());
    let free = parallel::map(members.len(), points.len() * count, |batch| {
        let rows = &members[batch];
        let costs = prototypes.costs(&select(points, rows), &pick(&design.classes, rows));
        (Memberships::of_costs(&costs).totals(count), costs)
    });
    let pooled = free.iter().fold(Array1::zeros(count), |sum, batch| sum + &batch.0);
    let solved = parallel::map(
        members.len(),
        parallel::SEARCH_WORK * points.len() * count,
        |batch| -> Result<_> {
            let (sizes, costs) = &free[batch];
            let potentials =
                potentials(&prototypes.classes, costs, [sizes, &pooled], settings, monitor)?;
            Ok(Memberships::of_costs(&(costs - &potentials)))
        },
    );
    let mut shares = Memberships::default();
    for of_batch in solved {
        shares.append(&of_batch?);
    }
    Ok(shares)
}

/// `own` and `pooled` are the masses that the batch, and all batches, give the prototypes by nearness alone.
fn potentials(
    classes: &[u32],
    costs: &Array2<f64>,
    [sizes, pooled]: [&Array1<f64>; 2],
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<Array1<f64>> {
    // A prototype that the batch does not reach gets none of it, and each class keeps its share.
    let used: Vec<usize> = (0..sizes.len()).filter(|&k| sizes[k] > NEGLIGIBLE).collect();
    let mut potentials = Array1::zeros(sizes.len());
    if used.len() < 2 {
        return Ok(potentials);
    }
    let class = |k: usize| classes.get(k);
    let in_class = |k: usize, value: &dyn Fn(usize) -> f64| -> f64 {
        used.iter().filter(|&&other| class(other) == class(k)).map(|&other| value(other)).sum()
    };
    let blend = |k: usize| sizes[k].powf(1.0 - BALANCE) * pooled[k].powf(BALANCE);
    let masses = used.iter().map(|&k| blend(k) * in_class(k, &|k| sizes[k]) / in_class(k, &blend));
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
    used.iter().zip(&solution.alpha).for_each(|(&k, &potential)| alpha[k] = potential);
    for &k in &used {
        potentials[k] =
            alpha[k] - in_class(k, &|k| sizes[k] * alpha[k]) / in_class(k, &|k| sizes[k]);
    }
    Ok(potentials)
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::batches::design::Batches;

    #[test]
    fn a_batch_s_mix_is_drawn_towards_the_others_but_never_across_a_gap() {
        let points =
            Array2::from_shape_fn((200, 1), |(row, _)| f64::from((row % 100 < 80) == (row < 100)));
        let design =
            Design::new(&Batches::new((0..200).map(|row| row / 100).collect()), 200).unwrap();
        let first_s_share = |metric: f64| {
            let centres = Centres {
                centres: array![[0.0], [1.0]],
                classes: Vec::new(),
                metric: array![[metric]],
            };
            let shares =
                transport(&centres, &points, &design, &Settings::automatic(), &()).unwrap();
            shares.select(&Vec::from_iter(0..100)).totals(2)[1] / 100.0
        };
        assert!(
            (0.5..0.79).contains(&first_s_share(1.0)) && (first_s_share(100.0) - 0.8).abs() < 1e-6
        );
    }
}
