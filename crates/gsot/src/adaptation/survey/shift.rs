//! How much two tables differ, beyond their class shares.

use ndarray::{Array2, aview1};

use super::drift::Unlabelled;
use super::source::Labelled;
use crate::adaptation::columns::distribution::Distribution;
use crate::adaptation::columns::scales::Scales;
use crate::adaptation::columns::values::Weighted;
use crate::adaptation::preparation::sample::stratified;
use crate::geometry::kernels::product::squared_norm;
use crate::geometry::neighbours::Neighbours;
use crate::geometry::points::{point, select};
use crate::geometry::tags::squared_distance;
use crate::solver::layout::with_mass;
use crate::solver::marginals::class_totals;
use crate::support::selection::{effective_count, order_statistic, pick, scrambled};
use crate::support::{Monitor, Result, parallel};

const ROWS: usize = 600;
/// The standard deviations by which the discrepancy must pass zero to count.
const EVIDENCE: f64 = 4.0;

/// The maximum mean discrepancy (Gretton et al. 2012), under the shares that make it least.
pub struct Discrepancy {
    /// From 0 for equal distributions to 1 for those that do not overlap.
    pub size: f64,
    /// In standard deviations of what chance would give.
    surprise: f64,
    /// The masses of all the source's rows under those shares.
    pub masses: Vec<f64>,
}

impl Discrepancy {
    pub fn between(source: &Labelled, target: &Unlabelled, monitor: &dyn Monitor) -> Result<Self> {
        let classes = source.labels.iter().max().map_or(0, |&last| last as usize + 1);
        let totals = class_totals(&source.labels, &source.masses, classes);
        let present = with_mass(&totals);
        let class_of =
            |row: usize| present.partition_point(|&class| class < source.labels[row] as usize);
        let (rows, within) = stratified(
            &with_mass(&source.masses),
            class_of,
            &source.masses,
            ROWS.max(2 * present.len()),
        );
        let within: Vec<f64> = rows
            .iter()
            .zip(within)
            .map(|(&row, mass)| mass / totals[source.labels[row] as usize])
            .collect();
        let (columns, b) = stratified(&with_mass(&target.masses), |_| 0, &target.masses, ROWS);
        let (x, y) = (select(&source.points, &rows), select(&target.points, &columns));

        let pairs = (0..4 * x.nrows()).map(|k| {
            squared_distance(
                point(&x, k / 4),
                point(&x, (scrambled(k) * x.nrows() as f64) as usize),
            )
        });
        // Narrow enough to see the classes, and not only the whole cloud.
        let width = 0.2 * order_statistic(pairs.filter(|&own| own > 0.0), 0.5).max(1e-100);
        let kernel = |left: &Array2<f64>, right: &Array2<f64>| -> Result<Array2<f64>> {
            let row = |_, distances: &[f64]| {
                distances
                    .iter()
                    .map(|own| (-(own / width).clamp(0.0, 50.0)).exp())
                    .collect::<Vec<_>>()
            };
            let values = Neighbours::among(right).map(left, monitor, row)?.concat();
            Ok(Array2::from_shape_vec((left.nrows(), right.nrows()), values)
                .expect("a row for each point"))
        };
        let (xx, xy, yy) = (kernel(&x, &x)?, kernel(&x, &y)?.dot(&aview1(&b)), kernel(&y, &y)?);
        let (mut gram, mut cross) =
            (Array2::zeros((present.len(), present.len())), vec![0.0; present.len()]);
        let own: Vec<usize> = rows.iter().map(|&row| class_of(row)).collect();
        for (i, similarities) in xx.rows().into_iter().enumerate() {
            cross[own[i]] += within[i] * xy[i];
            let mut sums = gram.row_mut(own[i]);
            similarities
                .iter()
                .enumerate()
                .for_each(|(k, value)| sums[own[k]] += within[i] * within[k] * value);
        }
        let shares = nearest_mixture(&gram, &cross, pick(&totals, &present));
        let a: Vec<f64> =
            own.iter().zip(&within).map(|(&class, mass)| shares[class] * mass).collect();

        let (source_term, target_term) = (mean_off_diagonal(&xx, &a), mean_off_diagonal(&yy, &b));
        let excess = source_term + target_term - 2.0 * xy.dot(&aview1(&a));
        let variance = mean_off_diagonal(&xx.mapv(|value| value * value), &a) - source_term.powi(2);
        let chance = (2.0 * variance.max(1e-12)).sqrt()
            * (1.0 / effective_count(&a) + 1.0 / effective_count(&b));
        let mass = |row: usize| {
            if source.masses[row] > 0.0 {
                source.masses[row] * shares[class_of(row)] / totals[source.labels[row] as usize]
            } else {
                0.0
            }
        };
        Ok(Self {
            size: (excess / (source_term + target_term)).clamp(0.0, 1.0),
            surprise: excess / chance,
            masses: (0..source.masses.len()).map(mass).collect(),
        })
    }

