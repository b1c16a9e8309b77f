//! The test of whether two samples come from one distribution, by permuting their rows.
//!
//! Four statistics look for different changes, and the most unusual of them counts. Each split of the
//! pooled rows is judged by the same rule, so the p-value holds for samples of any size and shape.

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1, s, stack};

use super::kernel::Kernel;
use crate::geometry::kernels::product::squared_norm;
use crate::geometry::neighbours::distances;
use crate::geometry::points::{all_rows, point, select, stacked};
use crate::support::constants::{EVIDENCE, NEGLIGIBLE, RARE, ROUNDING, SLIGHT};
use crate::support::hashing::{fingerprint, normal};
use crate::support::linear::{whitening, with_ridge};
use crate::support::selection::thinned;
use crate::support::{Monitor, Result, proceed};

/// With the one that was given, so that the least p-value is rare.
const SPLITS: usize = (1.0 / RARE) as usize;
/// The first so many give each statistic's usual size and spread, and mostly settle the matter.
const SPLITS_AT_ONCE: usize = 40;

/// A sample's points, and masses that sum to 1.
pub type Sample<'a> = (&'a Array2<f64>, &'a [f64]);

pub struct PermutationTest {
    features: Features,
    /// The source's masses, and then the target's with a minus.
    masses: Vec<f32>,
    /// A row for each split so far, of which the first is the given one.
    statistics: Array2<f64>,
    /// Whether the features and the masses are those of blocks of rows.
    has_blocks: bool,
}

impl PermutationTest {
    pub fn new(samples: [Sample; 2], monitor: &dyn Monitor) -> Result<Self> {
        Self::of_blocks(samples, 1, monitor)
    }

    /// For rows that depend on each other, within runs of `block` that the splits keep together.
    pub fn of_blocks(
        [source, target]: [Sample; 2],
        block: usize,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let mut features = Features::of(stacked(&[source.0.clone(), target.0.clone()]), monitor)?;
        let signed = source.1.iter().copied().chain(target.1.iter().map(|mass| -mass));
        let mut masses: Vec<f32> = signed.map(|mass| mass as f32).collect();
        let has_blocks = block > 1;
        if has_blocks {
            let shape = (masses.len() / block, block, features.table.ncols());
            let runs = features.table.to_shape(shape).expect("the blocks are whole");
            features.table = runs.mean_axis(Axis(1)).expect("a block has rows");
            masses = masses.chunks(block).map(|run| run.iter().sum()).collect();
        }
        let statistics = features.statistics(&splits(&masses, 0));
        Ok(Self { statistics, features, masses, has_blocks })
    }

    pub fn p_value(mut self, monitor: &dyn Monitor) -> Result<f64> {
        while self.statistics.nrows() < SPLITS {
            self.extend(monitor)?;
        }
        let scores = scores(self.statistics.view(), self.statistics.view());
        let is_unsurpassed = scores.iter().all(|&score| score <= scores[0] + SLIGHT);
        let finer = if self.has_blocks && is_unsurpassed { self.as_far_turned() } else { SPLITS };
        Ok(self.as_unusual().min(finer) as f64 / SPLITS as f64)
    }

    /// How many random contrasts between the blocks shift the means as far as the given one, with itself.
    ///
    /// A few blocks have too few splits for a small p-value. Their means are nearly normal, and then any
    /// turn of the contrast is as likely as a split.
    fn as_far_turned(&self) -> usize {
        let (mut random, given) = (fastrand::Rng::with_seed(0), aview1(&self.masses));
        let mut turned =
            Array2::from_shape_fn((SPLITS, given.len()), |_| normal(&mut random) as f32);
        for mut contrast in turned.rows_mut() {
            contrast -= contrast.mean().unwrap_or_default();
            contrast *= (given.dot(&given) / contrast.dot(&contrast)).sqrt();
        }
        turned.row_mut(0).assign(&given);
        let shifts = self.features.statistics(&turned).column(0).to_owned();
        shifts.iter().filter(|&&shift| shift >= (1.0 - NEGLIGIBLE.sqrt()) * shifts[0]).count()
    }

