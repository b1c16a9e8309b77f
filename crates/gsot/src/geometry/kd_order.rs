//! An order of points in which every aligned run is a small box.

use ndarray::Array2;

use super::kernels::regions::{FANOUT, LEAF};
use super::points::point;
use crate::support::Monitor;
use crate::support::constants::LARGE_SAMPLE;

/// Sorts the given rows as the leaves of a k-d tree, down to runs of `finest`. Its cuts fall between
/// the nodes of [`super::kernels::regions::Regions`]. An interrupt leaves it unfinished.
pub fn arrange(points: &Array2<f64>, rows: &mut [usize], finest: usize, monitor: &dyn Monitor) {
    // Enough to find a wide feature.
    const PROBES: usize = 64;
    let count = rows.len();
    if count <= finest || (count > LARGE_SAMPLE && monitor.interrupted()) {
        return;
    }
    let probes = || rows.iter().step_by(count.div_ceil(PROBES)).map(|&row| point(points, row));
    let scatter = |feature: usize| {
        let mean = probes().map(|x| x[feature]).sum::<f64>() / probes().len() as f64;
        probes().map(|x| (x[feature] - mean).powi(2)).sum::<f64>()
    };
    let scatters = (0..points.ncols()).map(|feature| (scatter(feature), feature));
    let (_, widest) = scatters.max_by(|x, y| x.0.total_cmp(&y.0)).unwrap_or_default();
    let nodes = std::iter::successors(Some(LEAF), |size| Some(size * FANOUT));
    let node = nodes.take_while(|&size| size < count).last().unwrap_or(1);
    let middle = count.div_ceil(node) / 2 * node;
    rows.select_nth_unstable_by(middle, |&x, &y| {
        points[[x, widest]].total_cmp(&points[[y, widest]])
    });
    let (left, right) = rows.split_at_mut(middle);
    if count > LARGE_SAMPLE {
        rayon::join(
            || arrange(points, left, finest, monitor),
            || arrange(points, right, finest, monitor),
        );
    } else {
        [left, right].into_iter().for_each(|half| arrange(points, half, finest, monitor));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_leaves_of_a_shuffled_grid_are_its_smallest_boxes() {
        let mut rows: Vec<usize> = (0..64 * 32).collect();
        fastrand::Rng::with_seed(0).shuffle(&mut rows);
        let points = Array2::from_shape_fn((rows.len(), 2), |(k, f)| [k / 32, k % 32][f] as f64);
        arrange(&points, &mut rows, LEAF, &());
        for leaf in rows.chunks(LEAF) {
            let side = |feature: usize| {
                let values = || leaf.iter().map(|&row| points[[row, feature]] as usize);
                values().max().unwrap() - values().min().unwrap() + 1
            };
            assert_eq!((side(0) * side(1), side(0) + side(1)), (32, 12));
        }
    }
}
