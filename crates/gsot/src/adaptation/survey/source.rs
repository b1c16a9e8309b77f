//! A model of the source's classes.

use std::sync::Arc;

use ndarray::{Array2, aview1};

use super::mixture::{Membership, Mixture};
use crate::geometry::neighbours::{Neighbours, least, least_few};
use crate::geometry::points::{all_rows, point, select};
use crate::geometry::tags::squared_distance;
use crate::solver::layout::with_mass;
use crate::solver::marginals::class_totals;
use crate::support::linear::{scatter, whitening, with_ridge};
use crate::support::selection::{normalised, pick, thinned};
use crate::support::{Monitor, Result};

/// With more components than this, they share a covariance.
const MOST_COVARIANCES: usize = 64;
const MOST_BLOBS: usize = 4;

/// Projected rows, with masses that sum to 1.
pub struct Labelled {
    pub points: Array2<f64>,
    pub labels: Vec<u32>,
    pub masses: Vec<f64>,
}

pub struct SourceModel {
    pub mixture: Mixture,
    pub covariances: Vec<Array2<f64>>,
    /// The whitening of the covariance within all classes.
    pub pooled: Array2<f64>,
    /// The source's own rows under the mixture.
    pub membership: Membership,
    /// The share of them that it gets wrong.
    pub error: f64,
    /// That share against the errors of guessing the largest class, for each rival class.
    pub overlap: f64,
}

impl SourceModel {
    /// One blob for each class, unless nearest neighbours do far better than that.
    pub fn new(source: &Labelled, classes: usize, monitor: &dyn Monitor) -> Result<Self> {
        let whole = Self::of_blobs(source, &source.labels, classes);
        if whole.error < 0.05 || classes * MOST_BLOBS > MOST_COVARIANCES {
            return Ok(whole);
        }
        let other = |row: usize, distances: &[f64]| {
            least_few(distances, 2).into_iter().find(|&k| k != row).unwrap_or(row)
        };
        let nearest = Neighbours::among(&source.points).map(&source.points, monitor, other)?;
        let error = source.error(|row| source.labels[nearest[row]]);
        if whole.error < 2.0 * error + 0.03 {
            return Ok(whole);
        }
        Ok(Self::of_blobs(source, &blobs(source, classes), classes))
    }

    fn of_blobs(source: &Labelled, blob_of: &[u32], classes: usize) -> Self {
        let Labelled { points, labels, masses } = source;
        let (depth, mut order) = (points.ncols() as f64, all_rows(points));
        order.sort_by_key(|&row| blob_of[row]);
        let blobs: Vec<&[usize]> = order.chunk_by(|&x, &y| blob_of[x] == blob_of[y]).collect();
        let (mut means, mut residuals) =
            (Array2::zeros((blobs.len(), points.ncols())), points.clone());
        for (rows, mut mean) in blobs.iter().zip(means.rows_mut()) {
            mean.assign(&aview1(&normalised(pick(masses, rows))).dot(&select(points, rows)));
            rows.iter().for_each(|&row| residuals.row_mut(row).scaled_add(-1.0, &mean));
        }
        let pooled = scatter(&residuals, aview1(masses));
        // The source's total variance is near 1, which gives classes without spread some.
        let level = pooled.diag().sum().max(1e-4) / depth;
        let ridge = level * (0.5 * depth / (depth + points.nrows() as f64)).max(0.01);
        let own_covariance = |rows: &&[usize]| {
            let own = scatter(&select(&residuals, rows), aview1(&normalised(pick(masses, rows))));
            let shrinkage = ((depth + 2.0) / (depth + 2.0 + rows.len() as f64)).max(0.1);
            with_ridge(own * (1.0 - shrinkage) + &pooled * shrinkage, ridge)
        };
        let shared = with_ridge(pooled.clone(), ridge);
        let covariances = if blobs.len() > MOST_COVARIANCES {
            vec![shared.clone()]
        } else {
            blobs.iter().map(own_covariance).collect()
        };
        let mixture = Mixture {
            class_of: blobs.iter().map(|rows| labels[rows[0]]).collect(),
            weights: blobs.iter().map(|rows| rows.iter().map(|&row| masses[row]).sum()).collect(),
            means,
            whitenings: Arc::new(covariances.iter().map(whitening).collect()),
            variance: 1.0,
        };
        let membership = mixture.classify(points, &[]);
        let doubts = -mixture.class_probabilities(&membership, classes);
        let error = source.error(|row| least(point(&doubts, row)) as u32);
        let shares = class_totals(labels, masses, classes);
        let (others, rivals) =
            (1.0 - shares.iter().copied().fold(0.0, f64::max), with_mass(&shares).len() - 1);
        let overlap = (error / (others * rivals as f64).max(1e-12)).min(1.0);
        Self { mixture, covariances, pooled: whitening(&shared), membership, error, overlap }
    }
}

impl Labelled {
    fn error(&self, guess: impl Fn(usize) -> u32) -> f64 {
        (0..self.labels.len())
            .filter(|&row| guess(row) != self.labels[row])
            .map(|row| self.masses[row])
            .sum()
    }
}

/// A number for each row's blob, from k-means within its class.
fn blobs(Labelled { points, labels, .. }: &Labelled, classes: usize) -> Vec<u32> {
    let mut blob_of = vec![0; labels.len()];
    for class in 0..classes {
        let mut rows: Vec<usize> =
            (0..labels.len()).filter(|&row| labels[row] as usize == class).collect();
        // So that the first centres do not depend on the order of the table.
        rows.sort_by(|&x, &y| points[[x, 0]].total_cmp(&points[[y, 0]]));
        let mut centres = select(points, &thinned(&rows, (rows.len() / 15).clamp(1, MOST_BLOBS)));
        for _ in 0..10 {
            let (mut sums, mut counts) =
                (Array2::zeros(centres.dim()), Array2::zeros((centres.nrows(), 1)));
            for &row in &rows {
                let distance = |k| squared_distance(point(points, row), point(&centres, k));
                let blob = least(&(0..centres.nrows()).map(distance).collect::<Vec<_>>());
                blob_of[row] = (class * MOST_BLOBS + blob) as u32;
                sums.row_mut(blob).scaled_add(1.0, &points.row(row));
                counts[[blob, 0]] += 1.0;
            }
            centres = sums / counts.mapv(|count: f64| count.max(1.0));
        }
    }
    blob_of
}