    pub fn is_clear(&self) -> bool {
        self.surprise > EVIDENCE
    }
}

/// The weighted mean over pairs of different rows; 1 for a single row.
fn mean_off_diagonal(kernel: &Array2<f64>, masses: &[f64]) -> f64 {
    let (all, own) = (kernel.dot(&aview1(masses)).dot(&aview1(masses)), squared_norm(masses));
    if own < 1.0 - 1e-9 { ((all - own) / (1.0 - own)).max(1e-30) } else { 1.0 }
}

/// The shares that minimise `πᵀ gram π − 2 cross·π`, by exchanges between two classes at a time.
fn nearest_mixture(gram: &Array2<f64>, cross: &[f64], mut shares: Vec<f64>) -> Vec<f64> {
    let mut slopes = gram.dot(&aview1(&shares)) - aview1(cross);
    for _ in 0..200 + 5 * shares.len() {
        let steeper = |x: &usize, y: &usize| slopes[*x].total_cmp(&slopes[*y]);
        let to = (0..shares.len()).min_by(steeper).unwrap_or(0);
        let from = (0..shares.len()).filter(|&k| shares[k] > 0.0).max_by(steeper).unwrap_or(0);
        let curvature = gram[[to, to]] + gram[[from, from]] - 2.0 * gram[[to, from]];
        let step = ((slopes[from] - slopes[to]) / curvature.max(1e-100)).min(shares[from]);
        (shares[from], shares[to]) = (shares[from] - step, shares[to] + step);
        slopes.scaled_add(step, &(&gram.row(to) - &gram.row(from)));
    }
    shares
}

/// How one feature differs between the tables.
pub struct FeatureShift {
    /// The mean distance between matching quantiles, in pooled standard deviations.
    pub size: f64,
    /// Whether a Kolmogorov–Smirnov test rejects equality, at one in a thousand over all features.
    pub is_clear: bool,
}

pub fn feature_shifts([source, target]: [Weighted; 2], scales: &Scales) -> Vec<FeatureShift> {
    const KNOTS: usize = 64;
    let width = source.points.ncols();
    let inverse_count: f64 =
        [source, target].iter().map(|own| 1.0 / effective_count(own.masses)).sum();
    let bar = (0.5 * (2_000.0 * width as f64).ln() * inverse_count).sqrt();
    let shift = |k: usize| {
        let of = |own: Weighted| Distribution::of(own.points, k, own.rows, own.masses);
        let (from, to) = (of(source)?, of(target)?);
        let spread = scales.spreads[0][k].hypot(scales.spreads[1][k]) / 2f64.sqrt();
        // Tables that were rounded differently have not shifted.
        let slack = 0.02 * spread
            + 1e-6 * from.values[from.values.len() / 2].abs() * f64::from(spread == 0.0);
        let [before, after] = [&from, &to].map(|own| own.quantiles(KNOTS, false));
        let distance =
            (1..=KNOTS).map(|knot| (after[knot] - before[knot]).abs()).sum::<f64>() / KNOTS as f64;
        let is_clear = from.lead_over(&to, slack).max(to.lead_over(&from, slack)) > bar;
        Some(FeatureShift { size: if spread > 0.0 { distance / spread } else { 0.0 }, is_clear })
    };
    parallel::map(width, 16 * width * source.rows.len(), |k| {
        shift(k).unwrap_or(FeatureShift { size: 0.0, is_clear: false })
    })
}
