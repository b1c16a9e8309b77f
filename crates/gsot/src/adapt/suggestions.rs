//! The target rows that are most worth labelling.
//!
//! Each next row is the one that brings the others nearest to a labelled row, where rows in doubt
//! count most. That is greedy facility location (Cornuéjols, Fisher and Nemhauser 1977).

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use ndarray::{Array1, Array2, ArrayView2, Axis};

use super::committee::labels::{gains, placed};
use super::mapper::Mapper;
use crate::geometry::neighbours::{Neighbours, least_few};
use crate::geometry::points::select;
use crate::geometry::projection::{principal_axes, project};
use crate::support::selection::{pick, thinned};
use crate::support::{Monitor, Result, Side, proceed};
use crate::table::profile::SEVERAL;
use crate::table::regions::{MOST_REGIONS, regions};
use crate::table::sampler::{Annotation, Sampler};
use crate::table::samples::AXES;

/// Every pair of these has its distance kept.
const CANDIDATES: usize = 2_000;
/// What a row counts for if it is in no doubt at all; a sure verdict may still be wrong.
const LEAST_DOUBT: f64 = 0.1;

/// Up to `count` of the unlabelled rows that have mass, the most useful first.
pub fn suggest(
    mapper: &Mapper,
    target: &Array2<f64>,
    masses: &[f64],
    is_labelled: impl Fn(usize) -> bool,
    count: usize,
    monitor: &dyn Monitor,
) -> Result<Vec<usize>> {
    let compared: Vec<usize> =
        (0..mapper.width()).filter(|k| !mapper.model.metadata().kept.contains(k)).collect();
    let order = Sampler::by_content(target, &compared, |_| Annotation::default());
    let is_open = |row: usize| masses[row] > 0.0 && !is_labelled(row);
    let coordinates = mapper.model.target_coordinates();
    let regions = if target.nrows() > CANDIDATES {
        regions(target, order.rows(), &coordinates, MOST_REGIONS, monitor)?
    } else {
        vec![0; target.nrows()]
    };
    let region = |row: usize| is_open(row).then(|| regions[row] as usize);
    let (candidates, masses) = order.stratified(region, masses, CANDIDATES);
    if candidates.is_empty() {
        return Ok(candidates);
    }
    let labelled: Vec<usize> =
        order.rows().iter().copied().filter(|&row| is_labelled(row)).collect();
    let rows = [candidates.clone(), thinned(&labelled, CANDIDATES)].concat();

    let (opinions, doubts) = opinions(mapper, select(target, &rows).view(), monitor)?;
    let points = coordinates.of(target, &rows);
    let points = project(&points, &principal_axes(&[&points], AXES));
    let points = placed(gains(&points, &opinions), &points, &opinions);
    let weights: Vec<f64> = masses
        .iter()
        .zip(doubts)
        .map(|(mass, doubt)| mass * (LEAST_DOUBT.powi(2) + doubt.powi(2)))
        .collect();
    let mut chosen = pick(&candidates, &cover(&points, &weights, count, monitor)?);

    let mut is_candidate = vec![false; target.nrows()];
    candidates.iter().for_each(|&row| is_candidate[row] = true);
    let others = order.rows().iter().filter(|&&row| is_open(row) && !is_candidate[row]);
    chosen.extend(others.take(count - chosen.len()));
    Ok(chosen)
}

/// What each explanation says of each target row, side by side, and the doubt in it from 0 to 1.
fn opinions(
    mapper: &Mapper,
    points: ArrayView2<f64>,
    monitor: &dyn Monitor,
) -> Result<(Array2<f64>, Vec<f64>)> {
    let (opinions, mut doubts) = if mapper.range_starts().is_some() {
        let outcomes = Array1::from(mapper.predict_outcome(points, monitor)?);
        (outcomes.insert_axis(Axis(1)), vec![1.0; points.nrows()])
    } else {
        let shares = mapper.class_shares(points, monitor)?;
        let doubts = shares.map_axis(Axis(1), |row| 1.0 - row.fold(0.0, |top, &x| x.max(top)));
        let complete = mapper.model.metadata().complete(Side::Target, points)?;
        (
            mapper.model.committee().map_or(shares, |committee| committee.opinions(&complete)),
            doubts.to_vec(),
        )
    };
    for (doubt, novelty) in doubts.iter_mut().zip(mapper.novelty(points, monitor)?) {
        *doubt = doubt.max(if novelty > 0.5 { 0.5 } else { 0.0 });
    }
    Ok((opinions, doubts))
}

/// Chooses among the points that have weights. Those after them are chosen already.
fn cover(
    points: &Array2<f64>,
    weights: &[f64],
    count: usize,
    monitor: &dyn Monitor,
) -> Result<Vec<usize>> {
    let open = weights.len();
    let among = Neighbours::among(&select(points, &(0..open).collect::<Vec<_>>()));
    let distances = among.map(points, monitor, |row, squares| -> Vec<f32> {
        // A label is worth what it says of other rows, so a row is as far from itself as its neighbours are.
        let to_itself = least_few(squares, SEVERAL + 1).last().map_or(0.0, |&k| squares[k]);
        let square = |k: usize| if k == row { to_itself } else { squares[k] };
        (0..open).map(|k| square(k).max(0.0).sqrt() as f32).collect()
    })?;
    let farthest = distances.iter().flatten().copied().fold(0.0, f32::max);
    let mut nearest = vec![farthest; open];
    let take = |nearest: &mut [f32], row: usize| {
        nearest.iter_mut().zip(&distances[row]).for_each(|(old, &new)| *old = old.min(new));
    };
    (open..points.nrows()).for_each(|row| take(&mut nearest, row));

    // Gains only fall, so a row whose fresh gain beats every stale one is the best.
    let mut queue: BinaryHeap<_> = (0..open).map(|row| (u64::MAX, Reverse(row))).collect();
    let mut chosen = Vec::new();
    while let Some((_, Reverse(row))) = queue.pop().filter(|_| chosen.len() < count) {
        proceed(monitor)?;
        let nearer = nearest.iter().zip(&distances[row]).map(|(old, new)| (old - new).max(0.0));
        let gain: f64 = nearer.zip(weights).map(|(by, weight)| f64::from(by) * weight).sum();
        let entry = (gain.abs().to_bits(), Reverse(row));
        if queue.peek().is_some_and(|best| *best > entry) {
            queue.push(entry);
        } else {
            take(&mut nearest, row);
            chosen.push(row);
        }
    }
    Ok(chosen)
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::cover;

    #[test]
    fn each_uncovered_group_gets_a_row_and_the_heavier_one_first() {
        // Three groups of nine, and a labelled row in the second.
        let place = |(row, _)| if row == 27 { 104.5 } else { (row / 9 * 100 + row % 9) as f64 };
        let weights: Vec<f64> = (0..27).map(|row| if row < 18 { 1.0 } else { 2.0 }).collect();
        let chosen = cover(&Array2::from_shape_fn((28, 1), place), &weights, 99, &()).unwrap();
        assert_eq!((chosen[0] / 9, chosen[1] / 9, chosen.len()), (2, 0, 27));
    }
}
