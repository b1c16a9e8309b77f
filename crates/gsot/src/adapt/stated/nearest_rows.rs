//! Asking the nearest source rows, where the plan cannot answer.

use ndarray::{Array2, Axis};

use crate::geometry::neighbours::{Neighbours, least_few};
use crate::geometry::points::{all_rows, select};
use crate::solver::marginals::Marginals;
use crate::support::selection::normalised;
use crate::support::{Monitor, Result};
use crate::table::coordinates::Coordinates;
use crate::table::outliers::OutlierLimits;

#[derive(Debug)]
pub struct NearestRows {
    pub coordinates: Coordinates,
    pub points: Array2<f64>,
    neighbours: Neighbours,
}

impl NearestRows {
    pub fn new(points: &Array2<f64>, limits: Option<&OutlierLimits>, gains: &[f64]) -> Self {
        let coordinates = Self::coordinates_of(points, limits, gains);
        let points = coordinates.of(points, &all_rows(points));
        Self { neighbours: Neighbours::among(&points), coordinates, points }
    }

    /// Those in which these points are centred.
    pub fn coordinates_of(
        points: &Array2<f64>,
        limits: Option<&OutlierLimits>,
        gains: &[f64],
    ) -> Coordinates {
        Coordinates {
            limits: limits.cloned().unwrap_or_else(|| OutlierLimits::none(gains.len())),
            centre: points.mean_axis(Axis(0)).map_or(Vec::new(), |mean| mean.to_vec()),
            gains: gains.to_vec(),
        }
    }

    /// For each query, each class's share of its nearest rows' masses.
    pub fn vote(
        &self,
        queries: &Array2<f64>,
        labels: &[u32],
        masses: &[f64],
        classes: usize,
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        // Enough to outvote a stray row, and few enough to stay within a small class.
        const MOST_ROWS: usize = 7;
        // Counting ranks from here gives the nearest row three times the vote of the farthest.
        const FIRST_RANK: u32 = 3;
        let mut shares = Array2::zeros((queries.nrows(), classes));
        let count = MOST_ROWS.min(labels.len().div_ceil(2 * classes));
        for (nearest, mut shares) in
            self.nearest(queries, count, monitor)?.into_iter().zip(shares.rows_mut())
        {
            // Nearer rows count for more, which also breaks ties.
            let votes = normalised(
                nearest
                    .iter()
                    .zip(FIRST_RANK..)
                    .map(|(&row, rank)| masses[row] / f64::from(rank))
                    .collect(),
            );
            nearest.iter().zip(votes).for_each(|(&row, vote)| shares[labels[row] as usize] += vote);
        }
        Ok(shares)
    }

    /// The labels, with that of its nearest row for each query that has none. `classes` are the rows' own.
    pub fn complete_labels(
        &self,
        queries: &Array2<f64>,
        labels: &[u32],
        classes: &[u32],
        monitor: &dyn Monitor,
    ) -> Result<Vec<u32>> {
        let unknown: Vec<usize> =
            (0..labels.len()).filter(|&row| labels[row] == Marginals::UNLABELLED).collect();
        let mut labels = labels.to_vec();
        for (&row, nearest) in
            unknown.iter().zip(self.nearest(&select(queries, &unknown), 1, monitor)?)
        {
            labels[row] = nearest.first().map_or(classes[0], |&k| classes[k]);
        }
        Ok(labels)
    }

    /// For each query, the positions of its `count` nearest rows.
    pub fn nearest(
        &self,
        queries: &Array2<f64>,
        count: usize,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Vec<usize>>> {
        let seen = self.coordinates.of(queries, &all_rows(queries));
        self.neighbours.map(&seen, monitor, |_, distances| least_few(distances, count))
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn nearer_rows_count_for_more_and_lend_their_label() {
        let rows = NearestRows::new(&array![[0.], [1.], [2.], [3.], [4.], [5.]], None, &[1.0]);
        let (labels, queries) = ([0, 0, 0, 1, 1, 1], array![[2.4], [9.0]]);
        let shares = rows.vote(&queries, &labels, &[1.0; 6], 2, &()).unwrap();
        assert!(
            (shares - array![[4.0 / 7.0, 3.0 / 7.0], [0.0, 1.0]])
                .iter()
                .all(|error| error.abs() < 1e-12)
        );
        assert_eq!(
            rows.complete_labels(&queries, &[1, Marginals::UNLABELLED], &labels, &()).unwrap(),
            [1, 1]
        );
    }
}
