//! One translation and gain for all classes, found together with their shares by EM.

use std::sync::Arc;

use ndarray::{Array1, Array2, Axis, aview1};

use crate::geometry::kernels::product::dot;
use crate::geometry::points::{flat, in_standard_layout, point};
use crate::geometry::projection::project;
use crate::learn::mixture::{Mixture, Whitened};
use crate::learn::statistics::ClassStatistics;
use crate::support::constants::{NEGLIGIBLE, ROUNDING, SLIGHT, TINY};
use crate::support::linear::{log_determinant, scatter, whitening};
use crate::support::short::plain_dot;
use crate::support::{Monitor, Result, parallel, proceed};
use crate::table::samples::{Samples, Unlabelled};

/// The log-likelihood a row that a unit of change must earn.
const CAUTION: f64 = 0.1;
/// With many starts, none need go far.
const STEPS: usize = 12;
/// The least factor on the covariances, or repeated rows would shrink a class onto themselves.
const LEAST_VARIANCE: f64 = 0.05;
/// The gain is sought within this factor of 1. A larger one is tried as a stretch of the target.
pub const MOST_GAIN: f64 = 2.0;

/// The target's sample on the leading axes, once each column is divided by its stretch.
pub fn unstretched(samples: &Samples, stretch: &[f64]) -> Unlabelled {
    let Unlabelled { points, masses, known } = &samples.target;
    let axes = samples.leading_axes() / aview1(stretch).insert_axis(Axis(1));
    Unlabelled { points: project(points, &axes), masses: masses.clone(), known: known.clone() }
}

/// The target under one guess at how its scale differs from the source's.
pub struct Stretched {
    pub stretch: Vec<f64>,
    target: Unlabelled,
    /// The target's points, with a row for each axis.
    axes: Array2<f64>,
    whitened: Whitened,
    background: Background,
}

impl Stretched {
    pub fn new(samples: &Samples, source: &Mixture, stretch: Vec<f64>) -> Self {
        let target = unstretched(samples, &stretch);
        Self {
            axes: in_standard_layout(target.points.t().to_owned()),
            whitened: source.whiten(&target.points),
            background: Background::new(&target),
            target,
            stretch,
        }
    }

    /// The units of change that the guess itself counts for: half for each axis that it scales alone.
    fn complexity(&self) -> f64 {
        let mut factors = self.stretch.iter().filter(|&&factor| factor != 1.0);
        let first = factors.next();
        if factors.all(|factor| Some(factor) == first) {
            0.0
        } else {
            0.5 * self.target.points.ncols() as f64
        }
    }
}

pub struct Search<'a> {
    source: &'a Mixture,
    /// The whitening of the covariance within the classes, in which a movement is measured.
    within: Array2<f64>,
    /// The target's centre less the source's.
    separation: Array1<f64>,
    fits_shares: bool,
    /// The inverse of each of the source's covariances.
    precisions: Vec<Array2<f64>>,
    /// Each component's mean, times its precision.
    bent_means: Array2<f64>,
}

impl<'a> Search<'a> {
    pub fn new(
        source: &'a Mixture,
        statistics: &ClassStatistics,
        separation: Array1<f64>,
        fits_shares: bool,
    ) -> Self {
        let precision = |root: &Array2<f64>| in_standard_layout(root.t().dot(root));
        let precisions: Vec<_> = source.whitenings.iter().map(precision).collect();
        let bent_means = Array2::from_shape_fn(source.means.dim(), |(k, axis)| {
            precisions[k % precisions.len()].row(axis).dot(&source.means.row(k))
        });
        let within = whitening(&statistics.pooled_covariance());
        Self { within, source, separation, fits_shares, precisions, bent_means }
    }

