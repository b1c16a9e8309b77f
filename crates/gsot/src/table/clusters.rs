//! Clusters, from cutting rows across their principal axis again and again (Boley 1998).
//!
//! That needs no random start. Its uses differ only in where they cut, and when they stop.

use ndarray::{Array1, Array2, Axis};

use crate::geometry::kernels::product::squared_norm;
use crate::geometry::neighbours::least;
use crate::geometry::points::{all_rows, flat, point, select};
use crate::geometry::projection::{LEADING_AXES, principal_axes, project};
use crate::support::constants::{ENOUGH_ROWS, EVIDENCE, ROUGH_STEPS, ROUNDING, SLIGHT};
use crate::support::selection::order_statistic;

/// Groups of at least `size` rows, unless there are fewer in all, and of under three times as many.
pub fn of_size(points: &Array2<f64>, rows: Vec<usize>, size: usize) -> Vec<Vec<usize>> {
    divide(points, rows, usize::MAX, |centred| {
        // Any less would leave the cut no room to follow the rows.
        const SIZES_TO_CUT: usize = 3;
        (centred.nrows() >= SIZES_TO_CUT * size).then_some(())?;
        let (positions, mut ranked) = (centred.dot(&principal_axis(&centred)), all_rows(&centred));
        ranked.sort_by(|&x, &y| positions[x].total_cmp(&positions[y]));
        let cut =
            ranked.partition_point(|&row| positions[row] < 0.0).clamp(size, ranked.len() - size);
        let mut is_beyond = vec![false; ranked.len()];
        ranked[cut..].iter().for_each(|&row| is_beyond[row] = true);
        Some(is_beyond)
    })
}

/// Up to `count` groups, which spread about equally far.
pub fn of_count(points: &Array2<f64>, count: usize) -> Vec<Vec<usize>> {
    divide(points, all_rows(points), count, |centred| {
        let is_beyond =
            centred.dot(&principal_axis(&centred)).into_iter().map(|position| position >= 0.0);
        (squared_norm(flat(&centred)) > ROUNDING).then(|| is_beyond.collect())
    })
}

/// Each point's population, of at most `most`. A cloud is cut only where its density has a valley:
/// pieces of one blob would let a shift pass for a change of mix.
pub fn populations(points: &Array2<f64>, most: usize) -> Vec<u32> {
    let points = project(points, &principal_axes(&[points], LEADING_AXES));
    let mut labels = vec![0; points.nrows()];
    for (rows, label) in divide(&points, all_rows(&points), most, cut_at_valley).iter().zip(0..) {
        rows.iter().for_each(|&row| labels[row] = label);
    }
    labels
}

/// Cuts the group that scatters most, until there are `most` or none can be cut. `cut` gets a group's
/// points about their mean, and gives the side of each.
fn divide(
    points: &Array2<f64>,
    rows: Vec<usize>,
    most: usize,
    cut: impl Fn(Array2<f64>) -> Option<Vec<bool>>,
) -> Vec<Vec<usize>> {
    let group = |rows: Vec<usize>| {
        let mut centred = select(points, &rows);
        centred -= &centred.mean_axis(Axis(0))?;
        // In single precision, rounding does not choose among groups that scatter equally.
        Some((squared_norm(flat(&centred)) as f32, rows, centred))
    };
    let (mut pending, mut groups) = (Vec::from_iter(group(rows)), Vec::new());
    while let Some(widest) =
        (0..pending.len()).max_by(|&x, &y| pending[x].0.total_cmp(&pending[y].0))
    {
        let has_room = pending.len() + groups.len() < most;
        let (_, rows, centred) = pending.swap_remove(widest);
        let is_beyond = has_room.then(|| cut(centred)).flatten().unwrap_or_default();
        let parts = [false, true].map(|side| -> Vec<usize> {
            (0..is_beyond.len()).filter(|&k| is_beyond[k] == side).map(|k| rows[k]).collect()
        });
        if parts.iter().any(Vec::is_empty) {
            groups.push(rows);
        } else {
            pending.extend(parts.into_iter().filter_map(group));
        }
    }
    groups
}

/// Of centred points, by power iteration from the farthest.
fn principal_axis(points: &Array2<f64>) -> Array1<f64> {
    let nearness: Vec<f64> = (0..points.nrows())
        .map(|row| f64::from(-squared_norm(point(points, row)) as f32))
        .collect();
    (0..ROUGH_STEPS).fold(points.row(least(&nearness)).to_owned(), |axis, _| {
        let mut next = Array1::<f64>::zeros(axis.len());
        points.rows().into_iter().for_each(|row| next.scaled_add(row.dot(&axis), &row));
        &next / next.dot(&next).sqrt().max(f64::MIN_POSITIVE)
    })
}

