//! Populations in a source that has no labels.
//!
//! Taken as classes, they keep a change in their mix from passing for a shift. A cloud is cut only
//! where its density has a valley: pieces of one blob would let a shift pass for a change of mix.

use std::collections::VecDeque;

use ndarray::{Array1, Array2, Axis};

use crate::geometry::points::{all_rows, select};
use crate::geometry::projection::{LEADING_AXES, principal_axes, project};
use crate::support::selection::{order_statistic, scrambled};

const FEWEST_TO_CUT: usize = 30;
/// The standard deviations by which a valley must lie below the lower of its two peaks.
const EVIDENCE: f64 = 4.0;

/// Each point's cluster, of at most `most`.
pub fn clusters(points: &Array2<f64>, most: usize) -> Vec<u32> {
    let points = project(points, &principal_axes(&[points], LEADING_AXES));
    let (mut labels, mut count) = (vec![0; points.nrows()], 1);
    let mut pending = VecDeque::from([all_rows(&points)]);
    while let Some(rows) = pending.pop_front().filter(|_| count < most) {
        let Some(is_beyond) = cut(select(&points, &rows)) else { continue };
        let part = |side| rows.iter().zip(&is_beyond).filter(move |own| *own.1 == side);
        let parts = [false, true].map(|side| part(side).map(|own| *own.0).collect::<Vec<_>>());
        parts[1].iter().for_each(|&row| labels[row] = count as u32);
        pending.extend(parts);
        count += 1;
    }
    labels
}

/// Each point's side of the deepest valley, along lines that start from the first principal axes.
fn cut(points: Array2<f64>) -> Option<Vec<bool>> {
    const LINES: usize = 3;
    let mean = points.mean_axis(Axis(0)).filter(|_| points.nrows() >= FEWEST_TO_CUT)?;
    let points = points - mean;
    let (mut covariance, mut best) = (points.t().dot(&points), (EVIDENCE, None));
    for _ in 0..LINES.min(points.ncols()) {
        let positions = between_two_means(&points, take_leading_axis(&mut covariance));
        let (depth, place) = valley(&positions);
        if depth > best.0 {
            best = (depth, Some(positions.iter().map(|&own| own > place).collect()));
        }
    }
    best.1
}

/// Finds it by power iteration, and removes it from the covariance.
fn take_leading_axis(covariance: &mut Array2<f64>) -> Array1<f64> {
    let mut axis = Array1::from_shape_fn(covariance.nrows(), |k| scrambled(k) - 0.5);
    let mut variance = 0.0;
    for _ in 0..30 {
        axis = covariance.dot(&axis);
        variance = axis.dot(&axis).sqrt().max(1e-100);
        axis /= variance;
    }
    covariance.indexed_iter_mut().for_each(|((i, j), own)| *own -= variance * axis[i] * axis[j]);
    axis
}

/// The centred points' positions along the line between two means, which start apart on `axis`.
fn between_two_means(points: &Array2<f64>, axis: Array1<f64>) -> Array1<f64> {
    let (mut positions, mut middle) = (points.dot(&axis), 0.0);
    for _ in 0..5 {
        let mean = |side: bool| {
            let members = positions.mapv(|own| f64::from((own > middle) == side));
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
    const BINS: usize = 24;
    let [low, high] = [0.005, 0.995].map(|level| order_statistic(positions.iter().copied(), level));
    let (step, mut counts) = ((high - low) / BINS as f64, [0.0; BINS]);
    positions.iter().for_each(|own| counts[(((own - low) / step) as usize).min(BINS - 1)] += 1.0);
    let smooth: Vec<f64> = counts.windows(3).map(|own| own.iter().sum()).collect();
    let highest = |counts: &[f64]| counts.iter().copied().fold(0.0, f64::max);
    let dip = |k: usize| {
        let peak = highest(&smooth[..=k]).min(highest(&smooth[k..]));
        ((peak - smooth[k]) / (peak + smooth[k]).max(1.0).sqrt(), low + (k as f64 + 1.5) * step)
    };
    let dips = (0..smooth.len()).filter(|_| step > 0.0).map(dip);
    dips.fold((0.0, 0.0), |deepest, own| if own.0 > deepest.0 { own } else { deepest })
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::clusters;

    #[test]
    fn clouds_are_cut_apart_and_one_cloud_stays_whole() {
        let mut random = fastrand::Rng::with_seed(0);
        for (width, count) in [(1, 1), (1, 3), (6, 1), (6, 5), (40, 1), (40, 4)] {
            let mut noise = || (0..4).map(|_| random.f64() - 0.5).sum::<f64>();
            let centre =
                |row: usize, k: usize| 8 * (row % count) * usize::from(k == row % count % width);
            let points =
                Array2::from_shape_fn((900, width), |(row, k)| centre(row, k) as f64 + noise());
            let labels = clusters(&points, 16);
            assert_eq!(labels.iter().max(), Some(&(count as u32 - 1)));
            let strays = (0..900).filter(|&row| labels[row] != labels[row % count]).count();
            assert!(strays <= 3, "{strays} rows are in another cloud's cluster");
        }
    }
}
