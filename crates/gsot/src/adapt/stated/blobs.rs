//! Classes as a few blobs each, where one describes them badly.

use ndarray::Array2;

use crate::geometry::neighbours::{Neighbours, least, least_few};
use crate::geometry::points::{point, select};
use crate::learn::classifier::winners;
use crate::learn::mixture::{MANY_CLASSES, Mixture};
use crate::learn::statistics::ClassStatistics;
use crate::solver::layout::with_mass;
use crate::solver::marginals::class_totals;
use crate::support::constants::ROUNDING;
use crate::support::selection::thinned;
use crate::support::short::squared_distance;
use crate::support::{Monitor, Result};
use crate::table::samples::Labelled;

/// A sample has too few rows of a class for more.
const MOST_BLOBS: usize = 4;
/// Fewer would give a blob no shape.
const ROWS_A_BLOB: usize = 15;
/// One blob for each class serves if it errs less often than the first, or than twice what nearest
/// neighbours do plus the second.
const FAIR_ERRORS: [f64; 2] = [0.05, 0.03];
/// So few blobs have settled by then.
const STEPS: usize = 10;

pub struct SourceModel {
    pub mixture: Mixture,
    pub statistics: ClassStatistics,
    /// The share of the source that it gets wrong.
    error: f64,
    /// That share against the errors of guessing the largest class, for each rival class.
    pub overlap: f64,
}

impl SourceModel {
    /// One blob for each class, unless nearest neighbours do far better than that.
    pub fn new(source: &Labelled, classes: usize, monitor: &dyn Monitor) -> Result<Self> {
        let single = source.labels.iter().map(|class| class * MOST_BLOBS as u32).collect();
        let whole = Self::of_blobs(source, single, classes);
        if whole.error < FAIR_ERRORS[0] || classes * MOST_BLOBS > MANY_CLASSES {
            return Ok(whole);
        }
        let other = |row: usize, distances: &[f64]| {
            source.labels[least_few(distances, 2).into_iter().find(|&k| k != row).unwrap_or(row)]
        };
        let guesses = Neighbours::among(&source.points).map(&source.points, monitor, other)?;
        if whole.error < 2.0 * error(source, &guesses) + FAIR_ERRORS[1] {
            return Ok(whole);
        }
        Ok(Self::of_blobs(source, blobs(source, classes), classes))
    }

    fn of_blobs(source: &Labelled, blobs: Vec<u32>, classes: usize) -> Self {
        let statistics = ClassStatistics::of(&Labelled { labels: blobs, ..source.clone() });
        let mut mixture = Mixture::of(&statistics);
        mixture.class_of.iter_mut().for_each(|blob| *blob /= MOST_BLOBS as u32);
        let probabilities =
            mixture.class_probabilities(&mixture.classify(&source.points, &[]), classes);
        let error = error(source, &winners(&probabilities));
        let shares = class_totals(&source.labels, &source.masses, classes);
        let (others, rivals) =
            (1.0 - shares.iter().copied().fold(0.0, f64::max), with_mass(&shares).len() - 1);
        let overlap = (error / (others * rivals as f64).max(ROUNDING)).min(1.0);
        Self { mixture, statistics, error, overlap }
    }
}

fn error(Labelled { labels, masses, .. }: &Labelled, guesses: &[u32]) -> f64 {
    (0..labels.len()).filter(|&row| guesses[row] != labels[row]).map(|row| masses[row]).sum()
}

/// A number for each row's blob, from k-means within its class.
fn blobs(Labelled { points, labels, .. }: &Labelled, classes: usize) -> Vec<u32> {
    let mut blob_of = vec![0; labels.len()];
    for class in 0..classes {
        let mut rows: Vec<usize> =
            (0..labels.len()).filter(|&row| labels[row] as usize == class).collect();
        // So that the first centres do not depend on the order of the table.
        rows.sort_by(|&x, &y| points[[x, 0]].total_cmp(&points[[y, 0]]));
        let mut centres =
            select(points, &thinned(&rows, (rows.len() / ROWS_A_BLOB).clamp(1, MOST_BLOBS)));
        for _ in 0..STEPS {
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
