//! Target rows that have no counterpart in the source.

use ndarray::{Array2, ArrayView1, Axis, aview1};
use serde::{Deserialize, Serialize};

use super::explanations::class_drift::ClassDrift;
use crate::geometry::kernels::product::squared_norm;
use crate::geometry::points::{all_rows, in_standard_layout, point, select, stacked};
use crate::geometry::projection::project;
use crate::learn::mixture::Mixture;
use crate::learn::prototypes::{FEWEST_ROWS, Prototypes};
use crate::learn::residuals::MOST_LABELS;
use crate::solver::layout::Layout;
use crate::solver::marginals::Marginals;
use crate::support::constants::{EVIDENCE, MOST, SAMPLE_ROWS, SWEEPS};
use crate::support::parallel::in_batches;
use crate::support::selection::{normalised, order_statistic, pick, thinned};
use crate::support::short::squared_distance;
use crate::support::{Monitor, Result, Side};
use crate::table::coordinates::Coordinates;
use crate::table::samples::{Samples, Unlabelled};
use crate::table::tables::Tables;

/// The radii of ordinary rows are judged by their median and by this quantile.
const HIGH: f64 = 0.95;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Novelty {
    pub coordinates: Coordinates,
    pub axes: Array2<f64>,
    /// The source's classes at their places in the target.
    pub classes: Mixture,
    /// The distances from those, and from the axes, at which a row is new.
    pub limits: [f64; 2],
    /// Rows whose label the source lacks, and rows that stand for its classes, on the axes.
    pub marks: Option<[Array2<f64>; 2]>,
}

impl Novelty {
    /// Also tells whether the target's sample has a new population, and not only a few strays.
    ///
    /// A class may leave the common drift as far as its rows outweigh `stiffness` average classes.
    pub fn new(samples: &Samples, drift: &ClassDrift, stiffness: f64) -> (Self, bool) {
        // Fewer rows are strays, and if most are new, it is the model of the drift that has failed.
        const POPULATION: std::ops::Range<f64> = 0.02..0.5;
        let (source, target) = (samples.projected_source(), drift.target(samples));
        let classes = loosened(drift.drifted.clone(), &target, stiffness);
        let usual = drift.source.classify(&source.points, &[]).radii();
        let radii = classes.classify(&target.points, &[]).radii();
        let quantile = |radii: &[f64], level: f64| order_statistic(radii.iter().copied(), level);
        let (median, usual_limit) = (quantile(&usual, 0.5), limit_of(&usual));
        // Rows lie nearer to classes that were fitted to them, and a drift blurs them too.
        let normal = (classes.depth() as f64).sqrt();
        let limit = least_limit(&usual, classes.depth())
            * (quantile(&radii, 0.5) / median.max(0.5 * normal)).max(1.0);
        let remainders =
            remainders(&(&samples.target.points / &aview1(&drift.stretch)), &target.points);

        let beyond = |radii: &[f64], masses: &[f64], limit: f64| -> Vec<f64> {
            radii
                .iter()
                .zip(masses)
                .filter(|(radius, _)| **radius > limit)
                .map(|(_, mass)| *mass)
                .collect()
        };
        let false_alarms: f64 = beyond(&usual, &source.masses, usual_limit).iter().sum();
        let new = beyond(&radii, &target.masses, limit);
        let has_population =
            new.len() > 2 && POPULATION.contains(&(new.iter().sum::<f64>() - 2.0 * false_alarms));
        let novelty = Self {
            coordinates: samples.coordinates.shrunk_by(&drift.stretch),
            axes: samples.leading_axes(),
            classes,
            limits: [limit, remainder_limit(remainders)],
            marks: None,
        };
        (novelty, has_population)
    }

