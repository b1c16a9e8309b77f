//! The points that lie nearest to others.

use ndarray::Array2;

use super::kernels::product::Distance;
use super::panels::Panels;
use super::points::point;
use super::tile::TILE;
use crate::support::parallel::Spares;
use crate::support::{Monitor, Result, parallel, proceed};

/// Points to search among. They should be centred, or the distances lose digits.
#[derive(Debug)]
pub struct Neighbours(Panels);

impl Neighbours {
    pub fn among(points: &Array2<f64>) -> Self {
        Self(Panels::pack(points, Distance::Squared))
    }

    /// What `each` makes of every query's position and squared distances, in order.
    pub fn map<T: Send>(
        &self,
        queries: &Array2<f64>,
        monitor: &dyn Monitor,
        each: impl Fn(usize, &[f64]) -> T + Sync,
    ) -> Result<Vec<T>> {
        let (count, spares) = (queries.nrows(), Spares::default());
        let tiles = parallel::map(count.div_ceil(TILE), count * self.0.rows, |index| {
            proceed(monitor)?;
            let members = (index * TILE..count).take(TILE).map(|row| point(queries, row));
            Ok(spares.with(|buffer| {
                let columns = self.0.tile(members, 1.0, |_| u64::MAX, buffer).columns();
                columns.map(|(k, distances)| each(index * TILE + k, distances)).collect::<Vec<_>>()
            }))
        });
        Ok(tiles.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }

    /// The position of each query's nearest point.
    pub fn nearest(&self, queries: &Array2<f64>, monitor: &dyn Monitor) -> Result<Vec<usize>> {
        self.map(queries, monitor, |_, distances| least(distances))
    }
}

/// The squared distances, with a row for each query.
pub fn distances(
    queries: &Array2<f64>,
    points: &Array2<f64>,
    monitor: &dyn Monitor,
) -> Result<Array2<f64>> {
    let rows =
        Neighbours::among(points).map(queries, monitor, |_, distances| distances.to_vec())?;
    Ok(Array2::from_shape_vec((queries.nrows(), points.nrows()), rows.concat())
        .expect("a row for each query"))
}

/// The position of the least value; the first in a tie.
pub fn least(values: &[f64]) -> usize {
    let lower = |best: (usize, f64), (k, &value): (usize, &f64)| {
        if value < best.1 { (k, value) } else { best }
    };
    values.iter().enumerate().fold((0, f64::INFINITY), lower).0
}

/// The positions of the `count` least values, the least first.
pub fn least_few(values: &[f64], count: usize) -> Vec<usize> {
    let (mut best, mut bar) = (Vec::<usize>::with_capacity(count + 1), f64::INFINITY);
    for (k, &value) in values.iter().enumerate() {
        if value < bar {
            best.insert(best.partition_point(|&other| values[other] <= value), k);
            best.truncate(count);
            if best.len() == count {
                bar = values[best[count - 1]];
            }
        }
    }
    best
}
