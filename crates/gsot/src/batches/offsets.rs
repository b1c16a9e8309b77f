//! Each batch's offset at each prototype: one for the whole batch, and a shrunken one of its own.
//!
//! Both are also shrunk by how far they exceed chance, so that noise alone is not corrected.

use std::collections::HashMap;

use ndarray::{Array1, Array2, Array3, ArrayViewMut1, Axis, s};

use super::centres::Centres;
use super::design::Design;
use super::shares::Shares;
use crate::support::linear::inverse;
use crate::support::parallel;

/// A batch's own offset at a prototype is held back by one row and this share of the rows expected there.
const RIDGE: f64 = 0.03;
/// Batches that share no population with the others stay where they are.
const ANCHOR: f64 = 1e-6;
/// Effects that depend on each other are fitted in turn, this often.
const SWEEPS: usize = 5;
/// A population varies up to this many times as much as the rows of one prototype.
const PARTS: f64 = 4.0;
const TINY: f64 = 1e-12;

/// What a batch's rows at a prototype count for. So few as three may be strays of other populations,
/// and would attract one that the batch lacks. The floor keeps the equations well conditioned.
fn without_strays(size: f64) -> f64 {
    const STRAY_ROWS: f64 = 3.0;
    size * (1.0 / (1.0 + (STRAY_ROWS / size).powi(2))).max(0.01)
}

/// Matrices have a row for each batch and a column for each prototype.
pub struct Regression<'a> {
    design: &'a Design,
    shares: &'a Shares,
    sizes: Array2<f64>,
    /// The variance of each cell's mean, times its size, for rows of variance 1.
    leverages: Array2<f64>,
    /// What each cell's mean counts for in the batch's offset.
    trust: Array2<f64>,
    /// The share of what is left of that mean that becomes its own offset.
    own_shares: Array2<f64>,
    /// Gives the prototypes' values once the batches' offsets are eliminated.
    inverse: Array2<f64>,
    /// 1 where a prototype, which is a row here, is of a class.
    classes: Array2<f64>,
}

/// Indexed by batch, prototype and column.
pub struct Estimate {
    pub offsets: Array3<f64>,
    /// The values that are expected there.
    pub means: Array3<f64>,
}

impl<'a> Regression<'a> {
    /// Without `is_local`, a batch has the same offset at all prototypes.
    pub fn new(
        design: &'a Design,
        shares: &'a Shares,
        prototypes: &Centres,
        is_local: bool,
    ) -> Self {
        let count = prototypes.count();
        let mut classes = if is_local { prototypes.classes.clone() } else { Vec::new() };
        classes.sort_unstable();
        classes.dedup();
        let is_in = |(k, class): (usize, usize)| f64::from(prototypes.classes[k] == classes[class]);
        let mut sizes = Array2::from_elem((design.count(), count), TINY);
        let mut squares = Array2::zeros(sizes.dim());
        for (row, (&batch, weight)) in design.batches.iter().zip(&design.weights).enumerate() {
            for (k, share) in shares.of_row(row) {
                sizes[[batch as usize, k]] += weight * share;
                squares[[batch as usize, k]] += (weight * share).powi(2);
            }
        }
        let expected =
            sizes.sum_axis(Axis(1)).insert_axis(Axis(1)) * sizes.sum_axis(Axis(0)) / sizes.sum();
        let counted = if is_local { sizes.mapv(without_strays) } else { sizes.clone() };
        let own_shares = &counted / (&counted + 1.0 + expected * RIDGE) * f64::from(is_local);
        let trust = &counted * (1.0 - &own_shares);
        let mut normal = -trust.t().dot(&(&trust / &totals(&trust)));
        normal.diag_mut().scaled_add(1.0, &trust.sum_axis(Axis(0)));
        Self {
            design,
            shares,
            leverages: squares / &sizes,
            inverse: inverse(&normal),
            sizes,
            trust,
            own_shares,
            classes: Array2::from_shape_fn((count, classes.len()), is_in),
        }
    }

