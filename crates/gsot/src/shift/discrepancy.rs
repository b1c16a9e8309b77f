//! The maximum mean discrepancy (Gretton et al. 2012), under the class shares that make it least.

use ndarray::{Array2, Axis, aview1};

use super::kernel::Kernel;
use crate::geometry::kernels::product::squared_norm;
use crate::geometry::neighbours::distances;
use crate::geometry::points::{flat, select};
use crate::solver::layout::with_mass;
use crate::solver::marginals::class_totals;
use crate::support::constants::{NEGLIGIBLE, ROUNDING, SLOW_STEPS, SMALL_SAMPLE, SWEEPS, TINY};
use crate::support::selection::{order_statistic, pick};
use crate::support::{Monitor, Result};
use crate::table::sampler::Sampler;
use crate::table::samples::{Labelled, Unlabelled};

pub struct Discrepancy {
    /// From 0 for equal distributions to 1 for those that do not overlap.
    pub size: f64,
    /// Whether each table's usual row is farther from the other table than any row is from its own.
    pub are_apart: bool,
    /// Whether the tables are the same, row for row in the order of their samples.
    pub are_equal: bool,
    /// The masses of all the source's rows under those shares.
    pub masses: Vec<f64>,
}

impl Discrepancy {
    pub fn between(
        (source, order): (&Labelled, &Sampler),
        target: &Unlabelled,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let classes = source.labels.iter().max().map_or(0, |&last| last as usize + 1);
        let totals = class_totals(&source.labels, &source.masses, classes);
        let present = with_mass(&totals);
        let class_of =
            |row: usize| present.partition_point(|&class| class < source.labels[row] as usize);
        let (rows, masses) = order.stratified(
            |row| Some(class_of(row)),
            &source.masses,
            SMALL_SAMPLE.max(2 * present.len()),
        );
        let (columns, b) = Sampler::as_given(target.masses.len()).stratified(
            |_| Some(0),
            &target.masses,
            SMALL_SAMPLE,
        );
        let pairs = Distances::new(
            select(&source.points, &rows),
            select(&target.points, &columns),
            monitor,
        )?;
        let (are_apart, are_equal) = (pairs.are_apart(), pairs.are_equal());
        let [xx, xy, yy] = pairs.into_kernels();
        let xy = xy.dot(&aview1(&b));

        let labels: Vec<usize> = rows.iter().map(|&row| class_of(row)).collect();
        let within: Vec<f64> = masses
            .iter()
            .zip(&labels)
            .map(|(mass, &class)| mass / totals[present[class]])
            .collect();
        let (mut gram, mut cross) =
            (Array2::zeros((present.len(), present.len())), vec![0.0; present.len()]);
        let mut by_class = Array2::<f64>::zeros((present.len(), labels.len()));
        for (i, similarities) in xx.rows().into_iter().enumerate() {
            cross[labels[i]] += within[i] * xy[i];
            by_class.row_mut(labels[i]).scaled_add(within[i], &similarities);
        }
        for (k, sums) in by_class.columns().into_iter().enumerate() {
            gram.column_mut(labels[k]).scaled_add(within[k], &sums);
        }
        let shares = nearest_mixture(&gram, &cross, pick(&totals, &present));
        let a: Vec<f64> =
            labels.iter().zip(&within).map(|(&class, mass)| shares[class] * mass).collect();

        let (source_term, target_term) = (mean_off_diagonal(&xx, &a), mean_off_diagonal(&yy, &b));
        let excess = source_term + target_term - 2.0 * xy.dot(&aview1(&a));
        let mass = |row: usize| {
            source.masses[row] * shares[class_of(row)] / totals[source.labels[row] as usize]
        };
        Ok(Self {
            size: (excess / (source_term + target_term)).clamp(0.0, 1.0),
            masses: (0..source.masses.len()).map(mass).collect(),
            are_apart,
            are_equal,
        })
    }
}

/// The squared distances within the source, between the tables, and within the target.
struct Distances([Array2<f64>; 3]);

