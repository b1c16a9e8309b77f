//! Finding which rows of different batches are alike.
//!
//! The batches are first laid over each other as wholes, by transport onto a few shared prototypes.
//! Each row is then shared among finer ones, corrected, and shared again.

use ndarray::{Array2, Array3, Axis, s};

use super::balance::transport;
use super::centres::Centres;
use super::design::Design;
use super::memberships::Memberships;
use super::mixing::{Separation, separation};
use super::offsets::OffsetModel;
use crate::geometry::points::{all_rows, select};
use crate::support::constants::{LARGE_SAMPLE, MOST, ROUGH_STEPS, ROUNDING, SAMPLE_ROWS, SWEEPS};
use crate::support::selection::{order_statistic, thinned};
use crate::support::{Monitor, Result, proceed};
use crate::table::clusters::populations;
use crate::transport::settings::Settings;

/// A prototype or two for each population, which lays the batches over each other as wholes.
const COARSE: usize = 20;
/// Several for each population, among which its rows are shared widely.
pub const FINE: usize = 100;
/// Misfits that differ by less are as good as equal.
const MARGIN: f64 = 0.05;
/// What moving the rows by their whole spread costs, beside the misfit. It breaks near ties.
const MOVEMENT_PENALTY: f64 = 0.15;

/// A row `z` of a batch goes to `gains · z + shifts`. Both have a row for each batch.
pub struct Overlay {
    pub gains: Array2<f64>,
    pub shifts: Array2<f64>,
}

impl Overlay {
    pub fn apply(&self, points: &Array2<f64>, design: &Design) -> Array2<f64> {
        mapped(points, design, [&self.gains, &self.shifts])
    }
}

/// Fine prototypes, and by batch, prototype and axis, how far the overlaid rows lie from them.
pub fn matched(
    points: &Array2<f64>,
    overlay: &Overlay,
    design: &Design,
    monitor: &dyn Monitor,
) -> Result<(Centres, Array3<f64>)> {
    let start = overlay.apply(points, design);
    let (mut prototypes, mut moved) = (Centres::of(&start, &design.classes, FINE), start.clone());
    let mut offsets = Array3::zeros((design.count(), prototypes.count(), points.ncols()));
    let measure = |prototypes: &mut Centres, moved: &Array2<f64>| {
        prototypes.discount_movement(moved, &design.classes, &(moved - points));
        prototypes.set_temperature(moved, &design.classes);
    };
    measure(&mut prototypes, &moved);
    // Without labels, more rounds would mix the batches further than their classes bear.
    for _ in 0..if prototypes.classes.is_empty() { 2 } else { SWEEPS } {
        proceed(monitor)?;
        let shares = Memberships::of_costs(&prototypes.costs(&moved, &design.classes));
        let model = OffsetModel::local(design, &shares, &prototypes);
        offsets = model.fit(&start).offsets;
        moved = model.corrected(&start, &offsets);
        prototypes.follow(&moved, &shares);
        measure(&mut prototypes, &moved);
    }
    Ok((prototypes, offsets))
}

