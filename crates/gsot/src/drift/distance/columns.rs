//! The columns in which two samples are compared, so that no kind of change is hidden.

use std::collections::HashSet;

use ndarray::{Array2, Axis};

use crate::geometry::domains::Domains;
use crate::geometry::points::{side_by_side, stacked};
use crate::solver::marginals::Marginals;
use crate::support::constants::{EVIDENCE, ROUNDING, SLIGHT};
use crate::support::selection::spread_over;
use crate::support::{Result, Side};
use crate::table::coordinates::Coordinates;
use crate::table::distribution::sorted;
use crate::table::gaps::MOST_FEATURES;
use crate::table::scales::Scales;
use crate::table::tails;
use crate::transport::settings::{Feature, Settings};

/// Two samples, one after the other.
pub struct Pooled<'a> {
    points: Array2<f64>,
    source_rows: usize,
    bookkeeping: &'a [usize],
    /// With what each column now is.
    settings: Settings,
}

impl<'a> Pooled<'a> {
    /// Each column with gaps gets a flag for them, which counts as a category does.
    pub fn new(samples: &Domains, bookkeeping: &'a [usize], settings: &Settings) -> Self {
        let points = stacked(&Side::BOTH.map(|side| samples[side].clone()));
        let mut seen = HashSet::from([vec![false; points.nrows()]]);
        let gaps: Vec<Vec<bool>> = (0..points.ncols())
            .filter(|k| !bookkeeping.contains(k))
            .map(|k| points.column(k).iter().map(|value| value.is_nan()).collect())
            .filter(|gaps: &Vec<bool>| seen.insert(gaps.clone()))
            .collect();
        let flags =
            Array2::from_shape_fn((points.nrows(), gaps.len()), |(row, k)| f64::from(gaps[k][row]));
        let kinds = (0..points.ncols()).map(|k| settings.feature(k));
        let features = kinds.chain(gaps.iter().map(|_| Feature::Indicator)).collect();
        Self {
            points: side_by_side(&[points, flags]),
            source_rows: samples[Side::Source].nrows(),
            bookkeeping,
            settings: Settings { features, ..settings.clone() },
        }
    }

    /// Both samples in the target's units, so that all sources are measured alike.
    pub fn for_distance(mut self) -> Result<[Array2<f64>; 2]> {
        self.rank_spikes(&[self.source_rows]);
        let [source, target] = self.apart(&self.points);
        let (mut coordinates, pooled) =
            (self.coordinates(&target)?, self.coordinates(&self.points)?);
        // A table that lies far off is not made of outliers.
        coordinates.limits.widen_to(&self.coordinates(&source)?.limits);
        // A column that varies in the source alone has no unit in the target.
        let gains = coordinates.gains.iter_mut().zip(pooled.gains);
        gains.filter(|(gain, _)| **gain == 0.0).for_each(|(gain, other)| *gain = other);
        Ok([source, target].map(|sample| coordinates.of_all(&sample)))
    }

    /// Both samples, with how far their columns disagree. Nothing here depends on where they are parted, so
    /// it favours no split in a test.
    pub fn for_test(mut self) -> Result<[Array2<f64>; 2]> {
        self.rank_spikes(&[]);
        let placed = self.coordinates(&self.points)?.of_all(&self.points);
        let disagreements = disagreements(&placed);
        Ok(self.apart(&side_by_side(&[placed, disagreements])))
    }

    /// A column that a few rows would decide, in any of the parts between the `cuts`, gets scores of its
    /// ranks, and counts as a typical column does.
    fn rank_spikes(&mut self, cuts: &[usize]) {
        let ends = [&[0], cuts, &[self.points.nrows()]].concat();
        let Settings { features, standardize, .. } = &mut self.settings;
        for (mut column, feature) in self.points.columns_mut().into_iter().zip(features) {
            let part = |first: usize, end: usize| {
                sorted((first..end).map(|row| column[row]).filter(|value| !value.is_nan()))
            };
            let is_spiky = |ends: &[usize]| tails::is_spiky(&part(ends[0], ends[1]));
            if *feature == Feature::Number && !*standardize && ends.windows(2).any(is_spiky) {
                let all = part(0, column.len());
                column.mapv_inplace(|value| tails::score(value, &all));
                *feature = Feature::Indicator;
            }
        }
    }

    fn coordinates(&self, points: &Array2<f64>) -> Result<Coordinates> {
        let labels = vec![Marginals::UNLABELLED; points.nrows()];
        let [coordinates, _] =
            Scales::of_one(points, &labels, self.bookkeeping, &self.settings)?.coordinates;
        Ok(coordinates)
    }

    fn apart(&self, points: &Array2<f64>) -> [Array2<f64>; 2] {
        let (source, target) = points.view().split_at(Axis(0), self.source_rows);
        [source.to_owned(), target.to_owned()]
    }
}

/// For each column that depends on another, how far its rank lies from that of its closest partner.
///
/// They are too faint to move any row, but the test also judges each column by its own spread.
fn disagreements(points: &Array2<f64>) -> Array2<f64> {
    let mut ranks = points.select(Axis(1), &spread_over(points.ncols(), MOST_FEATURES));
    for mut column in ranks.columns_mut() {
        let ascending = sorted(column.iter().copied());
        column.mapv_inplace(|value| tails::score(value, &ascending).tanh());
    }
    let standardised = |values: Array2<f64>| {
        let centred = &values - &values.mean_axis(Axis(0)).expect("there are rows");
        &centred / &(centred.std_axis(Axis(0), 0.0) + ROUNDING)
    };
    // A relation that turns round cancels in both tables together, but that of the sizes does not.
    let (sizes, ranks) = (standardised(ranks.abs()), standardised(ranks));
    let [of_sizes, of_ranks] = [&sizes, &ranks].map(|values| values.t().dot(values));
    let strength = |j: usize, k: usize| of_sizes[[j, k]].max(of_ranks[[j, k]].abs());
    let pair = |j: usize| {
        let others = (0..ranks.ncols()).filter(|&k| k != j);
        let k = others.max_by(|&x, &y| strength(j, x).total_cmp(&strength(j, y)))?;
        (strength(j, k) > EVIDENCE * (ranks.nrows() as f64).sqrt()).then_some([j.min(k), j.max(k)])
    };
    let mut pairs: Vec<[usize; 2]> = (0..ranks.ncols()).filter_map(pair).collect();
    pairs.sort_unstable();
    pairs.dedup();
    Array2::from_shape_fn((ranks.nrows(), pairs.len()), |(row, pair)| {
        let [j, k] = pairs[pair];
        SLIGHT * SLIGHT * (ranks[[row, j]] - of_ranks[[j, k]].signum() * ranks[[row, k]]).abs()
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::testing::clouds;

    #[test]
    fn a_pair_whose_relation_turns_round_disagrees_more_in_one_half() {
        let (mut points, _) = clouds(&[0, 0, 0, 0, 0, 600], 0);
        for (row, mut point) in points.rows_mut().into_iter().enumerate() {
            point[3] = 0.3 * point[3] + if row < 300 { point[1] } else { -point[1] };
        }
        let found = disagreements(&points);
        let (first, second) = found.view().split_at(Axis(0), 300);
        assert!(found.ncols() == 1 && (first.sum() / second.sum()).ln().abs() > 1.0);
    }
}