    /// For a target that shows more of the classes just where they were than `drift` does anywhere.
    /// The drift has then been drawn to a new population, which may be most of the target.
    pub fn without_drift(samples: &Samples, drift: &ClassDrift) -> Option<Self> {
        let (source, axes) = (samples.projected_source(), samples.leading_axes());
        let usual = drift.source.classify(&source.points, &[]).radii();
        let (placed, masses) = (samples.target_in_place(), &samples.target.masses);
        let projected = project(&placed, &axes);
        let median = order_statistic(usual.iter().copied(), 0.5);
        // A class shows unless its inner half lacks most of the rows that it would usually hold.
        let shown = |mixture: &Mixture, points: &Array2<f64>| {
            let distances = mixture.classify(points, &[]).distances;
            let inner = |squares: ArrayView1<f64>| -> f64 {
                squares
                    .iter()
                    .zip(masses)
                    .filter(|entry| *entry.0 <= median * median * mixture.variance)
                    .map(|entry| entry.1)
                    .sum()
            };
            distances
                .rows()
                .into_iter()
                .zip(&drift.source.weights)
                .filter(|(squares, usual)| inner(squares.view()) > 0.5 * (1.0 - MOST) * *usual)
                .count()
        };
        let count = shown(&drift.source, &projected);
        if count < drift.source.weights.len()
            || count <= shown(&drift.drifted, &drift.target(samples).points)
        {
            return None;
        }
        let inverses: Vec<f64> = samples.units.iter().map(|unit| 1.0 / unit).collect();
        let classes = Mixture {
            means: &drift.source.means - samples.separation.dot(&axes),
            ..drift.source.clone()
        };
        let off_axes = remainders(
            &(&placed - &samples.separation),
            &(&projected - samples.separation.dot(&axes)),
        );
        let limits = [least_limit(&usual, classes.depth()), remainder_limit(off_axes)];
        Some(Self {
            coordinates: samples.coordinates.shrunk_by(&inverses),
            axes,
            classes,
            limits,
            marks: None,
        })
    }

    /// Takes note of the rows whose label the source lacks, and tells whether there are any.
    ///
    /// A class is stood for by its labelled rows, or by its estimated centre if it has none.
    pub fn mark(&mut self, tables: &Tables) -> bool {
        let Some(labels) = &tables.marginals.target_labels else { return false };
        let labelled = tables.orders[1].rows().iter().filter(|&&row| labels[row].is_some());
        let (new, old): (Vec<usize>, Vec<usize>) =
            labelled.partition(|&&row| labels[row] == Some(Marginals::NEW_CLASS));
        if new.is_empty() {
            return false;
        }
        let share = |rows: &[usize]| (rows.len() * MOST_LABELS).div_ceil(new.len() + old.len());
        let [new, old] = [&new, &old].map(|rows| thinned(rows, share(rows)));
        let place = |rows: &[usize]| {
            project(&self.coordinates.of(&tables.domains[Side::Target], rows), &self.axes)
        };
        let mut ordinary = place(&old);
        for (&class, centre) in self.classes.class_of.iter().zip(self.classes.means.rows()) {
            if !old.iter().any(|&row| labels[row] == Some(class)) {
                ordinary.push_row(centre).expect("the widths are equal");
            }
        }
        self.marks = Some([place(&new), in_standard_layout(ordinary)]);
        true
    }

    /// Puts prototypes of the target's rows in place of the marked ones.
    pub fn forget_rows(&mut self, tables: &Tables, masses: &[f64]) {
        let Some([new, _]) = &self.marks else { return };
        let sample = self
            .coordinates
            .of(&tables.domains[Side::Target], &tables.orders[1].thinned(masses, SAMPLE_ROWS));
        let points = stacked(&[project(&sample, &self.axes), new.clone()]);
        let (new, ordinary): (Vec<usize>, Vec<usize>) =
            all_rows(&points).into_iter().partition(|&row| self.is_marked(point(&points, row)));
        let has_groups = new.len().min(ordinary.len()) >= FEWEST_ROWS;
        self.marks = has_groups.then(|| {
            [new, ordinary].map(|rows| Prototypes::among(&select(&points, &rows)).0.centres)
        });
    }

    fn is_marked(&self, projected: &[f64]) -> bool {
        let nearest = |rows: &Array2<f64>| {
            let distances =
                (0..rows.nrows()).map(|row| squared_distance(point(rows, row), projected));
            distances.fold(f64::INFINITY, f64::min)
        };
        self.marks.as_ref().is_some_and(|[new, ordinary]| nearest(new) < nearest(ordinary))
    }

