//! Asking the nearest source rows, where the plan cannot answer.

use ndarray::{Array2, Axis};

use crate::adaptation::columns::fences::{Fences, View};
use crate::adaptation::store::UNBOUNDED;
use crate::geometry::neighbours::{Neighbours, least, least_few};
use crate::geometry::points::{all_rows, point};
use crate::support::selection::normalised;
use crate::support::{Monitor, Result};

pub struct Voters {
    pub view: View,
    pub points: Array2<f64>,
    neighbours: Neighbours,
}

impl Voters {
    pub fn new(points: &Array2<f64>, fences: Option<&Fences>, gains: &[f64]) -> Self {
        let open =
            || Fences { lower: vec![-UNBOUNDED; gains.len()], upper: vec![UNBOUNDED; gains.len()] };
        let centre = points.mean_axis(Axis(0)).map_or(Vec::new(), |mean| mean.to_vec());
        let view =
            View { fences: fences.cloned().unwrap_or_else(open), centre, gains: gains.to_vec() };
        let points = view.of(points, &all_rows(points));
        Self { neighbours: Neighbours::among(&points), view, points }
    }

    /// For each query, each class's share of its nearest voters' masses.
    pub fn vote(
        &self,
        queries: &Array2<f64>,
        labels: &[u32],
        masses: &[f64],
        classes: usize,
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        const MOST_VOTERS: usize = 7;
        let mut shares = Array2::zeros((queries.nrows(), classes));
        let count = MOST_VOTERS.min(labels.len().div_ceil(2 * classes));
        for (nearest, mut shares) in
            self.nearest(queries, count, monitor)?.into_iter().zip(shares.rows_mut())
        {
            // Nearer rows count for more, which also breaks ties.
            let votes = normalised(
                nearest.iter().zip(3..).map(|(&row, rank)| masses[row] / f64::from(rank)).collect(),
            );
            nearest.iter().zip(votes).for_each(|(&row, vote)| shares[labels[row] as usize] += vote);
        }
        Ok(shares)
    }

    /// For each query, the positions of its `count` nearest voters.
    pub fn nearest(
        &self,
        queries: &Array2<f64>,
        count: usize,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Vec<usize>>> {
        let seen = self.view.of(queries, &all_rows(queries));
        self.neighbours.map(&seen, monitor, |_, distances| least_few(distances, count))
    }
}

/// The position of each row's largest share; the lowest in a tie.
pub fn winners(shares: &Array2<f64>) -> Vec<f64> {
    let doubts = -shares;
    (0..doubts.nrows()).map(|row| least(point(&doubts, row)) as f64).collect()
}