    /// The drifted classes and their frame, from several starts. The first start is no drift at all.
    pub fn best(&self, guesses: &[Stretched], monitor: &dyn Monitor) -> Result<(Mixture, usize)> {
        let source = self.source;
        let mut starts = vec![(0, source.weights.clone(), -&self.separation)];
        for (index, Stretched { target, .. }) in guesses.iter().enumerate() {
            let mean = aview1(&target.masses).dot(&target.points);
            for shares in self.starting_shares() {
                let translation = &mean - aview1(&shares).dot(&source.means);
                starts.push((index, shares, translation));
            }
        }
        let work = starts.len() * STEPS * source.weights.len() * guesses[0].target.points.len();
        let fits = parallel::map(starts.len(), work, |k| {
            let (stretched, shares, translation) = starts[k].clone();
            proceed(monitor).map(|()| self.climb(&guesses[stretched], shares, translation))
        });
        let mut fits = fits.into_iter().collect::<Result<Vec<_>>>()?;
        let best =
            (0..fits.len()).fold(0, |best, k| if fits[k].1 > fits[best].1 { k } else { best });
        Ok((fits.swap_remove(best).0, starts[best].0))
    }

    /// The source's shares, and for each class, shares that it dominates.
    fn starting_shares(&self) -> Vec<Vec<f64>> {
        // Among more classes, none can pull the mean far.
        const MOST_CLASSES: usize = 12;
        // The share that a start adds to one class.
        const TILT: f64 = 0.7;
        let Mixture { weights, class_of, .. } = self.source;
        let mut classes = class_of.clone();
        classes.dedup();
        if !self.fits_shares || !(2..=MOST_CLASSES).contains(&classes.len()) {
            classes.clear();
        }
        let totals = self.source.of_whole_classes(weights);
        let tilted = |class: u32| {
            let factor = |k: usize| 1.0 - TILT + TILT * f64::from(class_of[k] == class) / totals[k];
            (0..weights.len()).map(|k| weights[k] * factor(k)).collect()
        };
        [weights.clone()].into_iter().chain(classes.into_iter().map(tilted)).collect()
    }

    /// The classes where EM leaves them, and their penalised log-likelihood.
    fn climb(
        &self,
        stretched: &Stretched,
        shares: Vec<f64>,
        mut translation: Array1<f64>,
    ) -> (Mixture, f64) {
        let (source, Stretched { target, whitened, .. }) = (self.source, stretched);
        let mut mixture =
            Mixture { weights: shares, means: &source.means + &translation, ..source.clone() };
        let mut membership = mixture.membership(whitened, &target.known);
        let usual = source.of_whole_classes(&source.weights);
        for _ in 0..STEPS {
            let pulls = mixture.pulls(&membership, &target.masses);
            // Over the pulls' total, not the masses': the same fixed point, reached far sooner.
            let total = pulls.sum();
            let variance =
                dot(flat(&pulls), flat(&membership.distances)) / (total * source.depth() as f64);
            mixture.variance = if variance.is_finite() {
                variance.clamp(LEAST_VARIANCE, 1.0 / ROUNDING)
            } else {
                1.0
            };
            let gain;
            (gain, translation) = self.best_movement(&pulls, mixture.variance, &stretched.axes);
            for k in 0..source.means.nrows() {
                for (axis, shift) in translation.iter().enumerate() {
                    mixture.means[[k, axis]] = gain * source.means[[k, axis]] + shift;
                }
            }
            if self.fits_shares {
                let share = |k: usize| dot(point(&membership.probabilities, k), &target.masses);
                let shares: Vec<f64> = (0..usual.len()).map(share).collect();
                let shares = source.of_whole_classes(&shares);
                mixture.weights =
                    (0..shares.len()).map(|k| source.weights[k] * shares[k] / usual[k]).collect();
            }
            membership = mixture.membership(whitened, &target.known);
        }
        let shares = mixture.weights.iter().zip(&source.weights);
        let divergence: f64 =
            shares.map(|(share, usual)| share * (share.max(ROUNDING) / usual).ln()).sum();
        let moved = self.within.dot(&(translation + &self.separation));
        let change = divergence + moved.dot(&moved).ln_1p() + stretched.complexity();
        let score = stretched.background.score(&membership.log_densities(), &target.masses)
            - CAUTION * change;
        (mixture, score)
    }