    /// Whether the p-value is the least there is. This stops as soon as that is settled.
    pub fn rejects(mut self, monitor: &dyn Monitor) -> Result<bool> {
        let (given, others) = self.statistics.view().split_at(Axis(0), 1);
        // So far beyond the first splits is beyond all the others too.
        if scores(given, others)[0] > 2.0 * EVIDENCE {
            return Ok(true);
        }
        while self.statistics.nrows() < SPLITS && self.as_unusual() == 1 {
            self.extend(monitor)?;
        }
        Ok(self.as_unusual() == 1)
    }

    fn extend(&mut self, monitor: &dyn Monitor) -> Result<()> {
        let more = self.features.statistics(&splits(&self.masses, self.statistics.nrows()));
        self.statistics.append(Axis(0), more.view()).expect("the widths are equal");
        proceed(monitor)
    }

    /// How many splits are at least as unusual as the given one, with itself.
    fn as_unusual(&self) -> usize {
        let scores = scores(self.statistics.view(), self.statistics.view());
        // Splits that differ by rounding alone are ties.
        scores.iter().filter(|&&score| score >= scores[0] - SLIGHT).count()
    }
}

/// The masses in the order of each split from `first` on. Split 0 leaves them as they are.
fn splits(masses: &[f32], first: usize) -> Array2<f32> {
    let mut splits = masses.repeat(SPLITS_AT_ONCE);
    for (masses, split) in
        splits.chunks_mut(masses.len()).zip(first..).filter(|&(_, split)| split > 0)
    {
        fastrand::Rng::with_seed(split as u64).shuffle(masses);
    }
    Array2::from_shape_vec((SPLITS_AT_ONCE, masses.len()), splits).expect("sized above")
}

/// For each split, the most deviations by which one of its statistics exceeds its mean among the `usual` ones.
fn scores(splits: ArrayView2<f64>, usual: ArrayView2<f64>) -> Array1<f64> {
    let means = usual.mean_axis(Axis(0)).expect("there are splits");
    let units = usual.std_axis(Axis(0), 0.0) + &means * RARE + NEGLIGIBLE;
    ((&splits - &means) / units).fold_axis(Axis(1), f64::MIN, |most, &score| most.max(score))
}

/// What the samples' means are compared in.
struct Features {
    /// For each pooled row: its columns and their sizes, each with a variance of 1, and then its
    /// similarities to the landmarks under either kernel.
    table: Array2<f32>,
    /// The columns' own.
    variances: Array1<f64>,
    /// What turns a difference in similarities into the maximum mean discrepancy (Gretton et al. 2012),
    /// as far as the landmarks span it (Williams and Seeger 2001).
    whitenings: [Array2<f64>; 2],
}

impl Features {
    fn of(mut points: Array2<f64>, monitor: &dyn Monitor) -> Result<Self> {
        points -= &points.mean_axis(Axis(0)).expect("there are rows");
        let landmarks = landmarks(&points);
        let distances = distances(&points, &select(&points, &landmarks), monitor)?;
        let narrow = Kernel::for_populations(&select(&distances, &landmarks));
        let similarities = [narrow.for_shape(), narrow].map(|kernel| kernel.of(distances.clone()));
        let mut sizes = points.mapv(f64::abs);
        sizes -= &sizes.mean_axis(Axis(0)).expect("there are rows");
        let [variances, of_sizes] = [&points, &sizes].map(|centred| {
            let mut sums = Array1::zeros(centred.ncols());
            centred
                .rows()
                .into_iter()
                .for_each(|row| sums.zip_mut_with(&row, |sum, value| *sum += value * value));
            sums / centred.nrows() as f64
        });
        for (centred, variances) in [(&mut points, &variances), (&mut sizes, &of_sizes)] {
            *centred *= &variances.mapv(|variance: f64| 1.0 / (variance.sqrt() + ROUNDING));
        }
        let parts = [&points, &sizes, &similarities[0], &similarities[1]];
        let shape = (points.nrows(), parts.iter().map(|part| part.ncols()).sum::<usize>());
        let mut table = Vec::with_capacity(shape.0 * shape.1);
        for row in 0..shape.0 {
            parts
                .iter()
                .for_each(|part| table.extend(point(part, row).iter().map(|&value| value as f32)));
        }
        Ok(Self {
            table: Array2::from_shape_vec(shape, table).expect("just filled"),
            whitenings: similarities
                .map(|all| whitening(&with_ridge(select(&all, &landmarks), RARE))),
            variances,
        })
    }

