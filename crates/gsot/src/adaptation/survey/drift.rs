//! The one movement of all classes that best explains the target, found with their shares by EM.
//!
//! A transport with the wrong shares can confirm them: it moves a class's surplus onto another
//! class's cluster, where that surplus is then counted. One movement for all cannot do that.

use std::sync::Arc;

use ndarray::{Array1, Array2, Axis, aview1};

use super::mixture::{Membership, Mixture, Whitened};
use super::source::SourceModel;
use crate::geometry::kernels::product::dot;
use crate::solver::marginals::class_totals;
use crate::support::linear::{log_determinant, scatter, solve_positive, whitening};
use crate::support::selection::effective_count;
use crate::support::{Monitor, Result, parallel, proceed};

/// The log-likelihood a row that a unit of change must earn.
const CAUTION: f64 = 0.1;
const BACKGROUND_SHARE: f64 = 0.01;
const STEPS: usize = 12;
const LOOSENING_STEPS: usize = 8;
/// With more classes than this, none can pull the mean far, and the centred start is enough.
const MOST_TILTED_STARTS: usize = 12;

/// Projected target rows, with masses that sum to 1.
pub struct Unlabelled {
    pub points: Array2<f64>,
    pub masses: Vec<f64>,
    /// Empty, or each row's class where it is known.
    pub pins: Vec<Option<u32>>,
}

/// The target under one guess at how its units differ from the source's.
pub struct Frame {
    /// The target's scale over the source's, for each feature.
    pub stretch: Vec<f64>,
    pub target: Unlabelled,
    /// The units of change that the guess itself counts for.
    pub complexity: f64,
}

/// The source's means times `gain`, plus a translation, in one frame.
pub struct Drift {
    pub frame: usize,
    pub gain: f64,
    pub mixture: Mixture,
    pub log_likelihood: f64,
    score: f64,
}

pub struct Search<'a> {
    pub model: &'a SourceModel,
    /// The first is the nearest to the target as it is.
    pub frames: &'a [Frame],
    /// The target's centre less the source's.
    pub separation: &'a Array1<f64>,
    pub fits_shares: bool,
}

impl Search<'_> {
    pub fn best(&self, monitor: &dyn Monitor) -> Result<Drift> {
        let source = &self.model.mixture;
        let classes = source.class_of.iter().max().map_or(0, |&last| last as usize + 1);
        let mut present = source.class_of.clone();
        present.dedup();
        let tilts = if self.fits_shares && (2..=MOST_TILTED_STARTS).contains(&present.len()) {
            &present[..]
        } else {
            &[]
        };
        let totals = class_totals(&source.class_of, &source.weights, classes);
        let tilted = |&class: &u32| {
            let own = source.weights.iter().zip(&source.class_of);
            own.map(|(weight, &of)| {
                weight * (0.3 + if of == class { 0.7 / totals[class as usize] } else { 0.0 })
            })
            .collect()
        };
        let shares: Vec<Vec<f64>> =
            [source.weights.clone()].into_iter().chain(tilts.iter().map(tilted)).collect();
        let mut starts = vec![(0, source.weights.clone(), -self.separation)];
        for (index, Frame { target, .. }) in self.frames.iter().enumerate() {
            let mean = aview1(&target.masses).dot(&target.points);
            starts.extend(
                shares.iter().map(|shares| {
                    (index, shares.clone(), &mean - aview1(shares).dot(&source.means))
                }),
            );
        }
        let whitened: Vec<_> =
            self.frames.iter().map(|frame| source.whiten(&frame.target.points)).collect();
        let backgrounds: Vec<_> =
            self.frames.iter().map(|frame| Background::new(&frame.target)).collect();
        let work = starts.len() * STEPS * source.weights.len() * self.frames[0].target.points.len();
        let fits = parallel::map(starts.len(), work, |k| {
            let (frame, shares, translation) = &starts[k];
            proceed(monitor).map(|()| {
                self.climb(*frame, &backgrounds, &whitened[*frame], shares, translation.clone())
            })
        });
        let fits = fits.into_iter().collect::<Result<Vec<_>>>()?;
        Ok(fits
            .into_iter()
            .reduce(|best, own| if own.score > best.score { own } else { best })
            .expect("there is a start"))
    }

    fn climb(
        &self,
        frame: usize,
        backgrounds: &[Background],
        whitened: &Whitened,
        shares: &[f64],
        mut translation: Array1<f64>,
    ) -> Drift {
        let (source, Frame { target, complexity, .. }) = (&self.model.mixture, &self.frames[frame]);
        let (mut mixture, mut gain) = (Mixture { weights: shares.to_vec(), ..source.clone() }, 1.0);
        mixture.means = &source.means + &translation;
        let mut membership = mixture.membership(whitened, &target.pins);
        for _ in 0..STEPS {
            let pulls = mixture.pulls(&membership, &target.masses);
            // Over the pulls' total, not the masses': the same fixed point, reached far sooner.
            let variance =
                (&pulls * &membership.distances).sum() / (pulls.sum() * source.depth() as f64);
            mixture.variance = variance.clamp(0.05, 1e12);
            (gain, translation) =
                best_movement(source, &(pulls / mixture.variance), &target.points);
            mixture.means = &source.means * gain + &translation;
            if self.fits_shares {
                mixture.weights = class_weights(source, &membership, &target.masses);
            }
            membership = mixture.membership(whitened, &target.pins);
        }
        let log_likelihood = membership.log_densities.dot(&aview1(&target.masses));
        let divergence: f64 = mixture
            .weights
            .iter()
            .zip(&source.weights)
            .map(|(own, usual)| own * (own.max(1e-12) / usual).ln())
            .sum();
        let moved = self.model.pooled.dot(&(translation + self.separation));
        let change = divergence + moved.dot(&moved).ln_1p() + complexity;
        let score =
            backgrounds[frame].score(&membership.log_densities, &target.masses) - CAUTION * change;
        Drift { frame, gain, mixture, log_likelihood, score }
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
        covariance.diag_mut().mapv_inplace(|variance| variance * (1.0 + 1e-6) + 1e-100);
        let root = whitening(&covariance);
        let log_volume = -log_determinant(&root);
        let blob = Mixture {
            class_of: vec![0],
            weights: vec![1.0],
            means: mean.insert_axis(Axis(0)),
            whitenings: Arc::new(vec![root]),
            variance: 1.0,
        };
        Self { log_densities: blob.classify(points, &[]).log_densities, log_volume }
    }

    /// The mean log-likelihood, with a small share given to the background.
    fn score(&self, log_densities: &Array1<f64>, masses: &[f64]) -> f64 {
        let share = BACKGROUND_SHARE.ln();
        let either = |(&own, &other): (&f64, &f64)| {
            own.max(other + share) + (-(own - other - share).abs()).exp().ln_1p()
        };
        let terms: Vec<f64> = log_densities.iter().zip(&self.log_densities).map(either).collect();
        dot(&terms, masses) + self.log_volume
    }
}

