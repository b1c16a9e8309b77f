//! Samples of both tables in common coordinates, on which every choice is made.

use ndarray::{Array1, Array2, aview1, s};

use super::coordinates::{Coordinates, FARTHEST};
use super::distribution::Weighted;
use super::profile::SEVERAL;
use super::sampler::Sampler;
use super::sampler::repeated;
use super::scales::Scales;
use super::tables::Tables;
use crate::geometry::domains::Domains;
use crate::geometry::points::{flat, select};
use crate::geometry::projection::{LEADING_AXES, principal_axes, project};
use crate::solver::layout::{Layout, with_mass};
use crate::solver::marginals::class_totals;
use crate::support::Side;
use crate::support::constants::{HANDFUL, ROUNDING, SAMPLE_ROWS};
use crate::support::selection::{normalised, pick};
use crate::transport::settings::{Feature, Settings};

/// Each class needs a few rows, and the work grows with their number.
pub const MOST_CLASSES: usize = 1_000;
/// The principal axes on which linear learners work. More are mostly noise in a sample.
pub const AXES: usize = 48;

/// Rows with their classes, and masses that sum to 1.
#[derive(Clone)]
pub struct Labelled {
    pub points: Array2<f64>,
    pub labels: Vec<u32>,
    pub masses: Vec<f64>,
}

/// Rows with masses that sum to 1.
#[derive(Clone)]
pub struct Unlabelled {
    pub points: Array2<f64>,
    pub masses: Vec<f64>,
    /// Each row's class, where the user gave it.
    pub known: Vec<Option<u32>>,
}

/// Each table lies about its own centre, so that an offset costs no digits.
pub struct Samples {
    pub source: Labelled,
    pub target: Unlabelled,
    /// Where each side's rows stand in their table.
    pub rows: [Vec<usize>; 2],
    /// In which the source's sample is drawn from again.
    pub order: Sampler,
    /// What puts a row of the target in these coordinates.
    pub coordinates: Coordinates,
    /// For each column, the target's unit over the source's, which those coordinates undo.
    pub units: Vec<f64>,
    /// The target's centre less the source's.
    pub separation: Array1<f64>,
    /// The columns that vary in both tables, and those of them that are not categories.
    pub varying: Vec<usize>,
    pub measured: Vec<usize>,
    pub axes: Array2<f64>,
    /// The number of classes, with or without rows.
    pub classes: usize,
    /// Whether all rows count as one class, as the classes are too small or too many to model.
    pub is_pooled: bool,
}

impl Samples {
    pub fn draw(
        tables: &Tables,
        scales: &Scales,
        layout: &Layout,
        units: Vec<f64>,
        target_rows: usize,
        settings: &Settings,
    ) -> Self {
        let (Tables { domains, marginals, orders, .. }, present) = (tables, layout.classes.count());
        let is_pooled = layout.rows.len().max(tables.counts[0] as usize) < SEVERAL * present
            || present > MOST_CLASSES;
        let class_of =
            |row: usize| if is_pooled { layout.labels[0] } else { marginals.labels[row] };
        let [a, b] = Side::BOTH.map(|side| layout.masses(side));
        let count = if is_pooled { SAMPLE_ROWS } else { SAMPLE_ROWS.max(HANDFUL * present) };
        let stratum = |row: usize| (a[row] > 0.0).then(|| class_of(row) as usize);
        let (source_rows, source_masses) =
            repeated(orders[0].stratified(stratum, &a, count), tables.counts[0].min(count as f64));
        let given = |row: usize| marginals.target_labels.as_ref()?[row].filter(|_| !is_pooled);
        // Labelled rows are a stratum of their own, so that a few of them are all drawn.
        let stratum = |row: usize| (b[row] > 0.0).then(|| usize::from(given(row).is_some()));
        let (target_rows, target_masses) = repeated(
            orders[1].stratified(stratum, &b, target_rows),
            tables.counts[1].min(target_rows as f64),
        );

        let [from, to] = &scales.coordinates;
        let coordinates = to.shrunk_by(&units);
        let source = Labelled {
            points: from.of(&domains[Side::Source], &source_rows),
            labels: source_rows.iter().map(|&row| class_of(row)).collect(),
            masses: source_masses,
        };
        let target = Unlabelled {
            points: coordinates.of(&domains[Side::Target], &target_rows),
            masses: target_masses,
            known: target_rows.iter().map(|&row| given(row)).collect(),
        };
        let apart =
            |k: usize| ((to.centre[k] - from.centre[k]) * to.gains[k]).clamp(-FARTHEST, FARTHEST);
        let varying: Vec<usize> = (0..domains.width()).filter(|&k| to.gains[k] > 0.0).collect();
        let is_measured = |k: &usize| settings.feature(*k) != Feature::Indicator;
        Self {
            axes: principal_axes(&[&source.points, &target.points], AXES),
            separation: (0..domains.width()).map(apart).collect(),
            measured: varying.iter().copied().filter(is_measured).collect(),
            order: orders[0].of_sample(source_rows.len()),
            rows: [source_rows, target_rows],
            classes: layout.shares.len(),
            source,
            target,
            coordinates,
            units,
            varying,
            is_pooled,
        }
    }