/// A batch with another mean may have drifted or have another mix, and a search finds the one that it
/// starts near. So it starts thrice: from the batches as they are, with equal means, and with equal spreads too.
/// Each batch's rows must stand together.
pub fn overlay(
    points: &Array2<f64>,
    design: &Design,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<Overlay> {
    let members = design.members(0..points.nrows());
    let (mut means, mut variances) = (
        Array2::zeros((members.len(), points.ncols())),
        Array2::zeros((members.len(), points.ncols())),
    );
    for (batch, rows) in members.iter().enumerate().filter(|(_, rows)| !rows.is_empty()) {
        let of_batch = select(points, rows);
        means.row_mut(batch).assign(&of_batch.mean_axis(Axis(0)).expect("it has rows"));
        variances.row_mut(batch).assign(&of_batch.var_axis(Axis(0), 0.0));
    }
    // That of the middle row's batch, so that one wide batch does not make all others move.
    let pooled = variances.map_axis(Axis(0), |of_axis| {
        order_statistic(design.batches.iter().map(|&batch| of_axis[batch as usize]), 0.5)
    });
    // Faint axes say little about a spread.
    let steadied = |variances: &Array2<f64>| {
        variances
            + variances.sum_axis(Axis(1)).insert_axis(Axis(1))
                * ((1.0 - MOST) / pooled.len() as f64)
            + ROUNDING
    };
    let usual = steadied(&pooled.clone().insert_axis(Axis(0)));
    let equalising = (&usual / &steadied(&variances)).mapv_into(f64::sqrt);
    let ones = Array2::ones(means.dim());
    let starts =
        [[ones.clone(), &means * 0.0], [ones, -&means], [equalising.clone(), -&means * equalising]];

    // Equal means can merge two populations, but not within a batch that holds both, which is then the widest.
    let spreads = variances.sum_axis(Axis(1));
    let widest = design
        .batches
        .iter()
        .map(|&batch| batch as usize)
        .max_by(|&x, &y| spreads[x].total_cmp(&spreads[y]));
    let may_be_one = design.classes.iter().all(Option::is_none)
        && widest.is_none_or(|batch| is_one_population(points, &members[batch]));

    let quota = (LARGE_SAMPLE / members.len()).max(COARSE);
    let rows: Vec<usize> = members.iter().flat_map(|rows| thinned(rows, quota)).collect();
    let (points, design) = (&select(points, &rows), &design.select(&rows));
    let (mut ends, mut is_one_cloud) = (Vec::new(), false);
    for (number, [gains, mut shifts]) in starts.into_iter().enumerate() {
        let mut moved = mapped(points, design, [&gains, &shifts]);
        let mut prototypes = Centres::of(&moved, &design.classes, COARSE);
        for _ in 0..ROUGH_STEPS {
            proceed(monitor)?;
            prototypes.set_temperature(&moved, &design.classes);
            let shares = transport(&prototypes, &moved, design, settings, monitor)?;
            let offsets =
                OffsetModel::global(design, &shares, prototypes.count()).fit(&moved).offsets;
            shifts -= &offsets.slice(s![.., 0, ..]);
            moved = mapped(points, design, [&gains, &shifts]);
            prototypes.follow(&moved, &shares);
        }
        is_one_cloud = is_one_cloud || number < 2 && is_one_population(&moved, &all_rows(&moved));
        let movement = movement(points, &moved);
        let Separation { of_places, of_densities } = separation(&moved, design, monitor)?;
        ends.push((
            [of_places, of_densities].map(|separation| separation + MOVEMENT_PENALTY * movement),
            Overlay { gains, shifts },
        ));
    }
    // Equal means and spreads presume equal mixes. They may win on the densities, unless they lose on the places.
    let [unmoved, centred] = [0, 1].map(|start| ends[start].0);
    let is_better =
        |&start: &usize| ends[start].0[1] < unmoved[1] && ends[start].0[0] < unmoved[0] + MARGIN;
    let densest =
        [1, 2].into_iter().filter(is_better).min_by(|&x, &y| ends[x].0[1].total_cmp(&ends[y].0[1]));
    let best = densest.unwrap_or(usize::from(centred[0] < unmoved[0]));
    // A single population has no mix that could explain its means.
    let has_no_mix = is_one_cloud && may_be_one;
    Ok(ends.swap_remove(best.max(usize::from(has_no_mix))).1)
}

fn is_one_population(points: &Array2<f64>, rows: &[usize]) -> bool {
    populations(&select(points, &thinned(rows, SAMPLE_ROWS)), 2).iter().all(|&cluster| cluster == 0)
}

/// How far the rows have moved against each other, from 0 to 1. One far batch among many costs no
/// more than its share of the rows, however far it goes.
fn movement(points: &Array2<f64>, moved: &Array2<f64>) -> f64 {
    let steps = moved - points;
    let usual = steps.map_axis(Axis(0), |of_axis| order_statistic(of_axis.iter().copied(), 0.5));
    let squares = (&steps - &usual).mapv_into(|step| step * step).sum_axis(Axis(1));
    squares.mapv(|square| square.min(1.0)).sum() / points.nrows() as f64
}

fn mapped(
    points: &Array2<f64>,
    design: &Design,
    [gains, shifts]: [&Array2<f64>; 2],
) -> Array2<f64> {
    Array2::from_shape_fn(points.dim(), |(row, k)| {
        let cell = [design.batches[row] as usize, k];
        points[[row, k]] * gains[cell] + shifts[cell]
    })
}

#[cfg(test)]
mod tests {
    use ndarray::s;

    use super::*;
    use crate::batches::design::Batches;
    use crate::geometry::points::stacked;
    use crate::table::testing::clouds;

    #[test]
    fn an_offset_is_undone_though_the_mix_differs() {
        let points = stacked(&[clouds(&[200; 3], 0).0, clouds(&[450, 100, 50], 1).0 + 2.0]) / 6.0;
        let design =
            Design::new(&Batches::new((0..1_200).map(|row| row / 600).collect()), 1_200).unwrap();
        let moved =
            overlay(&points, &design, &Settings::automatic(), &()).unwrap().apply(&points, &design);
        let [first, second] = [0, 600]
            .map(|start| moved.slice(s![start..start + 200, ..]).mean_axis(Axis(0)).unwrap());
        assert!((first - second).iter().all(|gap| gap.abs() < 0.08));
    }
}
