//! Classes as Student-t distributions, whose heavy tails keep stray rows from steering a fit.

use std::sync::Arc;

use ndarray::{Array1, Array2, Axis, s};
use serde::{Deserialize, Serialize};

use super::classifier::{Classifier, Projected};
use super::statistics::ClassStatistics;
use crate::geometry::kernels::transposed::{padded, squared_distances, triangular_product};
use crate::geometry::points::{flat, point};
use crate::geometry::projection::LEADING_AXES;
use crate::solver::marginals::class_totals;
use crate::support::constants::{ROUNDING, TINY, UNBOUNDED};
use crate::support::linear::{log_determinant, whitening};
use crate::support::short::plain_dot;
use crate::support::vectorized;

/// The usual choice for a robust fit (Lange, Little and Taylor 1989).
pub const FREEDOM: f64 = 4.0;
/// With more classes than this, a sample has too few rows of each to give it its own shape.
pub const MANY_CLASSES: usize = 64;

/// A component for each class that has rows. For a stated problem's novelty, a class may have several.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Mixture {
    pub class_of: Vec<u32>,
    pub weights: Vec<f64>,
    pub means: Array2<f64>,
    /// Lower triangular; one for each component, or one for all.
    pub whitenings: Arc<Vec<Array2<f64>>>,
    /// A factor on every covariance.
    pub variance: f64,
}

/// A mixture as a classifier, with a component for each class.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Quadratic {
    pub mixture: Mixture,
    /// With or without rows.
    pub classes: usize,
}

impl Classifier for Quadratic {
    fn probabilities(&self, rows: &Projected) -> Array2<f64> {
        self.mixture
            .class_probabilities(&self.mixture.classify(&rows.on_leading_axes, &[]), self.classes)
    }
}

/// Points under each of a mixture's whitenings.
pub struct Whitened {
    count: usize,
    /// The points, padded and with a row for each axis, and the whitening's log-determinant.
    each: Vec<(Vec<f64>, f64)>,
}

/// A row for each component, and a column for each point.
pub struct Membership {
    pub probabilities: Array2<f64>,
    /// Squared Mahalanobis distances, without the factor on the covariances.
    pub distances: Array2<f64>,
    /// Each point's density is its total times the exponential of `log_scale`.
    totals: Vec<f64>,
    log_scale: f64,
}

impl Mixture {
    pub fn of(statistics: &ClassStatistics) -> Self {
        let count = statistics.classes.len();
        let whitenings = if count > MANY_CLASSES {
            vec![whitening(&statistics.pooled_covariance())]
        } else {
            (0..count).map(|k| whitening(&statistics.covariance(k))).collect()
        };
        Self {
            class_of: statistics.classes.clone(),
            weights: statistics.shares.clone(),
            means: statistics.means.clone(),
            whitenings: Arc::new(whitenings),
            variance: 1.0,
        }
    }

    /// `shares` has one for every class, with or without rows.
    pub fn with_shares(self, shares: &[f64]) -> Self {
        Self {
            weights: self.class_of.iter().map(|&class| shares[class as usize]).collect(),
            ..self
        }
    }

    /// For each component, the sum of the values of its class's components.
    pub fn of_whole_classes(&self, values: &[f64]) -> Vec<f64> {
        let classes = self.class_of.iter().max().map_or(0, |&last| last as usize + 1);
        let totals = class_totals(&self.class_of, values, classes);
        self.class_of.iter().map(|&class| totals[class as usize]).collect()
    }

    pub fn depth(&self) -> usize {
        self.means.ncols()
    }

    pub fn whitening(&self, component: usize) -> &Array2<f64> {
        &self.whitenings[component % self.whitenings.len()]
    }

    pub fn whiten(&self, points: &Array2<f64>) -> Whitened {
        let (count, depth) = points.dim();
        let mut features = Array2::zeros((depth, padded(count)));
        features.slice_mut(s![.., ..count]).assign(&points.t());
        let under = |whitening: &Array2<f64>| {
            let mut whitened = vec![0.0; features.len()];
            triangular_product(flat(whitening), depth, flat(&features), &mut whitened);
            (whitened, log_determinant(whitening))
        };
        Whitened { count, each: self.whitenings.iter().map(under).collect() }
    }