impl Distances {
    fn new(x: Array2<f64>, y: Array2<f64>, monitor: &dyn Monitor) -> Result<Self> {
        // The target may lie far from the origin, where its own distances would lose their digits.
        let centred = &y - &y.row(0);
        Ok(Self([
            distances(&x, &x, monitor)?,
            distances(&x, &y, monitor)?,
            distances(&centred, &centred, monitor)?,
        ]))
    }

    fn are_apart(&self) -> bool {
        let nearer = |x: f64, &y: &f64| if y < x { y } else { x };
        let nearest = |distances: &[f64]| distances.iter().fold(f64::INFINITY, nearer);
        let loneliest = |within: &Array2<f64>| {
            let rows = flat(within).chunks(within.ncols()).enumerate();
            rows.map(|(k, row)| nearest(&row[..k]).min(nearest(&row[k + 1..])))
                .fold(ROUNDING, f64::max)
        };
        let [within_source, across, within_target] = &self.0;
        let from_source = flat(across).chunks(across.ncols()).map(nearest);
        let from_target = || across.fold_axis(Axis(0), f64::INFINITY, |&x, y| nearer(x, y));
        order_statistic(from_source, 0.5) > loneliest(within_target)
            && order_statistic(from_target(), 0.5) > loneliest(within_source)
    }

    fn are_equal(&self) -> bool {
        self.0[1].is_square() && self.0[1].diag().iter().all(|&distance| distance < ROUNDING)
    }

    fn into_kernels(self) -> [Array2<f64>; 3] {
        let kernel = Kernel::for_populations(&self.0[0]);
        self.0.map(|distances| kernel.of(distances))
    }
}

/// The weighted mean over pairs of different rows; 1 for a single row.
fn mean_off_diagonal(kernel: &Array2<f64>, masses: &[f64]) -> f64 {
    let (all, diagonal) = (kernel.dot(&aview1(masses)).dot(&aview1(masses)), squared_norm(masses));
    if diagonal < 1.0 - NEGLIGIBLE { ((all - diagonal) / (1.0 - diagonal)).max(TINY) } else { 1.0 }
}

/// The shares that minimise `πᵀ gram π − 2 cross·π`, by exchanges between two classes at a time.
fn nearest_mixture(gram: &Array2<f64>, cross: &[f64], mut shares: Vec<f64>) -> Vec<f64> {
    let mut slopes = gram.dot(&aview1(&shares)) - aview1(cross);
    for _ in 0..SLOW_STEPS * shares.len().max(SWEEPS) {
        let steeper = |x: &usize, y: &usize| slopes[*x].total_cmp(&slopes[*y]);
        let to = (0..shares.len()).min_by(steeper).unwrap_or(0);
        let from = (0..shares.len()).filter(|&k| shares[k] > 0.0).max_by(steeper).unwrap_or(0);
        let curvature = gram[[to, to]] + gram[[from, from]] - 2.0 * gram[[to, from]];
        let step = ((slopes[from] - slopes[to]) / curvature.max(TINY)).min(shares[from]);
        (shares[from], shares[to]) = (shares[from] - step, shares[to] + step);
        // Less would be lost in the shares' rounding.
        if step < f64::EPSILON && shares[from] > 0.0 {
            break;
        }
        slopes.scaled_add(step, &(&gram.row(to) - &gram.row(from)));
    }
    shares
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::testing::Case;

    fn of(counts: &[usize], offset: f64) -> Discrepancy {
        let Case { samples, .. } = Case::new(counts, |value| value + offset);
        let target = Unlabelled { points: samples.target_in_place(), ..samples.target.clone() };
        Discrepancy::between((&samples.source, &samples.order), &target, &()).unwrap()
    }

    #[test]
    fn new_shares_are_no_discrepancy_and_an_offset_is() {
        assert!(of(&[100; 3], 0.0).size < 0.01 && of(&[250, 50, 0], 0.0).size < 0.01);
        let (near, far) = (of(&[100; 3], 1.0), of(&[100; 3], 1e6));
        assert!(!near.are_apart && (0.05..0.5).contains(&near.size));
        assert!(far.are_apart && far.size > 0.99);
    }
}