    /// The gain and the translation, by weighted least squares with the gain drawn towards 1.
    fn best_movement(
        &self,
        pulls: &Array2<f64>,
        variance: f64,
        axes: &Array2<f64>,
    ) -> (f64, Array1<f64>) {
        let depth = self.source.depth();
        let mut normal = Array2::zeros((depth, depth));
        let [mut mixed, mut right, mut sums] = std::array::from_fn(|_| vec![0.0; depth]);
        let (mut square, mut product) = (0.0, 0.0);
        for k in 0..pulls.nrows() {
            let (pulls, bent) = (point(pulls, k), point(&self.bent_means, k));
            let precision = &self.precisions[k % self.precisions.len()];
            let total = aview1(pulls).sum() / variance;
            for (axis, sum) in sums.iter_mut().enumerate() {
                *sum = dot(pulls, point(axes, axis)) / variance;
            }
            normal.scaled_add(total, precision);
            for (axis, row) in flat(precision).chunks(depth).enumerate() {
                mixed[axis] += total * bent[axis];
                right[axis] += plain_dot(row, &sums);
            }
            square += total * (1.0 + aview1(bent).dot(&self.source.means.row(k)));
            product += total + plain_dot(bent, &sums);
        }
        let root = whitening(&normal);
        let rows = || flat(&root).chunks(depth);
        let [mixed, right]: [Vec<f64>; 2] =
            [mixed, right].map(|terms| rows().map(|row| plain_dot(row, &terms)).collect());
        let gain = (product - plain_dot(&mixed, &right)) / (square - plain_dot(&mixed, &mixed));
        let gain = if gain.is_finite() { gain.clamp(1.0 / MOST_GAIN, MOST_GAIN) } else { 1.0 };
        let mut translation = vec![0.0; depth];
        for (row, (mixed, right)) in rows().zip(mixed.iter().zip(right)) {
            let terms = translation.iter_mut().zip(row);
            terms.for_each(|(shift, weight)| *shift += weight * (right - gain * mixed));
        }
        (gain, translation.into())
    }
}

/// One blob over the whole target, which explains the rows that no class does.
///
/// Without it, a frame could win by squeezing a new population into a class.
struct Background {
    log_densities: Array1<f64>,
    /// What makes densities in different frames comparable.
    log_volume: f64,
}

impl Background {
    fn new(Unlabelled { points, masses, .. }: &Unlabelled) -> Self {
        let mean = aview1(masses).dot(points);
        let mut covariance = scatter(&(points - &mean), aview1(masses));
        covariance.diag_mut().mapv_inplace(|variance| variance * (1.0 + NEGLIGIBLE) + TINY);
        let root = whitening(&covariance);
        let log_volume = -log_determinant(&root);
        let blob = Mixture {
            class_of: vec![0],
            weights: vec![1.0],
            means: mean.insert_axis(Axis(0)),
            whitenings: Arc::new(vec![root]),
            variance: 1.0,
        };
        Self { log_densities: blob.classify(points, &[]).log_densities(), log_volume }
    }

    /// The mean log-likelihood, with a slight share of the rows given to the background.
    fn score(&self, log_densities: &Array1<f64>, masses: &[f64]) -> f64 {
        let share = SLIGHT.ln();
        let either = |(&of_classes, &other): (&f64, &f64)| {
            of_classes.max(other + share) + (-(of_classes - other - share).abs()).exp().ln_1p()
        };
        let terms: Vec<f64> = log_densities.iter().zip(&self.log_densities).map(either).collect();
        dot(&terms, masses) + self.log_volume
    }
}
