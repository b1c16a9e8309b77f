//! Estimating each class's share of the target.
//!
//! A sample of the source is transported onto a sample of the target, and target rows vote for
//! the class of their nearest transported row. The votes become the next round's shares. The
//! constants were chosen on the accuracy benchmark.

use ndarray::{Array2, Axis};

use crate::cost::geometry::Summary;
use crate::cost::{Cost, Panels, point};
use crate::domains::Domains;
use crate::marginals::Layout;
use crate::{ClassShares, Error, Marginals, Monitor, Penalty, Result, Settings, Side, parallel};

const ROUNDS: usize = 4;
const SAMPLE_ROWS: usize = 400;
const VOTERS: usize = 1_000;
/// The weight of the source's own shares in the estimate, so that no class vanishes.
const PRIOR: f64 = 0.02;

/// The shares that the settings ask for, or `None` for the source's own.
pub fn choose(domains: &Domains, marginals: &Marginals, settings: &Settings, monitor: &dyn Monitor) -> Result<Option<Vec<f64>>> {
    let Marginals { weights, target_weights, target_labels, .. } = marginals;
    let (classes, n) = (marginals.class_count(), domains.0[1].nrows());
    let is_plain = weights.is_none() && target_weights.is_none() && target_labels.is_none();
    let can_tell = (2..=100).contains(&classes) && n >= (10 * classes).max(100);
    match &settings.class_shares {
        ClassShares::Given(shares) => Ok(Some(shares.clone())),
        ClassShares::Estimate => estimate(domains, marginals, settings, false, monitor),
        ClassShares::Auto if is_plain && can_tell => estimate(domains, marginals, settings, true, monitor),
        ClassShares::Auto | ClassShares::Source => Ok(None),
    }
}

fn estimate(domains: &Domains, marginals: &Marginals, settings: &Settings, needs_evidence: bool, monitor: &dyn Monitor) -> Result<Option<Vec<f64>>> {
    let unlabelled = Marginals { target_labels: None, ..marginals.clone() };
    let layout = Layout::new(&unlabelled, domains.0.each_ref().map(Array2::nrows), None)?;
    let own = &layout.shares;

    // Labelled target rows count for their class exactly, which keeps the masses feasible.
    let (mut known, mut unknown) = (vec![0.0; own.len()], Vec::new());
    for (column, &row) in layout.columns.iter().enumerate() {
        let label = marginals.target_labels.as_ref().and_then(|labels| *labels.get(row)?);
        match label.and_then(|class| known.get_mut(class as usize)) {
            Some(mass) => *mass += layout.b[column],
            None => unknown.push(column),
        }
    }
    let unknown_mass: f64 = unknown.iter().map(|&column| layout.b[column]).sum();
    if unknown.is_empty() {
        return Ok(Some(known));
    }

    let ballot = Ballot::new(domains, &layout, settings, unknown)?;
    let mut shares = own.clone();
    for round in 1..=ROUNDS {
        let votes = ballot.vote(&shares, monitor)?;
        let next = (0..own.len()).map(|l| known[l] + unknown_mass * (votes[l] + PRIOR * own[l]) / (1.0 + PRIOR));
        let previous = std::mem::replace(&mut shares, next.collect());
        if round < ROUNDS && ballot.surprise(&shares, &previous) <= -0.5 {
            break;
        }
    }
    Ok((!needs_evidence || ballot.surprise(&shares, own) > 3.0).then_some(shares))
}

/// The samples that are transported, and the rows that vote.
struct Ballot {
    /// The caller's positions of each side's sample.
    rows: [Vec<usize>; 2],
    points: [Array2<f64>; 2],
    marginals: Marginals,
    settings: Settings,
    /// The caller's position of each voter, its point, and its weight.
    voters: (Vec<usize>, Array2<f64>, Vec<f64>),
}

impl Ballot {
    fn new(domains: &Domains, layout: &Layout, settings: &Settings, unknown: Vec<usize>) -> Result<Self> {
        let [source, target] = &domains.0;
        let radii = [
            radii(source, &layout.rows, &layout.a, Side::Source, settings.standardize)?,
            radii(target, &layout.columns, &layout.b, Side::Target, settings.standardize)?,
        ];
        let size = SAMPLE_ROWS.max(10 * layout.classes.count());
        let (mut rows, mut labels) = (Vec::new(), Vec::new());
        for (class, label) in layout.classes.iter().zip(&layout.labels) {
            let count = (size * class.len() / layout.rows.len()).max(5);
            rows.extend(spaced(class.collect(), &radii[0], count));
            labels.resize(rows.len(), *label);
        }
        let columns = spaced((0..layout.columns.len()).collect(), &radii[1], size);
        let voters = spaced(unknown, &radii[1], VOTERS.max(size));

        let masses = |all: &[f64], chosen: &[usize]| chosen.iter().map(|&k| all[k]).collect::<Vec<_>>();
        let callers = |side, chosen: &[usize]| chosen.iter().map(|&k| layout.kept(side)[k]).collect::<Vec<_>>();
        let marginals = Marginals {
            weights: Some(masses(&layout.a, &rows)),
            target_weights: Some(masses(&layout.b, &columns)),
            ..Marginals::new(labels)
        };
        let rows = [callers(Side::Source, &rows), callers(Side::Target, &columns)];
        let voter_rows = callers(Side::Target, &voters);
        let voter_points = target.select(Axis(0), &voter_rows);
        Ok(Self {
            points: [source.select(Axis(0), &rows[0]), target.select(Axis(0), &rows[1])],
            rows,
            marginals,
            settings: Settings {
                penalty: Penalty::Relative { smoothness: 10.0, group_sparsity: 3.0 },
                metric: settings.metric,
                standardize: settings.standardize,
                tol: 0.01,
                max_iter: Some(100),
                memory_limit: settings.memory_limit,
                ..Settings::default()
            },
            voters: (voter_rows, voter_points, masses(&layout.b, &voters)),
        })
    }

