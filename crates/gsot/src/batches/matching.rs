//! Finding which rows of different batches are alike.
//!
//! The batches are first laid over each other as wholes, by transport onto a few shared prototypes.
//! Each row is then shared among finer ones, corrected, and shared again.

use ndarray::{Array1, Array2, Axis, s};

use super::balance::transport;
use super::design::Design;
use super::mixing::{Misfit, misfit};
use super::offsets::Regression;
use super::prototypes::Prototypes;
use super::shares::Shares;
use crate::geometry::points::{all_rows, flat, select};
use crate::support::selection::thinned;
use crate::support::{Monitor, Result, parallel};
use crate::table::clusters::clusters;
use crate::table::order::SAMPLE_ROWS;
use crate::transport::settings::Settings;

/// The prototypes, and the widest temperature, for the batches as wholes and then for their parts.
const COARSE: (usize, f64) = (20, 3.0);
const FINE: (usize, f64) = (100, 6.0);
const COARSE_ROWS: usize = 6_000;
const COARSE_STEPS: usize = 4;
/// Without labels, more rounds would mix the batches further than their classes bear. With them, no class mixes with another.
const ROUNDS: [usize; 2] = [3, 5];
/// Misfits that differ by less are as good as equal.
const MARGIN: f64 = 0.05;
/// What moving the rows by their whole spread costs, beside the misfit. It breaks near ties.
const RELUCTANCE: f64 = 0.15;

/// How one batch's rows get their shares.
#[derive(Clone, Debug)]
pub struct Route {
    /// A row `z` starts at `gains · z + shifts`.
    pub gains: Array1<f64>,
    pub shifts: Array1<f64>,
    /// What is taken from the start at each prototype, after each round but the last.
    pub offsets: Vec<Array2<f64>>,
}

impl Route {
    pub fn shares(
        &self,
        prototypes: &[Prototypes],
        points: &Array2<f64>,
        classes: &[Option<u32>],
    ) -> Shares {
        let start = points * &self.gains + &self.shifts;
        let transported = |round: usize, points: &Array2<f64>| {
            Shares::of_costs(&prototypes[round].costs(points, classes))
        };
        let mut shares = transported(0, &start);
        for (round, offsets) in self.offsets.iter().enumerate() {
            let mut points = start.clone();
            parallel::each_row(&mut points, |row, values| {
                shares.add_mean(row, flat(offsets), -1.0, values)
            });
            shares = transported(round + 1, &points);
        }
        shares
    }
}

