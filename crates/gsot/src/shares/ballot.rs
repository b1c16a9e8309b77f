//! The samples on which class shares are estimated, and the vote among them.

use ndarray::{Array2, aview1};

use super::alignment::Alignment;
use crate::classes::Classes;
use crate::cost::geometry::Summary;
use crate::cost::{Cost, Panels, point, select};
use crate::domains::Domains;
use crate::kernels::product::squared_norm;
use crate::marginals::Layout;
use crate::{
    ClassShares, Error, Fit, Marginals, Monitor, Penalty, Result, Settings, Side, parallel,
};

const SAMPLE_ROWS: usize = 400;
const VOTERS: usize = 1_000;

pub struct Ballot {
    source: Sample,
    target: Sample,
    voters: Sample,
    classes: Classes,
    settings: Settings,
}

/// One side's rows that have mass, ready to be sampled.
struct Population<'a> {
    points: &'a Array2<f64>,
    rows: &'a [usize],
    masses: &'a [f64],
    mean: Vec<f64>,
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
        side: Side,
        standardize: bool,
    ) -> Result<Self> {
        let Summary { mean, deviation } = Summary::of(points, rows, masses, side)?;
        let gains: Vec<f64> =
            deviation.iter().map(|&d| if standardize && d > 0.0 { 1.0 / d } else { 1.0 }).collect();
        let radii = parallel::map(rows.len(), points.len(), |k| {
            let terms = point(points, rows[k]).iter().zip(&mean).zip(&gains);
            squared_norm(
                &terms.map(|((value, mean), gain)| (value - mean) * gain).collect::<Vec<_>>(),
            )
        });
        Ok(Self { points, rows, masses, mean, gains, radii })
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
        let centred = (&points - &aview1(&self.mean)) * aview1(&self.gains);
        Sample { rows, points, centred, masses: members.iter().map(|&k| self.masses[k]).collect() }
    }
}

impl Ballot {
    /// Only the `unknown` columns of the layout vote.
    pub fn new(
        domains: &Domains,
        layout: &Layout,
        settings: &Settings,
        unknown: Vec<usize>,
    ) -> Result<Self> {
        let source = Population::new(
            &domains.0[0],
            &layout.rows,
            &layout.a,
            Side::Source,
            settings.standardize,
        )?;
        let target = Population::new(
            &domains.0[1],
            &layout.columns,
            &layout.b,
            Side::Target,
            settings.standardize,
        )?;
        let size = SAMPLE_ROWS.max(10 * layout.classes.count()).min(5 * SAMPLE_ROWS);
        let of_class = |rows: std::ops::Range<usize>| {
            source.spaced(rows.clone().collect(), (size * rows.len() / layout.rows.len()).max(5))
        };
        let members: Vec<_> = layout.classes.iter().map(of_class).collect();
        Ok(Self {
            source: source.sample(&members.concat()),
            target: target.sample(&target.spaced((0..layout.columns.len()).collect(), size)),
            voters: target.sample(&target.spaced(unknown, VOTERS.max(size))),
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
        })
    }

    pub fn voters(&self) -> usize {
        self.voters.rows.len()
    }

    pub fn aligned_shares(&self, own: &[f64]) -> Vec<f64> {
        // The search holds a matrix over the samples, which grow with the number of classes.
        if self.source.rows.len() > 10 * SAMPLE_ROWS {
            return own.to_vec();
        }
        Alignment::new(&self.source.centred, &self.target.centred, &self.classes).best_shares(own)
    }

    pub fn transport(&self, shares: &[f64], monitor: &dyn Monitor) -> Result<Fit> {
        let marginals = Marginals {
            weights: Some(self.source.masses.clone()),
            target_weights: Some(self.target.masses.clone()),
            ..Marginals::new(
                (0..self.source.rows.len()).map(|row| self.classes.of_row(row) as u32).collect(),
            )
        };
        let settings =
            Settings { class_shares: ClassShares::Given(shares.to_vec()), ..self.settings.clone() };
        let (source, target) = (self.source.points.clone(), self.target.points.clone());
        let fit = crate::fit(source, target, &marginals, &settings, &Quiet(monitor));
        fit.map_err(|error| locate(error, [&self.source, &self.target]))
    }

    /// Each class's share of the voters' nearest transported rows.
    pub fn vote(&self, fit: &Fit, monitor: &dyn Monitor) -> Result<Vec<f64>> {
        let place = |points: &Array2<f64>| {
            fit.geometry.place(
                Side::Target,
                points.view(),
                &(0..points.nrows()).collect::<Vec<_>>(),
            )
        };
        let voters =
            place(&self.voters.points).map_err(|error| locate(error, [&self.voters; 2]))?;
        let Ok(moved) = place(&fit.transported(monitor)?) else {
            // A row was moved to where the metric is undefined, so this round says nothing.
            return Ok(fit.solution().report.class_shares.clone());
        };
        let distances = Cost::between(Panels::pack(&moved, fit.geometry.distance()), voters, 1.0);
        let nearest = distances.map_tiles(monitor, |tile| {
            let closer = |best: (usize, f64), (row, &cost): (usize, &f64)| {
                if cost < best.1 { (row, cost) } else { best }
            };
            let nearest = |(_, costs): (usize, &[f64])| {
                costs.iter().enumerate().fold((0, f64::INFINITY), closer).0
            };
            tile.columns().map(nearest).collect::<Vec<_>>()
        })?;
        let (mut votes, total) =
            (vec![0.0; self.classes.count()], self.voters.masses.iter().sum::<f64>());
        for (&row, mass) in nearest.iter().flatten().zip(&self.voters.masses) {
            votes[self.classes.of_row(row)] += mass / total;
        }
        Ok(votes)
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
