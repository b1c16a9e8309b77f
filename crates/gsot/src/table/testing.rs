//! Generated tables whose truth is known.

use ndarray::Array2;

use super::samples::Samples;
use super::scales::Scales;
use super::tables::{Tables, prepare};
use crate::geometry::domains::Domains;
use crate::geometry::neighbours::least;
use crate::solver::layout::Layout;
use crate::solver::marginals::Marginals;
use crate::support::constants::SAMPLE_ROWS;
use crate::support::hashing::normal;
use crate::transport::settings::Settings;

/// So many rows of each class: unit clouds in five columns, six deviations out along their own.
pub fn clouds(counts: &[usize], seed: u64) -> (Array2<f64>, Vec<u32>) {
    let mut random = fastrand::Rng::with_seed(seed);
    let labels: Vec<u32> =
        counts.iter().zip(0..).flat_map(|(&count, class)| vec![class; count]).collect();
    let value = |(row, k): (usize, usize)| {
        normal(&mut random) + if labels[row] as usize == k { 6.0 } else { 0.0 }
    };
    (Array2::from_shape_fn((labels.len(), 5), value), labels)
}

pub struct Case {
    pub tables: Tables,
    pub samples: Samples,
    pub scales: Scales,
    /// The class of each row of the target's sample.
    pub truth: Vec<u32>,
}

impl Case {
    /// Three classes of 100 rows, and a target with these counts whose values are changed.
    pub fn new(counts: &[usize], change: impl Fn(f64) -> f64) -> Self {
        let (target, truth) = clouds(counts, 1);
        Self::between(clouds(&[100; 3], 0), (target.mapv(change), truth))
    }

    pub fn between(source: (Array2<f64>, Vec<u32>), target: (Array2<f64>, Vec<u32>)) -> Self {
        Self::of(Domains::new(source.0, target.0).unwrap(), &Marginals::new(source.1), &target.1)
    }

    pub fn of(domains: Domains, marginals: &Marginals, classes: &[u32]) -> Self {
        let settings = Settings::automatic();
        let (tables, scales, whole) = prepare(domains, marginals, &settings, &()).unwrap();
        let (layout, scales) =
            (Layout::new(marginals, whole.shape, None).unwrap(), scales.unwrap());
        let units = vec![1.0; tables.domains.width()];
        let samples = Samples::draw(&tables, &scales, &layout, units, SAMPLE_ROWS, &settings);
        let truth = samples.rows[1].iter().map(|&row| classes[row]).collect();
        Self { tables, samples, scales, truth }
    }

    /// The share of the target's sample whose most probable class is its true one.
    pub fn accuracy(&self, probabilities: &Array2<f64>) -> f64 {
        let winners = (0..probabilities.nrows())
            .map(|row| least(&probabilities.row(row).mapv(|odds| -odds).to_vec()) as u32);
        let right = winners.zip(&self.truth).filter(|(guess, truth)| guess == *truth).count();
        right as f64 / self.truth.len() as f64
    }
}
