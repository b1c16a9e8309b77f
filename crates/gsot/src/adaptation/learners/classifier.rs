//! Several learners, trained on the same rows, with their probabilities averaged.

use ndarray::{Array2, aview1, s};

use super::forest::Forest;
use super::linear::Linear;
use super::mixture::{MANY_CLASSES, Mixture};
use super::statistics::ClassStatistics;
use super::winners;
use crate::adaptation::sample::samples::{Labelled, Samples};
use crate::adaptation::store::Store;
use crate::geometry::projection::{LEADING_AXES, project};
use crate::solver::marginals::class_totals;
use crate::support::Result;

/// The forest is the only learner of its kind, where the others come in pairs.
const FOREST_VOTES: f64 = 2.0;

/// Rows as each learner takes them.
pub struct Projected {
    pub points: Array2<f64>,
    pub on_axes: Array2<f64>,
    pub on_leading_axes: Array2<f64>,
}

impl Projected {
    pub fn new(points: Array2<f64>, axes: &Array2<f64>) -> Self {
        let on_axes = project(&points, axes);
        let on_leading_axes = on_axes.slice(s![.., ..axes.ncols().min(LEADING_AXES)]).to_owned();
        Self { points, on_axes, on_leading_axes }
    }
}

#[derive(Clone, Debug)]
pub struct Classifier {
    forest: Forest,
    linear: Vec<Linear>,
    mixtures: Vec<Mixture>,
    classes: usize,
}

/// A classifier, and what it makes of the target's sample.
pub struct Trained {
    pub classifier: Classifier,
    pub probabilities: Array2<f64>,
    /// The mean log-likelihood of the target, under the training rows' classes.
    pub likelihood: f64,
    /// The same under the target's own classes, as this classifier draws them.
    pub partition_likelihood: f64,
}

impl Classifier {
    /// Trains on rows in the samples' coordinates, for a target with the given class shares.
    pub fn train(
        Labelled { points, labels, masses }: Labelled,
        shares: &[f64],
        samples: &Samples,
        target: &Projected,
    ) -> Trained {
        let (Projected { points, on_axes, on_leading_axes }, classes) =
            (Projected::new(points, &samples.axes), samples.classes);
        let [full, on_axes, leading] = [points, on_axes, on_leading_axes].map(|points| Labelled {
            points,
            labels: labels.clone(),
            masses: masses.clone(),
        });
        let counts = class_totals(&full.labels, &vec![1.0; full.labels.len()], classes);
        let factors: Vec<f64> = shares
            .iter()
            .zip(counts)
            .map(|(share, count)| (share / count.max(1.0)).min(1.0))
            .collect();
        let linear = || {
            let mut linear = vec![Linear::discriminant(&ClassStatistics::of(&on_axes), shares)];
            if classes <= MANY_CLASSES {
                // The usual ridge of 1, for columns that each have a variance of 1.
                linear.push(Linear::logistic(
                    &on_axes,
                    1.0 / samples.varying.len().max(1) as f64,
                    &factors,
                ));
            }
            linear
        };
        let (forest, linear) =
            rayon::join(|| Forest::grow(&full, &samples.varying, &factors), linear);
        let mut classifier = Self { forest, linear, mixtures: Vec::new(), classes };
        let mut sums = classifier.votes(target);

        let masses = &samples.target.masses;
        let mut add = |mixture: Mixture, sums: &mut Array2<f64>| {
            let membership = mixture.classify(&target.on_leading_axes, &[]);
            *sums += &mixture.class_probabilities(&membership, classes);
            classifier.mixtures.push(mixture);
            membership.log_densities().dot(&aview1(masses))
        };
        let likelihood =
            add(Mixture::of(&ClassStatistics::of(&leading)).with_shares(shares), &mut sums);
        let points = target.on_leading_axes.clone();
        let partition = Labelled { points, labels: winners(&sums), masses: masses.clone() };
        let partition_likelihood = add(Mixture::of(&ClassStatistics::of(&partition)), &mut sums);
        Trained {
            probabilities: sums / classifier.vote_count(),
            classifier,
            likelihood,
            partition_likelihood,
        }
    }

    pub fn probabilities(&self, rows: &Projected) -> Array2<f64> {
        self.votes(rows) / self.vote_count()
    }

    fn votes(&self, rows: &Projected) -> Array2<f64> {
        let mut sums = self.forest.probabilities(&rows.points, self.classes) * FOREST_VOTES;
        self.linear.iter().for_each(|linear| sums += &linear.probabilities(&rows.on_axes));
        for mixture in &self.mixtures {
            sums += &mixture
                .class_probabilities(&mixture.classify(&rows.on_leading_axes, &[]), self.classes);
        }
        sums
    }

    fn vote_count(&self) -> f64 {
        FOREST_VOTES + (self.linear.len() + self.mixtures.len()) as f64
    }

    pub fn save(&self, store: &mut Store, name: &str) {
        self.forest.save(store, &format!("{name}.forest"));
        for (k, linear) in self.linear.iter().enumerate() {
            linear.save(store, &format!("{name}.linear.{k}"));
        }
        for (k, mixture) in self.mixtures.iter().enumerate() {
            mixture.save(store, &format!("{name}.mixture.{k}"));
        }
    }

    /// For rows that are projected on axes of this shape.
    pub fn load(
        store: &mut Store,
        name: &str,
        (width, depth): (usize, usize),
        classes: usize,
    ) -> Result<Self> {
        Ok(Self {
            forest: Forest::load(store, &format!("{name}.forest"), width, classes)?,
            linear: store.numbered(&format!("{name}.linear"), |store, name| {
                Linear::load(store, name, depth, classes)
            })?,
            mixtures: store.numbered(&format!("{name}.mixture"), |store, name| {
                Mixture::load(store, name, depth.min(LEADING_AXES), classes)
            })?,
            classes,
        })
    }
}