/// Each point's side of the deepest valley, along lines that start from the first principal axes.
fn cut_at_valley(points: Array2<f64>) -> Option<Vec<bool>> {
    // A batch's own spread, or one wide population's, may take up the first two.
    const LINES: usize = 3;
    (points.nrows() >= ENOUGH_ROWS).then_some(())?;
    let (mut rest, mut deepest) = (points.clone(), (EVIDENCE, None));
    for _ in 0..LINES.min(points.ncols()) {
        let axis = principal_axis(&rest);
        let positions = between_two_means(&points, &axis);
        let (depth, place) = valley(&positions);
        if depth > deepest.0 {
            deepest = (depth, Some(positions.iter().map(|&position| position > place).collect()));
        }
        rest.rows_mut().into_iter().for_each(|mut row| row.scaled_add(-row.dot(&axis), &axis));
    }
    deepest.1
}

/// The centred points' positions along the line between two means, which start apart on `axis`.
fn between_two_means(points: &Array2<f64>, axis: &Array1<f64>) -> Array1<f64> {
    let (mut positions, mut middle) = (points.dot(axis), 0.0);
    for _ in 0..ROUGH_STEPS {
        let mean = |side: bool| {
            let members = positions.mapv(|position| f64::from((position > middle) == side));
            members.dot(points) / members.sum().max(1.0)
        };
        let (high, low) = (mean(true), mean(false));
        let line = &high - &low;
        (positions, middle) = (points.dot(&line), 0.5 * (high + low).dot(&line));
    }
    positions
}

/// The depth of a histogram's deepest dip, in standard deviations of chance, and where it is.
fn valley(positions: &Array1<f64>) -> (f64, f64) {
    // Fine enough to part a few populations, once the bins are added in threes.
    const BINS: usize = 24;
    let [low, high] = [0.5 * SLIGHT, 1.0 - 0.5 * SLIGHT]
        .map(|level| order_statistic(positions.iter().copied(), level));
    let (step, mut counts) = ((high - low) / BINS as f64, [0.0; BINS]);
    positions
        .iter()
        .for_each(|position| counts[(((position - low) / step) as usize).min(BINS - 1)] += 1.0);
    let smooth: Vec<f64> = (1..BINS - 1).map(|k| counts[k - 1..=k + 1].iter().sum()).collect();
    let highest = |counts: &[f64]| counts.iter().copied().fold(0.0, f64::max);
    let dip = |k: usize| {
        let peak = highest(&smooth[..=k]).min(highest(&smooth[k..]));
        (
            (peak - smooth[k]) / (peak + smooth[k]).max(1.0).sqrt(),
            low + ((k + 1) as f64 + 0.5) * step,
        )
    };
    let dips = (0..smooth.len()).filter(|_| step > 0.0).map(dip);
    dips.fold((0.0, 0.0), |deepest, other| if other.0 > deepest.0 { other } else { deepest })
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;

    #[test]
    fn a_count_of_groups_gives_a_few_remote_rows_their_own_and_equal_rows_one() {
        let points = Array2::from_shape_fn(
            (200, 1),
            |(row, _)| if row < 4 { 90.0 } else { (row % 9) as f64 },
        );
        let groups = of_count(&points, 3);
        assert!(groups.len() == 3 && groups.contains(&vec![0, 1, 2, 3]));
        assert_eq!(of_count(&Array2::ones((200, 2)), 3).len(), 1);
    }

    #[test]
    fn clouds_are_cut_apart_and_one_cloud_stays_whole() {
        let mut random = fastrand::Rng::with_seed(0);
        for (width, count) in [(1, 1), (1, 3), (6, 1), (6, 5), (40, 1), (40, 4)] {
            let mut noise = || (0..4).map(|_| random.f64() - 0.5).sum::<f64>();
            let centre =
                |row: usize, k: usize| 8 * (row % count) * usize::from(k == row % count % width);
            let points =
                Array2::from_shape_fn((900, width), |(row, k)| centre(row, k) as f64 + noise());
            let labels = populations(&points, 16);
            assert_eq!(labels.iter().max(), Some(&(count as u32 - 1)));
            let strays = (0..900).filter(|&row| labels[row] != labels[row % count]).count();
            assert!(strays <= 3, "{strays} rows are in another cloud's cluster");
        }
    }
}
