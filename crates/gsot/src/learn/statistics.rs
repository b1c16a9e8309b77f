//! The classes' means, and the scatter about them.

use ndarray::{Array2, aview1};

use crate::geometry::points::{all_rows, select};
use crate::support::constants::SLIGHT;
use crate::support::linear::{scatter, with_ridge};
use crate::support::selection::{normalised, pick};
use crate::table::samples::Labelled;

/// Only the classes that have rows are listed.
pub struct ClassStatistics {
    pub classes: Vec<u32>,
    pub shares: Vec<f64>,
    pub means: Array2<f64>,
    rows: Vec<Vec<usize>>,
    residuals: Array2<f64>,
    masses: Vec<f64>,
    /// The covariance within all classes, without its ridge.
    within: Array2<f64>,
    ridge: f64,
}

impl ClassStatistics {
    pub fn of(Labelled { points, labels, masses }: &Labelled) -> Self {
        let mut order = all_rows(points);
        order.sort_by_key(|&row| labels[row]);
        let rows: Vec<Vec<usize>> =
            order.chunk_by(|&x, &y| labels[x] == labels[y]).map(<[usize]>::to_vec).collect();
        let (mut means, mut residuals) =
            (Array2::zeros((rows.len(), points.ncols())), points.clone());
        for (rows, mut mean) in rows.iter().zip(means.rows_mut()) {
            mean.assign(&aview1(&normalised(pick(masses, rows))).dot(&select(points, rows)));
            rows.iter().for_each(|&row| residuals.row_mut(row).scaled_add(-1.0, &mean));
        }
        let (within, depth) = (scatter(&residuals, aview1(masses)), points.ncols() as f64);
        // The total variance is near 1, so the floor gives classes without any spread a little.
        let variance = within.diag().sum().max(SLIGHT * SLIGHT) / depth;
        Self {
            classes: rows.iter().map(|rows| labels[rows[0]]).collect(),
            shares: rows.iter().map(|rows| pick(masses, rows).iter().sum()).collect(),
            ridge: variance * (0.5 * depth / (depth + points.nrows() as f64)).max(SLIGHT),
            masses: masses.clone(),
            means,
            rows,
            residuals,
            within,
        }
    }

    pub fn pooled_covariance(&self) -> Array2<f64> {
        with_ridge(self.within.clone(), self.ridge)
    }

    /// That of the class at this position, drawn towards the pooled one as far as its rows are few.
    pub fn covariance(&self, position: usize) -> Array2<f64> {
        // Even a large class borrows this much, as another table will show it in other directions.
        const LEAST_SHRINKAGE: f64 = 0.1;
        let rows = &self.rows[position];
        let masses = normalised(pick(&self.masses, rows));
        let of_class = scatter(&select(&self.residuals, rows), aview1(&masses));
        let prior_rows = self.means.ncols() as f64 + 2.0;
        let shrinkage = (prior_rows / (prior_rows + rows.len() as f64)).max(LEAST_SHRINKAGE);
        with_ridge(of_class * (1.0 - shrinkage) + &self.within * shrinkage, self.ridge)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::testing::clouds;

    #[test]
    fn unit_clouds_have_their_means_and_a_unit_covariance() {
        let (points, labels) = clouds(&[3_000, 0, 1_000], 0);
        let found = ClassStatistics::of(&Labelled { points, labels, masses: vec![0.25e-3; 4_000] });
        assert!(found.classes == [0, 2] && (found.shares[0] - 0.75).abs() < 1e-9);
        assert!((found.means[[1, 2]] - 6.0).abs() < 0.1 && found.means[[1, 0]].abs() < 0.1);
        for covariance in [found.pooled_covariance(), found.covariance(1)] {
            assert!((covariance - Array2::<f64>::eye(5)).iter().all(|error| error.abs() < 0.15));
        }
    }
}
