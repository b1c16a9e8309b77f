//! Weighted samples that keep what is rare.

use ndarray::Array2;

use super::coordinates::Coordinates;
use crate::geometry::neighbours::{Neighbours, least};
use crate::geometry::points::{point, rows_at_once, select};
use crate::geometry::tags::squared_distance;
use crate::support::selection::{pick, scrambled, spread_over, thinned};
use crate::support::{Monitor, Result};

/// At most `count` of the ascending `rows` (or one of each stratum, if those are more), with
/// masses that add up to each stratum's own.
///
/// A fifth of the sample is shared equally among the strata, and the rest by their sizes.
pub fn stratified(
    rows: &[usize],
    stratum_of: impl Fn(usize) -> usize,
    masses: &[f64],
    count: usize,
) -> (Vec<usize>, Vec<f64>) {
    if rows.len() <= count {
        return (rows.to_vec(), pick(masses, rows));
    }
    let mut strata: Vec<Vec<usize>> = Vec::new();
    for &row in rows {
        let stratum = stratum_of(row);
        strata.resize(strata.len().max(stratum + 1), Vec::new());
        strata[stratum].push(row);
    }
    strata.retain(|members| !members.is_empty());
    let floor = (count / (5 * strata.len())).max(1);
    let assured: usize = strata.iter().map(|members| members.len().min(floor)).sum();
    let (spare, others) = (count.saturating_sub(assured), (rows.len() - assured).max(1));
    let (mut passed, mut sample) = (0, Vec::with_capacity(count));
    for members in &strata {
        let (own, before) = (members.len().min(floor), passed);
        passed += members.len() - own;
        let quota = own + passed * spare / others - before * spare / others;
        sample.extend(by_mass(members, masses, quota));
    }
    sample.sort_unstable_by_key(|&(row, _)| row);
    sample.into_iter().unzip()
}

/// A sample whose masses sum to 1, with each row as often as it would be among `total` rows.
pub fn repeated((rows, masses): (Vec<usize>, Vec<f64>), total: f64) -> (Vec<usize>, Vec<f64>) {
    let copies = |(row, mass): (usize, f64)| {
        let count = (mass * total).round().max(1.0);
        std::iter::repeat_n((row, mass / count), count as usize)
    };
    rows.into_iter().zip(masses).flat_map(copies).unzip()
}

/// `count` of the rows: the heavy ones as they are, and the others by chances that follow their mass.
fn by_mass(rows: &[usize], masses: &[f64], count: usize) -> Vec<(usize, f64)> {
    let (mut light, mut drawn) = (rows.to_vec(), Vec::with_capacity(count));
    let step = loop {
        let left = count - drawn.len();
        let step = light.iter().map(|&row| masses[row]).sum::<f64>() / left as f64;
        let is_heavy = |row: &usize| left >= light.len() || masses[*row] > step;
        let (heavy, rest): (Vec<usize>, Vec<usize>) = light.iter().copied().partition(is_heavy);
        if heavy.is_empty() || (heavy.len() >= left && !rest.is_empty()) {
            break step;
        }
        drawn.extend(heavy.into_iter().map(|row| (row, masses[row])));
        light = rest;
    };
    // One row from each stretch of equal mass.
    let (mut reached, mut stretch, left) = (0.0, 0, count - drawn.len());
    for (k, &row) in light.iter().enumerate() {
        reached += masses[row];
        let is_due = reached >= step * (stretch as f64 + scrambled(stretch + rows[0]));
        if stretch < left && (is_due || light.len() - k <= left - stretch) {
            drawn.push((row, step));
            stretch += 1;
        }
    }
    drawn
}

/// For each point, the nearest of up to `count` centres, half of which seek out remote points.
/// `order` is that in which the points are drawn.
pub fn regions(
    points: &Array2<f64>,
    order: &[usize],
    coordinates: &Coordinates,
    count: usize,
    monitor: &dyn Monitor,
) -> Result<Vec<u32>> {
    let pilot = coordinates.of(points, &thinned(order, rows_at_once(points.ncols())));
    let mut centres = spread_over(pilot.nrows(), count.div_ceil(2));
    let nearest = |_, distances: &[f64]| distances[least(distances)];
    let mut distances =
        Neighbours::among(&select(&pilot, &centres)).map(&pilot, monitor, nearest)?;
    while centres.len() < count {
        let farthest = (0..distances.len())
            .max_by(|&x, &y| distances[x].total_cmp(&distances[y]))
            .unwrap_or(0);
        centres.push(farthest);
        for (row, distance) in distances.iter_mut().enumerate() {
            *distance = distance.min(squared_distance(point(&pilot, row), point(&pilot, farthest)));
        }
    }
    let (neighbours, mut regions) =
        (Neighbours::among(&select(&pilot, &centres)), Vec::with_capacity(points.nrows()));
    for first in (0..points.nrows()).step_by(pilot.nrows()) {
        let rows: Vec<usize> = (first..points.nrows()).take(pilot.nrows()).collect();
        regions.extend(neighbours.map(
            &coordinates.of(points, &rows),
            monitor,
            |_, distances| least(distances) as u32,
        )?);
    }
    Ok(regions)
}

#[cfg(test)]
mod tests {
    use super::stratified;

    #[test]
    fn a_sample_has_its_size_and_keeps_each_stratum_whole_in_mass() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let (rows, power) = (random.usize(5..400), random.i32(0..30));
            let strata: Vec<usize> =
                (0..rows).map(|_| (5.0 * random.f64().powi(4)) as usize).collect();
            let masses: Vec<f64> = (0..rows).map(|_| (0.01 + random.f64()).powi(power)).collect();
            let count = random.usize(5..=rows);
            let (kept, weights) =
                stratified(&(0..rows).collect::<Vec<_>>(), |row| strata[row], &masses, count);
            assert!(kept.len() == count && kept.is_sorted_by(|x, y| x < y));
            for stratum in 0..5 {
                let all: f64 =
                    (0..rows).filter(|&row| strata[row] == stratum).map(|row| masses[row]).sum();
                let own: f64 =
                    (0..count).filter(|&k| strata[kept[k]] == stratum).map(|k| weights[k]).sum();
                assert!((own - all).abs() <= 1e-9 * all);
            }
        }
    }
}
