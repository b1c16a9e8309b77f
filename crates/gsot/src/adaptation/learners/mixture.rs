//! Classes as Student-t distributions, whose heavy tails keep stray rows from steering a fit.

use std::sync::Arc;

use ndarray::{Array1, Array2, Axis, aview1};

use super::statistics::ClassStatistics;
use crate::adaptation::store::Store;
use crate::geometry::points::{in_standard_layout, point};
use crate::solver::marginals::class_totals;
use crate::support::linear::{log_determinant, whitening};
use crate::support::{Result, ensure, vectorized};

/// The usual choice for a robust fit (Lange, Little and Taylor 1989).
const FREEDOM: f64 = 4.0;
/// With more classes than this, a sample has too few rows of each to give it its own shape.
pub const MANY_CLASSES: usize = 64;

/// A component for each class that has rows. In `new_rows::released`, a class may have several.
#[derive(Clone, Debug)]
pub struct Mixture {
    pub class_of: Vec<u32>,
    pub weights: Vec<f64>,
    pub means: Array2<f64>,
    /// One for each component, or one for all.
    pub whitenings: Arc<Vec<Array2<f64>>>,
    /// A factor on every covariance.
    pub variance: f64,
}

/// Points under each of a mixture's whitenings, one a column.
pub struct Whitened(Vec<Array2<f64>>);

/// A row for each component, and a column for each point.
pub struct Membership {
    pub probabilities: Array2<f64>,
    /// Squared Mahalanobis distances, without the factor on the covariances.
    pub distances: Array2<f64>,
    /// Up to a constant.
    pub log_densities: Array1<f64>,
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
        Whitened(
            self.whitenings.iter().map(|own| in_standard_layout(own.dot(&points.t()))).collect(),
        )
    }

    /// `pins` is empty, or holds each point's class where that is known.
    pub fn membership(&self, Whitened(whitened): &Whitened, pins: &[Option<u32>]) -> Membership {
        let (shape, depth) = ((self.weights.len(), whitened[0].ncols()), self.depth() as f64);
        let log_prior =
            |k: usize| self.weights[k].max(1e-12).ln() + log_determinant(self.whitening(k));
        let top = (0..shape.0).map(log_prior).fold(f64::NEG_INFINITY, f64::max);
        let (mut distances, mut probabilities) =
            (Array2::<f64>::zeros(shape), Array2::<f64>::zeros(shape));
        let (inverse, power) = (1.0 / (FREEDOM * self.variance), (FREEDOM + depth) as u32);
        for (k, (mut distances, mut densities)) in
            distances.rows_mut().into_iter().zip(probabilities.rows_mut()).enumerate()
        {
            let (points, centre) =
                (&whitened[k % whitened.len()], self.whitening(k).dot(&self.means.row(k)));
            let distances = distances.as_slice_mut().expect("just made");
            let (densities, prior) = (
                densities.as_slice_mut().expect("just made"),
                (log_prior(k) - top).exp().max(1e-60),
            );
            vectorized!(|_simd| {
                for (axis, &centre) in centre.iter().enumerate() {
                    distances
                        .iter_mut()
                        .zip(point(points, axis))
                        .for_each(|(sum, z)| *sum += (z - centre) * (z - centre));
                }
                for (density, distance) in densities.iter_mut().zip(&*distances) {
                    // The floor keeps the power above zero.
                    *density = prior
                        * small_power((1.0 / (1.0 + distance * inverse)).sqrt().max(1e-9), power);
                }
            });
            for (density, pin) in densities.iter_mut().zip(pins) {
                *density *=
                    if pin.is_none_or(|class| class == self.class_of[k]) { 1.0 } else { 0.0 };
            }
        }
        let totals = probabilities.sum_axis(Axis(0)).mapv(|total| total.max(f64::MIN_POSITIVE));
        probabilities /= &totals;
        let constant = top - 0.5 * depth * self.variance.ln();
        Membership {
            probabilities,
            distances,
            log_densities: totals.mapv(|total| total.ln() + constant),
        }
    }

    pub fn classify(&self, points: &Array2<f64>, pins: &[Option<u32>]) -> Membership {
        self.membership(&self.whiten(points), pins)
    }

    /// How hard each point pulls on each component: less, the further out it lies.
    pub fn pulls(&self, membership: &Membership, masses: &[f64]) -> Array2<f64> {
        let (top, inverse) = (FREEDOM + self.depth() as f64, 1.0 / self.variance);
        let mut pulls = &membership.probabilities * &aview1(masses);
        pulls.zip_mut_with(&membership.distances, |pull, distance| {
            *pull *= top / (FREEDOM + distance * inverse)
        });
        pulls
    }

    /// A row for each point, with its probability of each class.
    pub fn class_probabilities(&self, membership: &Membership, classes: usize) -> Array2<f64> {
        let mut sums = Array2::zeros((membership.probabilities.ncols(), classes));
        for (&class, own) in self.class_of.iter().zip(membership.probabilities.rows()) {
            sums.column_mut(class as usize).scaled_add(1.0, &own);
        }
        sums
    }

    pub fn save(&self, store: &mut Store, name: &str) {
        store.put_indices(&format!("{name}.classes"), self.class_of.iter().copied());
        store.put(&format!("{name}.weights"), &self.weights);
        store.put(&format!("{name}.means"), &self.means);
        store.put(&format!("{name}.whitenings"), self.whitenings.iter().flatten());
        store.put(&format!("{name}.variance"), [&self.variance]);
    }

    pub fn load(store: &mut Store, name: &str, depth: usize, classes: usize) -> Result<Self> {
        ensure!(FREEDOM as usize + depth < 32, "{name} has too many axes");
        let class_of = store.indices(&format!("{name}.classes"))?;
        let stacked = store.rows(&format!("{name}.whitenings"), depth)?;
        let whitenings: Vec<_> =
            stacked.axis_chunks_iter(Axis(0), depth).map(|own| own.to_owned()).collect();
        let [variance] = store.numbers(&format!("{name}.variance"))?;
        ensure!(
            class_of.iter().all(|&class| (class as usize) < classes)
                && whitenings
                    .iter()
                    .all(|own| own.is_square() && own.diag().iter().all(|&value| value > 0.0))
                && variance > 0.0,
            "{name} does not match the classes"
        );
        Ok(Self {
            weights: store.vector(&format!("{name}.weights"), class_of.len())?,
            means: store.matrix(&format!("{name}.means"), class_of.len(), depth)?,
            class_of,
            whitenings: Arc::new(whitenings),
            variance,
        })
    }
}

impl Membership {
    /// Each point's distance from the component that is nearest.
    pub fn radii(&self) -> Vec<f64> {
        self.distances
            .fold_axis(Axis(0), f64::INFINITY, |least, &own| least.min(own))
            .iter()
            .map(|own| own.sqrt())
            .collect()
    }
}

/// For a power below 32. Unlike `powi`, this can be vectorised.
#[inline(always)]
fn small_power(mut base: f64, power: u32) -> f64 {
    let mut result = 1.0;
    for bit in 0..5 {
        result *= if power >> bit & 1 == 1 { base } else { 1.0 };
        base = (base * base).max(1e-150);
    }
    result
}
