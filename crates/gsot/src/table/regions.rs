//! The strata of rows that have no class.

use ndarray::Array2;

use super::coordinates::Coordinates;
use crate::geometry::neighbours::{Neighbours, least};
use crate::geometry::points::{point, rows_at_once, select};
use crate::support::selection::{spread_over, thinned};
use crate::support::short::squared_distance;
use crate::support::{Monitor, Result};

/// Each gets some rows of a sample, so more would leave too few for the common ones.
pub const MOST_REGIONS: usize = 64;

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
    use super::*;

    #[test]
    fn a_few_remote_rows_get_a_region_of_their_own() {
        let points =
            Array2::from_shape_fn(
                (500, 1),
                |(row, _)| if row < 3 { 1e3 } else { row as f64 / 500.0 },
            );
        let order: Vec<usize> = (0..500).collect();
        let found = regions(&points, &order, &Coordinates::plain(1), 6, &()).unwrap();
        assert!(
            found[..3].iter().all(|&region| region == found[0]) && !found[3..].contains(&found[0])
        );
    }
}