    /// Each class's share of the votes, after a transport with the given shares.
    fn vote(&self, shares: &[f64], monitor: &dyn Monitor) -> Result<Vec<f64>> {
        let (labels, (voter_rows, voters, weights)) = (&self.marginals.labels, &self.voters);
        // The sample numbers its classes afresh, as some of the caller's may have no mass.
        let mut classes = labels.clone();
        classes.dedup();
        let renumbered = labels.iter().map(|label| classes.partition_point(|class| class < label) as u32);
        let marginals = Marginals { labels: renumbered.collect(), ..self.marginals.clone() };
        let given = classes.iter().map(|&class| shares[class as usize]).collect();
        let settings = Settings { class_shares: ClassShares::Given(given), ..self.settings.clone() };
        let [source, target] = self.points.clone();
        let quiet = Quiet(monitor);
        let fit = crate::fit(source, target, &marginals, &settings, &quiet).map_err(|error| locate(error, &self.rows[0], &self.rows[1]))?;

        let place = |points: &Array2<f64>| fit.geometry.place(Side::Target, points.view(), &(0..points.nrows()).collect::<Vec<_>>());
        let voters = place(voters).map_err(|error| locate(error, &[], voter_rows))?;
        let Ok(moved) = place(&fit.transported(monitor)?) else {
            // A row was moved to where the metric is undefined, so this round says nothing.
            return Ok(shares.to_vec());
        };
        let distances = Cost::between(Panels::pack(&moved, fit.geometry.distance()), voters, 1.0);
        let nearest = distances.map_tiles(monitor, |tile| {
            let closer = |best: (usize, f64), (row, &cost): (usize, &f64)| if cost < best.1 { (row, cost) } else { best };
            let nearest = |(_, costs): (usize, &[f64])| costs.iter().enumerate().fold((0, f64::INFINITY), closer).0;
            tile.columns().map(nearest).collect::<Vec<_>>()
        })?;
        let (mut votes, total) = (vec![0.0; shares.len()], weights.iter().sum::<f64>());
        for (&row, weight) in nearest.iter().flatten().zip(weights) {
            votes[labels[row] as usize] += weight / total;
        }
        Ok(votes)
    }

    /// By how many standard deviations Pearson's χ² between the shares exceeds what sampling gives.
    fn surprise(&self, shares: &[f64], expected: &[f64]) -> f64 {
        let terms = || shares.iter().zip(expected).filter(|(_, expected)| **expected > 0.0);
        let statistic: f64 = terms().map(|(share, expected)| (share - expected).powi(2) / expected).sum();
        let freedom = (terms().count() - 1).max(1) as f64;
        (self.voters.0.len() as f64 * statistic - freedom) / (2.0 * freedom).sqrt()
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
fn locate(error: Error, source_rows: &[usize], target_rows: &[usize]) -> Error {
    match error {
        Error::Row { side, row, fault } => Error::Row { side, row: [source_rows, target_rows][side as usize][row], fault },
        error => error,
    }
}

/// Each row's squared distance from its domain's mean. Sampling in this order gives the same
/// rows whatever their order, offset or scale.
fn radii(points: &Array2<f64>, rows: &[usize], masses: &[f64], side: Side, standardize: bool) -> Result<Vec<f64>> {
    let Summary { mean, deviation } = Summary::of(points, rows, masses, side)?;
    let gains: Vec<f64> = deviation.iter().map(|&d| if standardize && d > 0.0 { 1.0 / d } else { 1.0 }).collect();
    Ok(parallel::map(rows.len(), points.len(), |k| {
        let terms = point(points, rows[k]).iter().zip(&mean).zip(&gains);
        terms.map(|((value, mean), gain)| ((value - mean) * gain).powi(2)).sum()
    }))
}

/// At most `count` of the members, evenly spaced in the order of their keys.
fn spaced(mut members: Vec<usize>, keys: &[f64], count: usize) -> Vec<usize> {
    members.sort_by(|&x, &y| keys[x].total_cmp(&keys[y]));
    let count = count.min(members.len());
    (0..count).map(|k| members[(2 * k + 1) * members.len() / (2 * count)]).collect()
}