/// The classes take the shares that they explain; within each, the blobs keep the source's.
fn class_weights(source: &Mixture, membership: &Membership, masses: &[f64]) -> Vec<f64> {
    let explained = membership.probabilities.dot(&aview1(masses)).to_vec();
    let classes = source.class_of.iter().max().map_or(0, |&last| last as usize + 1);
    let [now, before] =
        [&explained, &source.weights].map(|own| class_totals(&source.class_of, own, classes));
    let scale =
        |(weight, &class): (&f64, &u32)| weight * now[class as usize] / before[class as usize];
    source.weights.iter().zip(&source.class_of).map(scale).collect()
}

/// The gain and the translation, by weighted least squares with the gain drawn towards 1.
fn best_movement(
    source: &Mixture,
    pulls: &Array2<f64>,
    points: &Array2<f64>,
) -> (f64, Array1<f64>) {
    let depth = source.depth();
    let (totals, sums) = (pulls.sum_axis(Axis(1)), pulls.dot(points));
    let (mut normal, mut mixed, mut right) =
        (Array2::zeros((depth, depth)), Array1::zeros(depth), Array1::zeros(depth));
    let stiffness = totals.sum();
    let (mut square, mut product) = (stiffness, stiffness);
    for (shape, whitening) in source.whitenings.iter().enumerate() {
        let precision = whitening.t().dot(whitening);
        for k in (shape..totals.len()).step_by(source.whitenings.len()) {
            let bent = precision.dot(&source.means.row(k));
            normal.scaled_add(totals[k], &precision);
            mixed.scaled_add(totals[k], &bent);
            right += &precision.dot(&sums.row(k));
            square += totals[k] * bent.dot(&source.means.row(k));
            product += bent.dot(&sums.row(k));
        }
    }
    let (free, slope) = (solve_positive(&normal, &right), solve_positive(&normal, &mixed));
    let gain = (product - mixed.dot(&free)) / (square - mixed.dot(&slope));
    let gain = if gain.is_finite() { gain.clamp(0.5, 2.0) } else { 1.0 };
    (gain, free - slope * gain)
}

/// Lets each component leave the common drift, and if asked take its own shape.
///
/// It does so as far as its rows outweigh half an average class; or more if the classes overlap,
/// as the target then says little about where each one lies.
pub fn loosen(
    mut mixture: Mixture,
    target: &Unlabelled,
    model: &SourceModel,
    adapts_shapes: bool,
    fits_shares: bool,
) -> Mixture {
    let (anchors, variance) = (mixture.means.clone(), mixture.variance);
    let prior = (0.5 + 2.0 * model.overlap) / anchors.nrows() as f64;
    let shape_prior = prior + mixture.depth() as f64 / effective_count(&target.masses);
    let (mut whitened, mut membership);
    whitened = mixture.whiten(&target.points);
    for _ in 0..LOOSENING_STEPS {
        membership = mixture.membership(&whitened, &target.pins);
        let pulls = mixture.pulls(&membership, &target.masses);
        let explained = membership.probabilities.dot(&aview1(&target.masses));
        let totals = pulls.sum_axis(Axis(1)).insert_axis(Axis(1));
        mixture.means = (pulls.dot(&target.points) + &anchors * prior) / (totals + prior);
        if adapts_shapes {
            let covariances = &model.covariances;
            let adapted = |k: usize| {
                let own = scatter(&(&target.points - &mixture.means.row(k)), pulls.row(k));
                whitening(
                    &((own / variance + &covariances[k] * shape_prior)
                        / (explained[k] + shape_prior)),
                )
            };
            mixture.whitenings =
                Arc::new(parallel::map(covariances.len(), 8 * pulls.len(), adapted));
            whitened = mixture.whiten(&target.points);
        }
        if fits_shares {
            mixture.weights = explained.to_vec();
        }
    }
    mixture
}