/// Each round's prototypes, from a sample in which each batch's rows stand together.
pub fn routes(
    points: &Array2<f64>,
    design: &Design,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<(Vec<Prototypes>, Vec<Route>)> {
    let [gains, shifts] = overlay(points, design, settings, monitor)?;
    let start = mapped(points, design, [&gains, &shifts]);
    let route = |batch: usize| Route {
        gains: gains.row(batch).to_owned(),
        shifts: shifts.row(batch).to_owned(),
        offsets: Vec::new(),
    };
    let (mut rounds, mut routes) = (Vec::new(), (0..design.count()).map(route).collect::<Vec<_>>());
    let (mut prototypes, mut moved) =
        (Prototypes::of(&start, &design.classes, FINE.0), start.clone());
    let count = ROUNDS[usize::from(!prototypes.classes.is_empty())];
    loop {
        prototypes.discount(&moved, &design.classes, &(&moved - points));
        prototypes.temper(&moved, &design.classes, FINE.1);
        rounds.push(prototypes.clone());
        if rounds.len() == count {
            return Ok((rounds, routes));
        }
        let shares = Shares::of_costs(&prototypes.costs(&moved, &design.classes));
        let regression = Regression::new(design, &shares, &prototypes, true);
        let offsets = regression.fit(&start).offsets;
        routes
            .iter_mut()
            .zip(offsets.outer_iter())
            .for_each(|(route, own)| route.offsets.push(own.to_owned()));
        moved = regression.corrected(&start, &offsets, 1.0);
        prototypes.follow(&moved, &shares);
    }
}

/// Each batch's gains and shifts.
///
/// A batch with another mean may have drifted or have another mix, and a search finds the one that it
/// starts near. So it starts thrice: from the batches as they are, with equal means, and with equal spreads too.
fn overlay(
    points: &Array2<f64>,
    design: &Design,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<[Array2<f64>; 2]> {
    let members = design.members(0..points.nrows());
    let (mut means, mut variances) = (
        Array2::zeros((members.len(), points.ncols())),
        Array2::zeros((members.len(), points.ncols())),
    );
    for (batch, rows) in members.iter().enumerate().filter(|own| !own.1.is_empty()) {
        let own = select(points, rows);
        means.row_mut(batch).assign(&own.mean_axis(Axis(0)).expect("it has rows"));
        variances.row_mut(batch).assign(&own.var_axis(Axis(0), 0.0));
    }
    let sizes: Array1<f64> = members.iter().map(|rows| rows.len() as f64).collect();
    let pooled = sizes.dot(&variances) / sizes.sum();
    // Faint axes, and batches of a few rows, say little about a spread.
    let steadied = |variances: &Array2<f64>| {
        variances
            + variances.sum_axis(Axis(1)).insert_axis(Axis(1)) * (0.1 / pooled.len() as f64)
            + 1e-12
    };
    let unsure = (5.0 / sizes.mapv(|size| size.max(5.0))).insert_axis(Axis(1));
    let usual = steadied(&pooled.clone().insert_axis(Axis(0)));
    let equalising = (&usual / &steadied(&variances)).mapv_into(f64::ln) * (0.5 - unsure * 0.5);
    let equalising = equalising.mapv_into(f64::exp);
    let ones = Array2::ones(means.dim());
    let starts =
        [[ones.clone(), &means * 0.0], [ones, -&means], [equalising.clone(), -&means * equalising]];

    let quota = (COARSE_ROWS / members.len()).max(COARSE.0);
    let rows: Vec<usize> = members.iter().flat_map(|rows| thinned(rows, quota)).collect();
    let (points, design) = (&select(points, &rows), &design.select(&rows));
    let (mut ends, mut is_one_population) = (Vec::new(), true);
    for [gains, mut shifts] in starts {
        let mut moved = mapped(points, design, [&gains, &shifts]);
        let mut prototypes = Prototypes::of(&moved, &design.classes, COARSE.0);
        for _ in 0..COARSE_STEPS {
            prototypes.temper(&moved, &design.classes, COARSE.1);
            let shares = transport(&prototypes, &moved, design, settings, monitor)?;
            let offsets = Regression::new(design, &shares, &prototypes, false).fit(&moved).offsets;
            shifts -= &offsets.slice(s![.., 0, ..]);
            moved = mapped(points, design, [&gains, &shifts]);
            prototypes.follow(&moved, &shares);
        }
        if ends.is_empty() {
            let few = select(&moved, &thinned(&all_rows(&moved), SAMPLE_ROWS));
            is_one_population = clusters(&few, 2).iter().all(|&cluster| cluster == 0);
        }
        let movement = (&moved - points).var_axis(Axis(0), 0.0).sum();
        let Misfit { of_places, of_densities } = misfit(&moved, design, monitor)?;
        ends.push((
            [of_places, of_densities].map(|own| own + RELUCTANCE * movement),
            [gains, shifts],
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
    let has_no_mix = is_one_population && design.classes.iter().all(Option::is_none);
    Ok(ends.swap_remove(best.max(usize::from(has_no_mix))).1)
}

fn mapped(
    points: &Array2<f64>,
    design: &Design,
    [gains, shifts]: [&Array2<f64>; 2],
) -> Array2<f64> {
    Array2::from_shape_fn(points.dim(), |(row, k)| {
        let own = [design.batches[row] as usize, k];
        points[[row, k]] * gains[own] + shifts[own]
    })
}