    /// `pins` is empty, or holds each point's class where that is known.
    pub fn membership(&self, points: &Whitened, pins: &[Option<u32>]) -> Membership {
        let (whitened, mut centre) = (&points.each, vec![0.0; self.depth()]);
        let (shape, depth) = ((self.weights.len(), points.count), self.depth() as f64);
        let log_prior =
            |k: usize| self.weights[k].max(ROUNDING).ln() + whitened[k % whitened.len()].1;
        let log_priors: Vec<f64> = (0..shape.0).map(log_prior).collect();
        let top = log_priors.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let [mut distances, mut probabilities] = [(); 2].map(|()| vec![0.0; shape.0 * shape.1]);
        let (mut totals, count) = (vec![0.0; shape.1], shape.1.max(1));
        let (inverse, power) = (1.0 / (FREEDOM * self.variance), (FREEDOM + depth) as u32);
        let has_pins = pins.iter().any(Option::is_some);
        let means = self.means.as_standard_layout();
        let means = means.as_slice().expect("just made so");
        vectorized!(|simd| {
            let rows = distances.chunks_mut(count).zip(probabilities.chunks_mut(count));
            for (k, (distances, densities)) in rows.enumerate() {
                let mean = &means[k * centre.len()..][..centre.len()];
                let rows = flat(self.whitening(k)).chunks(mean.len());
                centre.iter_mut().zip(rows).for_each(|(value, row)| *value = plain_dot(row, mean));
                squared_distances(simd, &whitened[k % whitened.len()].0, &centre, distances);
                let prior = (log_priors[k] - top).exp().max(TINY);
                for (density, distance) in densities.iter_mut().zip(&*distances) {
                    *density = prior * half_power(1.0 / (1.0 + distance * inverse), power);
                }
                for (density, pin) in densities.iter_mut().zip(pins).take_while(|_| has_pins) {
                    *density *= f64::from(pin.is_none_or(|class| class == self.class_of[k]));
                }
                totals.iter_mut().zip(densities).for_each(|(total, density)| *total += *density);
            }
            totals.iter_mut().for_each(|total| *total = total.max(f64::MIN_POSITIVE));
            for densities in probabilities.chunks_mut(count) {
                densities.iter_mut().zip(&totals).for_each(|(density, total)| *density /= total);
            }
        });
        let [probabilities, distances] = [probabilities, distances]
            .map(|values| Array2::from_shape_vec(shape, values).expect("sized above"));
        let log_scale = top - 0.5 * depth * self.variance.ln();
        Membership { probabilities, distances, totals, log_scale }
    }

    pub fn classify(&self, points: &Array2<f64>, pins: &[Option<u32>]) -> Membership {
        self.membership(&self.whiten(points), pins)
    }

    /// How hard each point pulls on each component: less, the further out it lies.
    pub fn pulls(&self, membership: &Membership, masses: &[f64]) -> Array2<f64> {
        let (top, inverse) = (FREEDOM + self.depth() as f64, 1.0 / self.variance);
        let mut pulls = membership.probabilities.clone();
        let rows = pulls.as_slice_mut().expect("standard layout").chunks_mut(masses.len());
        vectorized!(|_simd| for (k, pulls) in rows.enumerate() {
            let terms = masses.iter().zip(point(&membership.distances, k));
            for (pull, (mass, distance)) in pulls.iter_mut().zip(terms) {
                *pull *= mass * top / (FREEDOM + distance * inverse);
            }
        });
        pulls
    }

    /// A row for each point, with its probability of each class.
    pub fn class_probabilities(&self, membership: &Membership, classes: usize) -> Array2<f64> {
        let mut sums = Array2::zeros((membership.probabilities.ncols(), classes));
        for (&class, of_component) in self.class_of.iter().zip(membership.probabilities.rows()) {
            sums.column_mut(class as usize).scaled_add(1.0, &of_component);
        }
        sums
    }
}

impl Membership {
    /// Up to a constant.
    pub fn log_densities(&self) -> Array1<f64> {
        self.totals.iter().map(|total| total.ln() + self.log_scale).collect()
    }

    /// Each point's distance from the component that is nearest.
    pub fn radii(&self) -> Vec<f64> {
        self.distances
            .fold_axis(Axis(0), f64::INFINITY, |least, &distance| least.min(distance))
            .iter()
            .map(|distance| distance.sqrt())
            .collect()
    }
}

/// The root of `base` to a power, kept above zero. Unlike `powf`, this can be vectorised.
#[inline(always)]
fn half_power(base: f64, power: u32) -> f64 {
    const MOST_POWER: usize = FREEDOM as usize + LEADING_AXES;
    // The farthest row has about this, and its density times the least prior is still a number.
    const LEAST_BASE: f64 = 1e-17;
    let floored = |value: f64, least: f64| if value > least { value } else { least };
    let mut base = floored(base, LEAST_BASE);
    let mut result = if power & 1 == 1 { base.sqrt() } else { 1.0 };
    for bit in 1..MOST_POWER.ilog2() + 1 {
        result *= if power >> bit & 1 == 1 { base } else { 1.0 };
        base = floored(base * base, 1.0 / UNBOUNDED);
    }
    result
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn probabilities_are_those_of_student_s_densities_unless_a_class_is_given() {
        let mixture = Mixture {
            class_of: vec![0, 1],
            weights: vec![0.25, 0.75],
            means: array![[0.0], [3.0]],
            whitenings: Arc::new(vec![array![[1.0]], array![[0.5]]]),
            variance: 1.0,
        };
        let density = |z: f64| (1.0 + z * z / FREEDOM).powf(-0.5 * (FREEDOM + 1.0));
        let (first, second) = (0.25 * density(1.5), 0.75 * 0.5 * density(0.75));
        let found = mixture.classify(&array![[1.5], [1.5], [1e9]], &[None, Some(0), None]);
        assert!((found.probabilities[[0, 0]] - first / (first + second)).abs() < 1e-12);
        assert_eq!((found.probabilities[[0, 1]], found.radii()[0]), (1.0, 0.75));
        assert!((found.probabilities.column(2).sum() - 1.0).abs() < 1e-12);
    }
}