    /// Each class's share of the source.
    pub fn shares(&self) -> Vec<f64> {
        class_totals(&self.source.labels, &self.source.masses, self.classes)
    }

    /// The source's masses if its classes had these shares.
    pub fn source_masses(&self, shares: &[f64]) -> Vec<f64> {
        let (Labelled { labels, masses, .. }, totals) = (&self.source, self.shares());
        let mass =
            |(&class, mass): (&u32, &f64)| mass * shares[class as usize] / totals[class as usize];
        normalised(labels.iter().zip(masses).map(mass).collect())
    }

    /// Each column's standard deviation in either table's own units, under the source's `masses`.
    pub fn spreads(&self, masses: &[f64]) -> [Vec<f64>; 2] {
        let spreads = |points: &Array2<f64>, masses: &[f64], gain: &dyn Fn(usize) -> f64| {
            let rows = || flat(points).chunks(points.ncols()).zip(masses);
            let [mut means, mut variances] = [(); 2].map(|()| vec![0.0; points.ncols()]);
            for (row, mass) in rows() {
                means.iter_mut().zip(row).for_each(|(mean, value)| *mean += mass * value);
            }
            for (row, mass) in rows() {
                for (variance, (value, mean)) in variances.iter_mut().zip(row.iter().zip(&means)) {
                    *variance += mass * (value - mean).powi(2);
                }
            }
            // The source's total variance is 1, so less than this is a constant's rounding.
            let spread = |(k, &variance): (usize, &f64)| {
                if variance > ROUNDING * ROUNDING { variance.sqrt() / gain(k) } else { 0.0 }
            };
            variances.iter().enumerate().map(spread).collect()
        };
        let gains = &self.coordinates.gains;
        [
            spreads(&self.source.points, masses, &|k| gains[k] * self.units[k]),
            spreads(&self.target.points, &self.target.masses, &|k| gains[k]),
        ]
    }

    /// Both samples' rows among those of `tables`, with these masses for the source's.
    pub fn weighted<'a>(&'a self, tables: &'a Domains, masses: &'a [f64]) -> [Weighted<'a>; 2] {
        let masses = [masses, &self.target.masses];
        Side::BOTH.map(|side| Weighted {
            points: &tables[side],
            rows: &self.rows[side as usize],
            masses: masses[side as usize],
        })
    }

    pub fn leading_axes(&self) -> Array2<f64> {
        self.axes.slice(s![.., ..self.axes.ncols().min(LEADING_AXES)]).to_owned()
    }

    /// The source on the leading axes.
    pub fn projected_source(&self) -> Labelled {
        let Labelled { points, labels, masses } = &self.source;
        Labelled {
            points: project(points, &self.leading_axes()),
            labels: labels.clone(),
            masses: masses.clone(),
        }
    }

    /// The target's rows about the source's centre, and in its units.
    pub fn target_in_place(&self) -> Array2<f64> {
        let placed = &self.target.points * &aview1(&self.units) + &self.separation;
        placed.mapv_into(|value| value.clamp(-FARTHEST, FARTHEST))
    }

    /// Leaves out the target's rows that have no mass among `masses`, which are the whole table's.
    pub fn keep_target_rows(&mut self, masses: &[f64]) {
        let kept = with_mass(&pick(masses, &self.rows[1]));
        if !kept.is_empty() {
            self.rows[1] = pick(&self.rows[1], &kept);
            self.target = Unlabelled {
                points: select(&self.target.points, &kept),
                masses: normalised(pick(&self.target.masses, &kept)),
                known: pick(&self.target.known, &kept),
            };
        }
    }
}
