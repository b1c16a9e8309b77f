//! The samples on which class shares are estimated, and the trial solves on them.

use ndarray::{Array2, aview1};

use super::alignment::Alignment;
use crate::adaptation::settings::Settings;
use crate::adaptation::transport::{Transport, summarise_both};
use crate::geometry::cost::Cost;
use crate::geometry::domains::Domains;
use crate::geometry::kernels::product::squared_norm;
use crate::geometry::panels::Panels;
use crate::geometry::points::{point, select};
use crate::geometry::summary::Summary;
use crate::solver::classes::Classes;
use crate::solver::layout::Layout;
use crate::solver::marginals::Marginals;
use crate::solver::settings::Penalty;
use crate::support::parallel;
use crate::support::{Error, Monitor, Result, Side};

const SAMPLE_ROWS: usize = 400;
const QUERIES: usize = 1_000;

pub struct Samples {
    source: Sample,
    target: Sample,
    queries: Sample,
    classes: Classes,
    settings: Settings,
}

/// One side's rows that have mass, ready to be sampled.
struct Population<'a> {
    points: &'a Array2<f64>,
    rows: &'a [usize],
    masses: &'a [f64],
    mean: &'a [f64],
    gains: Vec<f64>,
    /// Sampling in order of the distance from the mean gives the same rows whatever their
    /// order, offset or scale.
    radii: Vec<f64>,
}

struct Sample {
    /// The caller's positions.
    rows: Vec<usize>,
    points: Array2<f64>,
    /// Centred, and standardised if the cost is.
    centred: Array2<f64>,
    masses: Vec<f64>,
}

impl<'a> Population<'a> {
    fn new(
        points: &'a Array2<f64>,
        rows: &'a [usize],
        masses: &'a [f64],
        Summary { mean, deviation }: &'a Summary,
        standardize: bool,
    ) -> Self {
        let gains: Vec<f64> =
            deviation.iter().map(|&d| if standardize && d > 0.0 { 1.0 / d } else { 1.0 }).collect();
        let radii = parallel::map(rows.len(), points.len(), |k| {
            let terms = point(points, rows[k]).iter().zip(mean).zip(&gains);
            squared_norm(
                &terms.map(|((value, mean), gain)| (value - mean) * gain).collect::<Vec<_>>(),
            )
        });
        Self { points, rows, masses, mean, gains, radii }
    }

    /// At most `count` of the members, evenly spaced in order of their radii.
    fn spaced(&self, mut members: Vec<usize>, count: usize) -> Vec<usize> {
        members.sort_by(|&x, &y| self.radii[x].total_cmp(&self.radii[y]));
        let count = count.min(members.len());
        (0..count).map(|k| members[(2 * k + 1) * members.len() / (2 * count)]).collect()
    }

    fn sample(&self, members: &[usize]) -> Sample {
        let rows: Vec<usize> = members.iter().map(|&k| self.rows[k]).collect();
        let points = select(self.points, &rows);
        let centred = (&points - &aview1(self.mean)) * aview1(&self.gains);
        Sample { rows, points, centred, masses: members.iter().map(|&k| self.masses[k]).collect() }
    }
}

impl Samples {
    /// Only the `unknown` columns of the layout are classified.
    pub fn new(
        domains: &Domains,
        layout: &Layout,
        summaries: &[Summary; 2],
        settings: &Settings,
        unknown: Vec<usize>,
    ) -> Self {
        let [source, target] = [Side::Source, Side::Target].map(|side| {
            let (rows, masses) = (layout.kept(side), layout.masses(side));
            let summary = &summaries[side as usize];
            Population::new(&domains[side], rows, masses, summary, settings.standardize)
        });
        let size = SAMPLE_ROWS.max(10 * layout.classes.count()).min(5 * SAMPLE_ROWS);
        let of_class = |rows: std::ops::Range<usize>| {
            source.spaced(rows.clone().collect(), (size * rows.len() / layout.rows.len()).max(5))
        };
        let members: Vec<_> = layout.classes.iter().map(of_class).collect();
        Self {
            source: source.sample(&members.concat()),
            target: target.sample(&target.spaced((0..layout.columns.len()).collect(), size)),
            queries: target.sample(&target.spaced(unknown, QUERIES.max(size))),
            classes: Classes::from_sizes(members.iter().map(Vec::len)),
            settings: Settings {
                penalty: Penalty::Relative { smoothness: 10.0, group_sparsity: 3.0 },
                metric: settings.metric,
                standardize: settings.standardize,
                tol: 0.01,
                max_iter: Some(100),
                memory_limit: settings.memory_limit,
                ..Settings::default()
            },
        }
    }