    /// The target's masses, summing to 1, without the unlabelled rows that are nearest to a marked
    /// one, or that are far from every class and make up a population.
    pub fn ordinary_masses(
        &self,
        target: &Array2<f64>,
        layout: &Layout,
        has_population: bool,
        monitor: &dyn Monitor,
    ) -> Result<Vec<f64>> {
        let are_new = in_batches(&layout.columns, monitor, |rows| -> Vec<bool> {
            let projected = project(&self.coordinates.of(target, rows), &self.axes);
            let radii = self.classes.classify(&projected, &[]).radii().into_iter().enumerate();
            let is_far = |radius: f64| has_population && radius > self.limits[0];
            radii
                .map(|(k, radius)| is_far(radius) || self.is_marked(point(&projected, k)))
                .collect()
        })?;
        let mut masses = layout.masses(Side::Target);
        for ((&row, pin), &is_new) in
            layout.columns.iter().zip(&layout.pinned).zip(are_new.iter().flatten())
        {
            masses[row] *= f64::from(!is_new || pin.is_some());
        }
        let is_left = pick(&masses, &layout.columns).iter().any(|&mass| mass > 0.0);
        Ok(if is_left { normalised(masses) } else { layout.masses(Side::Target) })
    }

    /// From 0 to 1; a half at the limit.
    pub fn scores(&self, points: &Array2<f64>, rows: &[usize]) -> Vec<f64> {
        let placed = self.coordinates.of(points, rows);
        let projected = project(&placed, &self.axes);
        let radii = self.classes.classify(&projected, &[]).radii();
        // Ordinary rows lie at about half the limit, and should score near 0.
        const STEEPNESS: i32 = 4;
        let score = |(radius, remainder): (f64, f64)| {
            1.0 / (1.0 + (radius / self.limits[0]).max(remainder / self.limits[1]).powi(-STEEPNESS))
        };
        let scores = radii.into_iter().zip(remainders(&placed, &projected)).map(score).enumerate();
        scores
            .map(|(k, score)| if self.is_marked(point(&projected, k)) { 1.0 } else { score })
            .collect()
    }
}

fn loosened(mut mixture: Mixture, target: &Unlabelled, stiffness: f64) -> Mixture {
    let (anchors, whitened) = (mixture.means.clone(), mixture.whiten(&target.points));
    let prior = stiffness / anchors.nrows() as f64;
    for _ in 0..SWEEPS {
        let membership = mixture.membership(&whitened, &target.known);
        let pulls = mixture.pulls(&membership, &target.masses);
        mixture.weights = membership.probabilities.dot(&aview1(&target.masses)).to_vec();
        let totals = pulls.sum_axis(Axis(1)).insert_axis(Axis(1));
        mixture.means = (pulls.dot(&target.points) + &anchors * prior) / (totals + prior);
    }
    mixture
}

/// The distance of each point from the span of the axes.
fn remainders(points: &Array2<f64>, projected: &Array2<f64>) -> Vec<f64> {
    let remainder = |row| {
        (squared_norm(point(points, row)) - squared_norm(point(projected, row))).max(0.0).sqrt()
    };
    (0..points.nrows()).map(remainder).collect()
}

/// The radius that few of these pass.
fn limit_of(radii: &[f64]) -> f64 {
    let [median, high] = [0.5, HIGH].map(|level| order_statistic(radii.iter().copied(), level));
    // How much farther the tail goes on, which for Student's distribution is far.
    const TAIL: f64 = 2.5;
    high + TAIL * (high - median)
}

/// The same, but no less than normal rows on so many axes would give.
fn least_limit(radii: &[f64], depth: usize) -> f64 {
    limit_of(radii).max((depth as f64).sqrt() + EVIDENCE)
}

fn remainder_limit(remainders: Vec<f64>) -> f64 {
    (2.0 * order_statistic(remainders, HIGH)).max(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::adapt::explanations::class_drift::FreeParameters;
    use crate::table::testing::{Case, clouds};

    #[test]
    fn a_fourth_cloud_is_a_new_population_also_under_an_offset() {
        for new_rows in [0, 60] {
            let (mut target, truth) = clouds(&[100, 100, 100, new_rows], 1);
            target.column_mut(3).iter_mut().skip(300).for_each(|value| *value += 14.0);
            target += 9.0;
            let Case { samples, .. } = Case::between(clouds(&[100; 3], 0), (target.clone(), truth));
            let drift = ClassDrift::fit(
                &samples,
                &[1.0; 5],
                FreeParameters { shares: true, offset: false },
                &(),
            )
            .unwrap();
            let (novelty, has_population) = Novelty::new(&samples, &drift, 1.0);
            let scores = novelty.scores(&target, &all_rows(&target));
            assert_eq!(has_population, new_rows > 0);
            assert!(scores.iter().enumerate().all(|(row, &score)| (score > 0.5) == (row >= 300)));
        }
    }
}
