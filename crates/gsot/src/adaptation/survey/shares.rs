//! The classes' shares of the target, and their means there.

use ndarray::{Array1, Array2, Axis, aview1};

use super::drift::Unlabelled;
use super::findings::{Findings, pins};
use super::recogniser::Recogniser;
use crate::geometry::points::select;
use crate::solver::layout::Layout;
use crate::support::selection::{effective_count, normalised, pick};
use crate::support::{Monitor, Result, parallel, proceed};

/// With more classes, each target row's probabilities are not kept.
const MOST_TAGGED_CLASSES: usize = 32;
/// The least share of new rows that counts as a population.
const LEAST_POPULATION: f64 = 0.02;
/// The standard deviations by which shares must differ from the source's to be called different.
const EVIDENCE: f64 = 3.0;

/// Every target row that has mass, read by the recogniser.
pub struct Census {
    /// The layout's columns that belong to a new population.
    pub novel: Vec<usize>,
    /// The columns' masses without those, summing to 1.
    pub masses: Vec<f64>,
    pub shares: Vec<f64>,
    /// Each class's mean, with wild values pulled in, times its share.
    pub sums: Array2<f64>,
    /// A row for each of the caller's target rows.
    pub probabilities: Option<Array2<f64>>,
}

impl Census {
    pub fn new(
        findings: &Findings,
        target: &Array2<f64>,
        layout: &Layout,
        seeks_novel: bool,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let (recogniser, classes, width) =
            (&findings.recogniser, layout.shares.len(), target.ncols());
        let columns: Vec<usize> = (0..layout.columns.len()).collect();
        let mut batches: Vec<_> = columns
            .chunks(Recogniser::BATCH)
            .map(|own| (own, Array2::zeros((0, 0)), Vec::new()))
            .collect();
        let work = columns.len() * width.max(classes);
        parallel::try_each(&mut batches, work, |_, (own, projected, radii)| {
            *projected = recogniser.project(target, &pick(&layout.columns, own));
            *radii = recogniser.drifted.classify(projected, &[]).radii();
            proceed(monitor)
        })?;
        let radii = batches.iter().flat_map(|batch| &batch.2).enumerate();
        let mut novel: Vec<usize> = radii
            .filter(|&(j, &radius)| radius > recogniser.limits[0] && layout.pinned[j].is_none())
            .map(|(j, _)| j)
            .collect();
        let share: f64 = novel.iter().map(|&j| layout.b[j]).sum();
        if !seeks_novel
            || novel.len() < 3
            || !(LEAST_POPULATION + 2.0 * findings.false_alarms..0.9).contains(&share)
        {
            novel.clear();
        }
        let mut masses = layout.b.clone();
        novel.iter().for_each(|&j| masses[j] = 0.0);
        let masses = normalised(masses);

        let is_tagged = (2..=MOST_TAGGED_CLASSES).contains(&classes) && !findings.is_pooled;
        let totals = parallel::accumulate(
            &mut batches,
            classes * (width + 1),
            work * classes,
            |_, (own, rows, _), totals| {
                let pins = if findings.is_pooled { Vec::new() } else { pins(layout, own) };
                let probabilities = recogniser.class_probabilities(rows, &pins, classes);
                let weighted = &probabilities.t() * &aview1(&pick(&masses, own));
                let mut points = select(target, &pick(&layout.columns, own));
                recogniser.view.fences.clip_all(&mut points);
                let (shares, sums) = (weighted.sum_axis(Axis(1)), weighted.dot(&points));
                totals
                    .iter_mut()
                    .zip(shares.iter().chain(&sums))
                    .for_each(|(total, own)| *total += own);
                *rows = if is_tagged { probabilities } else { Array2::zeros((0, 0)) };
            },
        );
        proceed(monitor)?;
        let probabilities = is_tagged.then(|| {
            let mut all = Array2::zeros((target.nrows(), classes));
            let rows = batches.iter().flat_map(|batch| batch.1.rows());
            layout.columns.iter().zip(rows).for_each(|(&j, own)| all.row_mut(j).assign(&own));
            all
        });
        let sums = Array2::from_shape_vec((classes, width), totals[classes..].to_vec())
            .expect("sized above");
        Ok(Self { novel, masses, shares: totals[..classes].to_vec(), sums, probabilities })
    }

    /// The shares, with none for a class of which not even half a row is expected.
    pub fn rounded_shares(&self, layout: &Layout) -> Vec<f64> {
        let least =
            0.5 * self.masses.iter().copied().filter(|&mass| mass > 0.0).fold(1.0, f64::min);
        let largest = self.shares.iter().copied().fold(0.0, f64::max);
        // A class that is rare in the source too may just not have been drawn.
        let is_absent = |share: f64, own: f64| share < least.min(0.1 * own).min(largest);
        normalised(
            self.shares
                .iter()
                .zip(&layout.shares)
                .map(|(&share, &own)| if is_absent(share, own) { 0.0 } else { share })
                .collect(),
        )
    }
}

/// The shares of a target that has not drifted, if they differ clearly from the source's.
///
/// The model's mistakes on the source are undone, so it need not be a good one.
pub fn shares_in_place(findings: &Findings, target: &Unlabelled, own: &[f64]) -> Option<Vec<f64>> {
    let (Findings { model, source, .. }, classes) = (findings, own.len());
    let mut confusion = Array2::zeros((classes, classes));
    let probabilities = model.mixture.class_probabilities(&model.membership, classes);
    for ((&class, mass), row) in source.labels.iter().zip(&source.masses).zip(probabilities.rows())
    {
        confusion.row_mut(class as usize).scaled_add(mass / own[class as usize], &row);
    }
    let membership = model.mixture.classify(&target.points, &[]);
    let seen = aview1(&target.masses).dot(&model.mixture.class_probabilities(&membership, classes));
    let mut shares = Array1::from(own.to_vec());
    if !differ_clearly(
        &seen.to_vec(),
        &shares.dot(&confusion).to_vec(),
        effective_count(&target.masses),
    ) {
        return None;
    }
    for _ in 0..(20_000_000 / confusion.len()).min(1_000) {
        shares = &shares * confusion.dot(&(&seen / (shares.dot(&confusion) + 1e-100)));
    }
    Some(normalised(shares.iter().zip(own).map(|(share, own)| share.max(1e-3 * own)).collect()))
}

/// Whether Pearson's χ² is well above what drawing so many rows would give.
pub fn differ_clearly(shares: &[f64], expected: &[f64], rows: f64) -> bool {
    let pairs = || shares.iter().zip(expected).filter(|(_, expected)| **expected > 0.0);
    let statistic: f64 =
        pairs().map(|(share, expected)| rows * (share - expected).powi(2) / expected).sum();
    let freedom = pairs().count().saturating_sub(1).max(1) as f64;
    statistic > freedom + EVIDENCE * (2.0 * freedom).sqrt()
}