    pub fn fit(&self, values: &Array2<f64>) -> Estimate {
        let ((batches, count), width) = (self.sizes.dim(), values.ncols());
        let (mut sums, mut squares) = (vec![0.0; batches * count * width], Array1::zeros(width));
        let rows = values.rows().into_iter().zip(&self.design.batches).zip(&self.design.weights);
        for (row, ((values, &batch), &weight)) in rows.enumerate() {
            let values = values.to_slice().expect("standard layout");
            squares.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value * value);
            for (k, share) in self.shares.of_row(row) {
                let sums = &mut sums[(batch as usize * count + k) * width..][..width];
                sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * share * value);
            }
        }
        let mut means = Array3::from_shape_vec((batches, count, width), sums).expect("sized above");
        let mut offsets = Array3::zeros(means.dim());
        for column in 0..width {
            let cells = &means.slice(s![.., .., column]) / &self.sizes;
            let [fitted, own] = self.of_column(&cells, squares[column]);
            means.slice_mut(s![.., .., column]).assign(&fitted);
            offsets.slice_mut(s![.., .., column]).assign(&own);
        }
        Estimate { offsets, means }
    }

    /// The rows less their offsets.
    pub fn corrected(&self, rows: &Array2<f64>, offsets: &Array3<f64>) -> Array2<f64> {
        let mut rows = rows.clone();
        parallel::each_row(&mut rows, |row, values| self.add(row, offsets, -1.0, values));
        rows
    }

    /// Adds `factor` times the row's mean of an [`Estimate`]'s table.
    pub fn add(&self, row: usize, table: &Array3<f64>, factor: f64, out: &mut [f64]) {
        let size = self.sizes.ncols() * out.len();
        let own =
            &table.as_slice().expect("standard layout")[self.design.batches[row] as usize * size..];
        self.shares.add_mean(row, own, factor, out);
    }

    /// The fitted means and the offsets, from the cells' means and the rows' sum of squares.
    fn of_column(&self, cells: &Array2<f64>, squares: f64) -> [Array2<f64>; 2] {
        let Self { sizes, trust, leverages, .. } = self;
        let of_batches = |values: &Array2<f64>| {
            (trust * values).sum_axis(Axis(1)).insert_axis(Axis(1)) / totals(trust)
        };
        let shared = |cells: &Array2<f64>| {
            let prototypes =
                self.inverse.dot(&(trust * (cells - &of_batches(cells))).sum_axis(Axis(0)));
            (of_batches(&(cells - &prototypes)), prototypes)
        };
        let noise = (squares - (sizes * cells * cells).sum()).max(0.0)
            / (sizes - leverages).sum().max(TINY);
        let mut of_classes = Array2::zeros(cells.dim());
        let (mut overall, mut prototypes) = shared(cells);
        for _ in 0..if self.classes.is_empty() { 0 } else { SWEEPS } {
            of_classes = self.of_classes(&(cells - &prototypes - &overall), noise);
            (overall, prototypes) = shared(&(cells - &of_classes));
        }
        let left = cells - &prototypes - &overall - &of_classes;
        let chance = noise * (leverages * (1.0 - sizes / &sizes.sum_axis(Axis(0)))).sum();
        let beyond_chance =
            (1.0 - chance / (sizes * &left * &left).sum().max(f64::MIN_POSITIVE)).max(0.0);
        let local = left * &self.own_shares * beyond_chance + of_classes;
        let fitted = &local + &prototypes + &overall;
        let (rows, sums) = (sizes.sum_axis(Axis(1)), (sizes * cells).sum_axis(Axis(1)));
        let scatter =
            (squares - (&sums * &sums / &rows).sum()) / (rows.sum() - rows.len() as f64).max(1.0);
        // The prototypes cut a population into parts, each of which varies less than the whole.
        let in_population = scatter.min(PARTS * noise);
        // A batch of a row or two cannot show which population it has.
        let error = |size: f64| {
            let doubt = (2.0 / size).powi(2).min(1.0);
            (in_population + doubt * (scatter - in_population)) / size.max(1.0)
        };
        self.shrink(overall.column_mut(0), &rows, rows.mapv(error));
        let mut offsets = local + overall;
        if let Some(reference) = self.design.reference {
            offsets -= &offsets.row(reference).to_owned();
        }
        [fitted, offsets]
    }

    /// The part of what is left that a batch has throughout a class. Labels match those rows for
    /// certain, so it needs no ridge.
    fn of_classes(&self, left: &Array2<f64>, noise: f64) -> Array2<f64> {
        let sizes = self.sizes.dot(&self.classes);
        let means = (&self.sizes * left).dot(&self.classes) / (&sizes + 1.0);
        let chance = noise
            * (sizes.mapv(|size| size.min(1.0)) * (1.0 - &sizes / &sizes.sum_axis(Axis(0)))).sum();
        let beyond_chance = 1.0 - chance / (sizes * &means * &means).sum().max(f64::MIN_POSITIVE);
        means.dot(&self.classes.t()) * beyond_chance.max(0.0)
    }

    /// Centres the batches' offsets, and draws each towards what the others lead one to expect, by
    /// as much as its rows leave it unsure (as in ComBat: Johnson, Li and Rabinovic 2007).
    fn shrink(&self, mut offsets: ArrayViewMut1<f64>, sizes: &Array1<f64>, errors: Array1<f64>) {
        offsets -= offsets.dot(sizes) / sizes.sum();
        let rest = self.unexplained(offsets.to_owned(), sizes);
        let spread = (rest.dot(&rest) / (sizes.len() as f64 - 1.0).max(1.0)
            - errors.sum() / sizes.len() as f64)
            .max(0.0);
        // However the others lie, an offset far beyond its own error is real.
        let doubt = |(rest, error): (&f64, &f64)| {
            let total = error + spread.max(rest * rest - 9.0 * error);
            rest * (error / total.max(f64::MIN_POSITIVE))
        };
        offsets -= &rest.iter().zip(&errors).map(doubt).collect::<Array1<f64>>();
    }

    /// What is left of the offsets once each of several factors has added its levels' effects.
    fn unexplained(&self, mut offsets: Array1<f64>, sizes: &Array1<f64>) -> Array1<f64> {
        let (levels, factors) = (&self.design.levels, self.design.levels[0].len());
        for factor in (0..factors).cycle().take(if factors > 1 { SWEEPS * factors } else { 0 }) {
            let mut sums: HashMap<u32, [f64; 2]> = HashMap::new();
            for ((own, offset), size) in levels.iter().zip(&offsets).zip(sizes) {
                let [sum, total] = sums.entry(own[factor]).or_default();
                (*sum, *total) = (*sum + size * offset, *total + size);
            }
            let effects =
                levels.iter().map(|own| sums[&own[factor]]).map(|[sum, total]| sum / total);
            offsets -= &effects.collect::<Array1<f64>>();
        }
        offsets
    }
}

/// Each batch's, as a column.
fn totals(trust: &Array2<f64>) -> Array2<f64> {
    trust.sum_axis(Axis(1)).insert_axis(Axis(1)) * (1.0 + ANCHOR)
}
