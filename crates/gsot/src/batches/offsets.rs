//! Each batch's offset at each prototype: one for the whole batch, and a shrunken one of its own.
//!
//! Both are also shrunk by how far they exceed chance, so that noise alone is not corrected.

use std::collections::HashMap;

use ndarray::{Array1, Array2, Array3, ArrayViewMut1, Axis, s};

use super::centres::Centres;
use super::design::Design;
use super::memberships::Memberships;
use crate::support::constants::{NEGLIGIBLE, ROUNDING, SLIGHT, SWEEPS};
use crate::support::linear::inverse;
use crate::support::parallel;
use crate::table::profile::SEVERAL;

/// A batch's own offset at a prototype is held back by one row and this share of the rows expected there.
const RIDGE: f64 = 0.03;

/// What a batch's rows at a prototype count for. So few as [`SEVERAL`] may be strays of other populations,
/// and would attract one that the batch lacks. The floor keeps the equations well conditioned.
fn without_strays(size: f64) -> f64 {
    size * (1.0 / (1.0 + (SEVERAL as f64 / size).powi(2))).max(SLIGHT)
}

/// Matrices have a row for each batch and a column for each prototype.
pub struct OffsetModel<'a> {
    design: &'a Design,
    shares: &'a Memberships,
    sizes: Array2<f64>,
    /// The variance of each cell's mean, times its size, for rows of variance 1.
    leverages: Array2<f64>,
    /// What each cell's mean counts for in the batch's offset.
    trust: Array2<f64>,
    /// The share of what is left of that mean that becomes its own offset.
    local_shares: Array2<f64>,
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

impl<'a> OffsetModel<'a> {
    /// A batch has the same offset at all of `count` prototypes.
    pub fn global(design: &'a Design, shares: &'a Memberships, count: usize) -> Self {
        Self::new(design, shares, Array2::zeros((count, 0)), |sizes| {
            [sizes.clone(), Array2::zeros(sizes.dim())]
        })
    }

    /// It also has one for each class, and at each prototype.
    pub fn local(design: &'a Design, shares: &'a Memberships, prototypes: &Centres) -> Self {
        let mut classes = prototypes.classes.clone();
        classes.dedup();
        let is_in = |(k, class): (usize, usize)| f64::from(prototypes.classes[k] == classes[class]);
        Self::new(
            design,
            shares,
            Array2::from_shape_fn((prototypes.count(), classes.len()), is_in),
            |sizes| {
                let expected = sizes.sum_axis(Axis(1)).insert_axis(Axis(1))
                    * sizes.sum_axis(Axis(0))
                    / sizes.sum();
                let counted = sizes.mapv(without_strays);
                let local_shares = &counted / (&counted + 1.0 + expected * RIDGE);
                [counted * (1.0 - &local_shares), local_shares]
            },
        )
    }

    /// `weigh` turns the cells' sizes into their trust and their own shares.
    fn new(
        design: &'a Design,
        shares: &'a Memberships,
        classes: Array2<f64>,
        weigh: impl Fn(&Array2<f64>) -> [Array2<f64>; 2],
    ) -> Self {
        let mut sizes = Array2::from_elem((design.count(), classes.nrows()), ROUNDING);
        let mut squares = Array2::zeros(sizes.dim());
        for (row, (&batch, weight)) in design.batches.iter().zip(&design.weights).enumerate() {
            for (k, share) in shares.of_row(row) {
                sizes[[batch as usize, k]] += weight * share;
                squares[[batch as usize, k]] += (weight * share).powi(2);
            }
        }
        let [trust, local_shares] = weigh(&sizes);
        let mut normal = -trust.t().dot(&(&trust / &totals(&trust)));
        normal.diag_mut().scaled_add(1.0, &trust.sum_axis(Axis(0)));
        Self {
            design,
            shares,
            leverages: squares / &sizes,
            inverse: inverse(&normal),
            sizes,
            trust,
            local_shares,
            classes,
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
            let [fitted, found] = self.of_column(&cells, squares[column]);
            means.slice_mut(s![.., .., column]).assign(&fitted);
            offsets.slice_mut(s![.., .., column]).assign(&found);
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
        let of_batch =
            &table.as_slice().expect("standard layout")[self.design.batches[row] as usize * size..];
        self.shares.add_mean(row, of_batch, factor, out);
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
            / (sizes - leverages).sum().max(ROUNDING);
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
        let local = left * &self.local_shares * beyond_chance + of_classes;
        let fitted = &local + &prototypes + &overall;
        let (rows, sums) = (sizes.sum_axis(Axis(1)), (sizes * cells).sum_axis(Axis(1)));
        let scatter =
            (squares - (&sums * &sums / &rows).sum()) / (rows.sum() - rows.len() as f64).max(1.0);
        self.shrink(overall.column_mut(0), &rows, rows.mapv(|size| scatter / size.max(1.0)));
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
        let doubt =
            |(rest, error): (&f64, &f64)| rest * (error / (error + spread).max(f64::MIN_POSITIVE));
        offsets -= &rest.iter().zip(&errors).map(doubt).collect::<Array1<f64>>();
    }

    /// What is left of the offsets once each of several factors has added its levels' effects.
    fn unexplained(&self, mut offsets: Array1<f64>, sizes: &Array1<f64>) -> Array1<f64> {
        let (levels, factors) = (&self.design.levels, self.design.levels[0].len());
        for factor in (0..factors).cycle().take(if factors > 1 { SWEEPS * factors } else { 0 }) {
            let mut sums: HashMap<u32, [f64; 2]> = HashMap::new();
            for ((of_batch, offset), size) in levels.iter().zip(&offsets).zip(sizes) {
                let [sum, total] = sums.entry(of_batch[factor]).or_default();
                (*sum, *total) = (*sum + size * offset, *total + size);
            }
            let effects = levels
                .iter()
                .map(|of_batch| sums[&of_batch[factor]])
                .map(|[sum, total]| sum / total);
            offsets -= &effects.collect::<Array1<f64>>();
        }
        offsets
    }
}

/// Each batch's, as a column. The excess holds batches that share no population with the others in place.
fn totals(trust: &Array2<f64>) -> Array2<f64> {
    trust.sum_axis(Axis(1)).insert_axis(Axis(1)) * (1.0 + NEGLIGIBLE)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::batches::design::Batches;
    use crate::support::hashing::normal;

    #[test]
    fn a_population_s_own_offset_is_found_and_a_new_mix_is_none() {
        let (mut random, mut shares) = (fastrand::Rng::with_seed(0), Memberships::default());
        let (batch, kind) =
            (|row: usize| row % 2, |row: usize| usize::from(row % 10 < 2 + 5 * (row % 2)));
        (0..4_000).for_each(|row| shares.push([(kind(row) as u32, 1.0)].into_iter()));
        let values = Array2::from_shape_fn((4_000, 2), |(row, k)| {
            normal(&mut random) + (10 * kind(row) + k * batch(row) * (1 + 2 * kind(row))) as f64
        });
        let design =
            Design::new(&Batches::new((0..4_000).map(|row| batch(row) as u32).collect()), 4_000)
                .unwrap();
        let centres =
            Centres { centres: Array2::zeros((2, 1)), classes: Vec::new(), metric: Array2::eye(1) };
        let offsets = OffsetModel::local(&design, &shares, &centres).fit(&values).offsets;
        let errors = &offsets.slice(s![1, .., ..])
            - &offsets.slice(s![0, .., ..])
            - ndarray::array![[0.0, 1.0], [0.0, 3.0]];
        assert!(errors.iter().all(|error| error.abs() < 0.2), "{errors}");
    }
}