    /// For each split, which is a row of signed masses: the shift of the means, the largest change in one
    /// column, and the discrepancy under either kernel.
    fn statistics(&self, splits: &Array2<f32>) -> Array2<f64> {
        let (differences, width) = (splits.dot(&self.table).mapv(f64::from), self.variances.len());
        let (of_columns, similarities) = differences.view().split_at(Axis(1), 2 * width);
        let (squares, (wide, narrow)) =
            (of_columns.pow2(), similarities.split_at(Axis(1), self.whitenings[0].nrows()));
        let discrepancy = |differences: ArrayView2<f64>, kernel: usize| {
            differences.dot(&self.whitenings[kernel].t()).pow2().sum_axis(Axis(1))
        };
        let statistics = stack![
            Axis(1),
            squares.slice(s![.., ..width]).dot(&self.variances),
            squares.fold_axis(Axis(1), 0.0_f64, |most, &square| most.max(square)),
            discrepancy(wide, 0),
            discrepancy(narrow, 1)
        ];
        // Cube roots of sums of squares are nearly normal, so the four can be compared.
        statistics.mapv_into(f64::cbrt)
    }
}

/// Rows from the middle to the edge. They go by their values alone: fixed positions would favour one split.
fn landmarks(centred: &Array2<f64>) -> Vec<usize> {
    let mut rows = all_rows(centred);
    rows.sort_by_cached_key(|&row| {
        let values = point(centred, row);
        ((squared_norm(values) as f32).to_bits(), fingerprint(values))
    });
    // What a sample can show of its shape grows with the root of its rows.
    thinned(&rows, 2 * rows.len().isqrt())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::hashing::mixed;
    use crate::table::testing::clouds;

    fn between(rows: [usize; 2], seed: u64, change: impl Fn(usize, f64) -> f64) -> f64 {
        // Neighbouring seeds give correlated streams, which would be a real shift.
        let [source, mut target] = [0, 1]
            .map(|side| clouds(&[0, 0, 0, 0, 0, rows[side]], mixed(2 * seed + side as u64)).0);
        target.indexed_iter_mut().for_each(|((_, k), value)| *value = change(k, *value));
        let [a, b] = rows.map(|count| vec![1.0 / count as f64; count]);
        PermutationTest::new([(&source, &a), (&target, &b)], &()).unwrap().p_value(&()).unwrap()
    }

    #[test]
    fn p_values_are_even_where_nothing_has_changed() {
        let values =
            Array1::from_iter((0..400).map(|seed| between([6, 30], seed, |_, value| value)));
        let (mean, alarms) =
            (values.mean().unwrap(), values.iter().filter(|&&p| p <= 0.05).count());
        assert!((mean - 0.5).abs() < 0.05 && alarms <= 32, "{mean} {alarms}");
    }

    #[test]
    fn a_shift_of_all_columns_and_the_spread_of_one_are_both_found() {
        assert_eq!(between([200; 2], 0, |_, value| value + 0.4), RARE);
        assert_eq!(between([200; 2], 0, |k, value| if k == 3 { 2.0 * value } else { value }), RARE);
    }
}
