//! How near each batch's rows lie to those of the others.

use ndarray::Array2;

use super::design::Design;
use crate::geometry::neighbours::{Neighbours, least_few};
use crate::geometry::points::{all_rows, select};
use crate::support::constants::{HANDFUL, ROUNDING, SLIGHT, SMALL_SAMPLE};
use crate::support::selection::{order_statistic, pick, thinned};
use crate::support::{Monitor, Result};

/// Among many batches a row has neighbours however they lie, so each is compared with some of the
/// others. The work then also grows only with the rows.
const COMPARED_BATCHES: usize = 16;

/// Mean logarithms of a row's distance to the other batches, over a distance between neighbours.
pub struct Separation {
    /// Over that among the rows that it lies near, which is low for any mix of shared populations.
    pub of_places: f64,
    /// Over the usual one within a batch, which is low only if the mixes are alike too.
    pub of_densities: f64,
}

pub fn separation(
    points: &Array2<f64>,
    design: &Design,
    monitor: &dyn Monitor,
) -> Result<Separation> {
    // A row without partners is no worse for lying farther off, as its population may be its own.
    const APART: f64 = 2.0;
    // A batch's squared distances count up to this many times those of the middle one.
    const WIDEST: f64 = 2.0;
    let (rows, batches) = (thinned(&all_rows(points), SMALL_SAMPLE), &design.batches);
    let sets = design.count().div_ceil(COMPARED_BATCHES) as u32;
    let set_of: Vec<u32> = batches.iter().map(|batch| batch % sets).collect();
    let neighbours = Neighbours::among(points);
    // From each of `from` to the rows inside, or outside, the batch of the row that it stands for.
    let nearest = |from: &[usize], is_inside: bool| {
        neighbours.map(&select(points, from), monitor, |k, distances| {
            let counts = |row: usize| {
                row != from[k]
                    && set_of[row] == set_of[rows[k]]
                    && (batches[row] == batches[rows[k]]) == is_inside
            };
            let distance = |(row, distance): (usize, &f64)| {
                if counts(row) { distance.max(0.0) } else { f64::INFINITY }
            };
            let distances: Vec<f64> = distances.iter().enumerate().map(distance).collect();
            let near = least_few(&distances, HANDFUL);
            (near.first().copied().unwrap_or(from[k]), pick(&distances, &near).iter().sum::<f64>())
        })
    };
    let inside = nearest(&rows, true)?;
    let mut of_batches = vec![[0.0; 2]; design.count()];
    for (&row, (_, distance)) in rows.iter().zip(&inside) {
        let [sum, count] = &mut of_batches[batches[row] as usize];
        (*sum, *count) = (*sum + distance, *count + 1.0);
    }
    let of_batches =
        rows.iter().map(|&row| of_batches[batches[row] as usize]).map(|[sum, count]| sum / count);
    // One wide batch would otherwise make all others seem well mixed.
    let most = WIDEST * order_statistic(of_batches.clone(), 0.5);
    let usual =
        of_batches.map(|spacing| spacing.min(most)).sum::<f64>() / rows.len() as f64 + ROUNDING;
    let (partners, across): (Vec<usize>, Vec<f64>) = nearest(&rows, false)?.into_iter().unzip();
    let mean = |ratios: Vec<f64>| {
        ratios.iter().map(|ratio| 0.5 * ratio.min(APART).ln()).sum::<f64>() / rows.len() as f64
    };
    let to_partners = across.iter().zip(nearest(&partners, false)?);
    Ok(Separation {
        of_places: mean(
            to_partners
                .map(|(across, (_, among))| (across / (among + SLIGHT * usual)).max(1.0))
                .collect(),
        ),
        of_densities: mean(across.iter().map(|across| across / usual + SLIGHT).collect()),
    })
}

/// For each batch, the share of its rows' neighbours that come from others, over what chance gives.
pub fn mixing(points: &Array2<f64>, design: &Design, monitor: &dyn Monitor) -> Result<Vec<f64>> {
    // As many as single-cell studies judge mixing by.
    const NEIGHBOURS: usize = 15;
    let (members, sets) =
        (design.members(0..points.nrows()), design.count().div_ceil(COMPARED_BATCHES));
    let mut mixed = vec![0.0; design.count()];
    for set in 0..sets {
        let pool: Vec<usize> = members.iter().skip(set).step_by(sets).flatten().copied().collect();
        let (neighbours, batches) =
            (Neighbours::among(&select(points, &pool)), pick(&design.batches, &pool));
        for (batch, rows) in members.iter().enumerate().skip(set).step_by(sets) {
            let asked = thinned(rows, SMALL_SAMPLE / 2);
            let foreign = neighbours.map(&select(points, &asked), monitor, |k, distances| {
                let mut near = least_few(distances, NEIGHBOURS + 1);
                near.retain(|&row| pool[row] != asked[k]);
                near.iter().filter(|&&row| batches[row] as usize != batch).count() as f64
                    / near.len().max(1) as f64
            })?;
            let chance = (pool.len() - rows.len()) as f64 / (pool.len() as f64 - 1.0);
            mixed[batch] = (foreign.iter().sum::<f64>() / asked.len() as f64 / chance).min(1.0);
        }
    }
    Ok(mixed)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::batches::design::Batches;
    use crate::table::testing::clouds;

    #[test]
    fn batches_of_one_cloud_are_mixed_and_batches_of_two_are_not() {
        let points = clouds(&[200; 2], 0).0;
        let [(mixed, near), (parted, far)] =
            [|row| row % 2, |row| row / 200].map(|batch: fn(u32) -> u32| {
                let design =
                    Design::new(&Batches::new((0..400).map(batch).collect()), 400).unwrap();
                (
                    mixing(&points, &design, &()).unwrap()[0],
                    separation(&points, &design, &()).unwrap().of_densities,
                )
            });
        assert!(
            mixed > 0.9 && parted < 0.02 && near.abs() < 0.1 && far > 0.3,
            "{mixed} {parted} {near} {far}"
        );
    }
}
