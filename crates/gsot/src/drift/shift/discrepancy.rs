//! The maximum mean discrepancy (Gretton et al. 2012), under the class shares that make it least.

use ndarray::{Array2, Axis, aview1};

use crate::geometry::kernels::exponential::decay;
use crate::geometry::kernels::product::squared_norm;
use crate::geometry::neighbours::Neighbours;
use crate::geometry::points::{flat, select};
use crate::solver::layout::with_mass;
use crate::solver::marginals::class_totals;
use crate::support::selection::{effective_count, order_statistic, pick, thinned};
use crate::support::{Monitor, Result, vectorized};
use crate::table::order::RowOrder;
use crate::table::samples::{Labelled, Unlabelled};

/// The work grows with the square of the rows, and a shift that needs more is too small to matter.
const ROWS: usize = 400;
/// The standard deviations by which the discrepancy must pass zero to count.
const EVIDENCE: f64 = 4.0;
/// The kernel's width over the median squared distance: narrow enough to see the classes.
const WIDTH: f64 = 0.2;

pub struct Discrepancy {
    /// From 0 for equal distributions to 1 for those that do not overlap.
    pub size: f64,
    pub is_clear: bool,
    /// Whether each table's usual row is farther from the other table than any row is from its own.
    pub are_apart: bool,
    /// Whether the tables are the same, row for row in the order of their samples.
    pub are_equal: bool,
    /// The masses of all the source's rows under those shares.
    pub masses: Vec<f64>,
}

impl Discrepancy {
    pub fn between(
        (source, order): (&Labelled, &RowOrder),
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
            ROWS.max(2 * present.len()),
        );
        let (columns, b) =
            RowOrder::as_given(target.masses.len()).stratified(|_| Some(0), &target.masses, ROWS);
        let distances = Distances::new(
            select(&source.points, &rows),
            select(&target.points, &columns),
            monitor,
        )?;
        let (are_apart, are_equal) = (distances.are_apart(), distances.are_equal());
        let [xx, xy, yy] = distances.into_kernels();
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
        let variance = mean_off_diagonal(&xx.mapv(|value| value * value), &a) - source_term.powi(2);
        let chance = (2.0 * variance.max(1e-12)).sqrt()
            * (1.0 / effective_count(&a) + 1.0 / effective_count(&b));
        let mass = |row: usize| {
            source.masses[row] * shares[class_of(row)] / totals[source.labels[row] as usize]
        };
        Ok(Self {
            size: (excess / (source_term + target_term)).clamp(0.0, 1.0),
            is_clear: excess > EVIDENCE * chance,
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
        let between = |left: &Array2<f64>, right: &Array2<f64>| -> Result<Array2<f64>> {
            let values =
                Neighbours::among(right).map(left, monitor, |_, distances| distances.to_vec())?;
            Ok(Array2::from_shape_vec((left.nrows(), right.nrows()), values.concat())
                .expect("a row for each point"))
        };
        // The target may lie far from the origin, where its own distances would lose their digits.
        let centred = &y - &y.row(0);
        Ok(Self([between(&x, &x)?, between(&x, &y)?, between(&centred, &centred)?]))
    }

    fn are_apart(&self) -> bool {
        let nearer = |x: f64, &y: &f64| if y < x { y } else { x };
        let nearest = |distances: &[f64]| distances.iter().fold(f64::INFINITY, nearer);
        let loneliest = |within: &Array2<f64>| {
            let rows = flat(within).chunks(within.ncols()).enumerate();
            rows.map(|(k, own)| nearest(&own[..k]).min(nearest(&own[k + 1..])))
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
        let distances =
            thinned(flat(&self.0[0]), 4 * ROWS).into_iter().filter(|&distance| distance > ROUNDING);
        let inverse = 1.0 / (WIDTH * order_statistic(distances, 0.5)).max(ROUNDING);
        self.0.map(|mut distances| {
            let values = distances.as_slice_mut().expect("standard layout");
            vectorized!(|_simd| for value in values {
                *value = decay(-(*value * inverse).clamp(0.0, 50.0));
            });
            distances
        })
    }
}

/// What is left of a squared distance of zero, where the total variance is 1.
const ROUNDING: f64 = 1e-12;

/// The weighted mean over pairs of different rows; 1 for a single row.
fn mean_off_diagonal(kernel: &Array2<f64>, masses: &[f64]) -> f64 {
    let (all, diagonal) = (kernel.dot(&aview1(masses)).dot(&aview1(masses)), squared_norm(masses));
    if diagonal < 1.0 - 1e-9 { ((all - diagonal) / (1.0 - diagonal)).max(1e-30) } else { 1.0 }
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
    fn new_shares_are_no_shift_and_an_offset_is() {
        assert!(!of(&[100; 3], 0.0).is_clear && !of(&[250, 50, 0], 0.0).is_clear);
        let (near, far) = (of(&[100; 3], 1.0), of(&[100; 3], 1e6));
        assert!(near.is_clear && !near.are_apart && near.size < 0.5);
        assert!(far.is_clear && far.are_apart && far.size > 0.99);
    }
}