    pub fn queries(&self) -> usize {
        self.queries.rows.len()
    }

    pub fn aligned_shares(&self, own: &[f64]) -> Vec<f64> {
        // The search holds a matrix over the samples, which grow with the number of classes.
        if self.source.rows.len() > 10 * SAMPLE_ROWS {
            return own.to_vec();
        }
        Alignment::new(&self.source.centred, &self.target.centred, &self.classes).best_shares(own)
    }

    pub fn transport(&self, shares: &[f64], monitor: &dyn Monitor) -> Result<Transport> {
        let marginals = Marginals {
            weights: Some(self.source.masses.clone()),
            target_weights: Some(self.target.masses.clone()),
            ..Marginals::new(
                (0..self.source.rows.len()).map(|row| self.classes.of_row(row) as u32).collect(),
            )
        };
        let solve = || {
            let domains = Domains::new(self.source.points.clone(), self.target.points.clone())?;
            let layout = Layout::new(&marginals, domains.shape(), Some(shares))?;
            let summaries = summarise_both(&domains, &layout)?;
            Transport::solve(domains, layout, &summaries, &self.settings, &Quiet(monitor))
        };
        solve().map_err(|error| locate(error, [&self.source, &self.target]))
    }

    /// Each class's share of the queries' nearest transported rows.
    pub fn classify(&self, transport: &Transport, monitor: &dyn Monitor) -> Result<Vec<f64>> {
        let place = |points: &Array2<f64>| {
            transport.placement.place(
                Side::Target,
                points.view(),
                &(0..points.nrows()).collect::<Vec<_>>(),
            )
        };
        let queries =
            place(&self.queries.points).map_err(|error| locate(error, [&self.queries; 2]))?;
        let Ok(moved) = place(&transport.moved(monitor)?) else {
            // A row was moved to where the metric is undefined, so this round says nothing.
            return Ok(transport.solution.report.class_shares.clone());
        };
        let distances =
            Cost::between(Panels::pack(&moved, transport.placement.distance()), queries, 1.0);
        let nearest = distances.map_tiles(monitor, |tile| {
            let closer = |best: (usize, f64), (row, &cost): (usize, &f64)| {
                if cost < best.1 { (row, cost) } else { best }
            };
            let nearest = |(_, costs): (usize, &[f64])| {
                costs.iter().enumerate().fold((0, f64::INFINITY), closer).0
            };
            tile.columns().map(nearest).collect::<Vec<_>>()
        })?;
        let (mut counts, total) =
            (vec![0.0; self.classes.count()], self.queries.masses.iter().sum::<f64>());
        for (&row, mass) in nearest.iter().flatten().zip(&self.queries.masses) {
            counts[self.classes.of_row(row)] += mass / total;
        }
        Ok(counts)
    }
}

/// Passes on an interruption, but not the progress of a solve that is not the user's.
struct Quiet<'a>(&'a dyn Monitor);

impl Monitor for Quiet<'_> {
    fn interrupted(&self) -> bool {
        self.0.interrupted()
    }
}

/// Restates an error about a row of a sample in the caller's rows.
fn locate(error: Error, samples: [&Sample; 2]) -> Error {
    match error {
        Error::Row { side, row, fault } => {
            Error::Row { side, row: samples[side as usize].rows[row], fault }
        }
        error => error,
    }
}
