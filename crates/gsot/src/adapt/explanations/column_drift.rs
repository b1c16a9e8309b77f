//! Each column has drifted by a rising map of its own, so a row keeps its rank in each.

use ndarray::{Array1, Array2};

use crate::geometry::columns::map_columns;
use crate::geometry::points::all_rows;
use crate::map::curves::KNOTS;
use crate::support::constants::{NEGLIGIBLE, ROUNDING, SLIGHT};
use crate::support::hashing::scrambled;
use crate::support::selection::{from_sort_key, normalised, order_statistic, pick, sort_key};
use crate::table::samples::Samples;

/// For each measured column, the rows of both samples in rising order, with their values.
pub struct Ranks(Vec<[Vec<(f64, u32)>; 2]>);

impl Ranks {
    pub fn of(samples: &Samples) -> Self {
        let sorted = |values: &[f64]| {
            let mut entries: Vec<_> = values.iter().copied().map(sort_key).zip(0..).collect();
            entries.sort_unstable_by_key(|&(key, _)| key);
            entries.into_iter().map(|(key, row)| (from_sort_key(key), row)).collect()
        };
        let sides = [&samples.source.points, &samples.target.points];
        let rows = sides.map(all_rows);
        let columns =
            map_columns([0, 1].map(|side| (sides[side], &rows[side][..])), |k, values| {
                samples.measured.binary_search(&k).is_ok().then(|| values.map(sorted))
            });
        Self(columns.into_iter().flatten().collect())
    }
}

/// How the columns' quantiles differ between the samples, as sums of squares.
pub struct QuantileDistance {
    distance: f64,
    /// The part that no gain and offset of a column can explain.
    bend: f64,
    /// What that part would be by chance.
    chance: f64,
    /// The mean square of the logarithms of the columns' gains.
    stretching: f64,
}

impl QuantileDistance {
    /// When the source's rows have these masses.
    pub fn of(samples: &Samples, ranks: &Ranks, masses: &[f64]) -> Self {
        let masses = [masses, &samples.target.masses];
        let halves = masses.map(|of_side| {
            [false, true].map(|half| {
                normalised(
                    of_side
                        .iter()
                        .zip(0..)
                        .map(|(mass, row)| mass * f64::from((scrambled(row) >= 0.5) == half))
                        .collect(),
                )
            })
        });
        let unit = order_statistic(pick(&samples.units, &samples.measured), 0.5);
        let (mut sums, mut spreads) =
            (Self { distance: ROUNDING, bend: 0.0, chance: 0.0, stretching: 0.0 }, Vec::new());
        for (&k, columns) in samples.measured.iter().zip(&ranks.0) {
            let (from, to) = (
                quantiles(&columns[0], masses[0]),
                quantiles(&columns[1], masses[1]) * samples.units[k] + samples.separation[k],
            );
            let (widths, unlike) = compare(&from, &to);
            let of_halves = |side: usize| {
                compare(
                    &quantiles(&columns[side], &halves[side][0]),
                    &quantiles(&columns[side], &halves[side][1]),
                )
                .1
            };
            sums.distance += (to - from).mapv(|apart| apart * apart).sum();
            sums.bend += 2.0 * widths[0] * widths[1] * unlike;
            // Two halves of a sample differ four times as much as the whole does from its population.
            sums.chance += 0.5 * widths[0] * widths[1] * (of_halves(0) + of_halves(1));
            spreads.push([widths[0], widths[1] / unit]);
        }
        // A column that hardly varies has no gain to speak of.
        let least = SLIGHT * spreads.iter().map(|widths| widths[0]).sum::<f64>()
            / spreads.len() as f64
            + ROUNDING;
        sums.stretching = spreads
            .iter()
            .map(|[from, to]| {
                (to.hypot(least) / from.hypot(least)).ln().powi(2) / spreads.len() as f64
            })
            .sum();
        sums
    }

    /// An instrument changes a column's gain and offset, and keeps its shape. Other rows change the
    /// shape too, and so does chance, so a drift is the less likely the fewer rows show it.
    pub fn odds_of_no_drift(&self) -> f64 {
        // The two are equally likely when the shapes make up this share of the distance.
        const EVEN: f64 = 0.3;
        self.bend / self.distance / EVEN
    }

    /// From 0 to 1, the belief that the columns have kept their shapes. It is 1 within twice what
    /// chance gives.
    pub fn shapes_are_kept(&self) -> f64 {
        // The bend varies little about chance, so the belief falls steeply.
        const STEEPNESS: i32 = 4;
        (2.0 * self.chance / self.bend).min(1.0).powi(STEEPNESS)
    }

    /// The logarithm of this drift's odds against another, up to a constant.
    ///
    /// The smaller it is, the likelier, or the source's classes would be squeezed into a target that
    /// holds just one of them. Class shares under which every shape is kept are hardly a coincidence.
    pub fn log_odds(&self) -> f64 {
        (self.shapes_are_kept() / SLIGHT).ln_1p() - self.distance.ln() - self.stretching
    }
}

/// The spreads of two sets of quantiles, and one less their correlation.
fn compare(from: &Array1<f64>, to: &Array1<f64>) -> ([f64; 2], f64) {
    let [from, to] =
        [from, to].map(|quantiles| quantiles - quantiles.sum() / quantiles.len() as f64);
    let spreads = [from.dot(&from).sqrt(), to.dot(&to).sqrt()];
    (spreads, (1.0 - from.dot(&to) / (spreads[0] * spreads[1])).max(0.0))
}

/// Of a column's rows in rising order.
fn quantiles(column: &[(f64, u32)], masses: &[f64]) -> Array1<f64> {
    // The outermost are then safe from wild values.
    const LEVELS: usize = KNOTS / 2;
    let (mut position, mut reached) = (0, masses[column[0].1 as usize]);
    let at = |level: usize| {
        while reached * (LEVELS as f64) < level as f64 + 0.5 - NEGLIGIBLE
            && position + 1 < column.len()
        {
            position += 1;
            reached += masses[column[position].1 as usize];
        }
        column[position].0
    };
    (0..LEVELS).map(at).collect()
}

/// The source's sample in the target's coordinates, at the ranks that its rows have under these masses.
pub fn points(samples: &Samples, ranks: &Ranks, masses: &[f64]) -> Array2<f64> {
    let target_masses = &samples.target.masses;
    // Categories cannot drift, so they stay as they are.
    let mut points = &samples.source.points - &samples.separation;
    for (&k, [source, target]) in samples.measured.iter().zip(&ranks.0) {
        let (mut passed, mut partner, mut reached) = (0.0, 0, target_masses[target[0].1 as usize]);
        for ties in source.chunk_by(|x, y| x.0 == y.0) {
            let mass: f64 = ties.iter().map(|&(_, row)| masses[row as usize]).sum();
            // The slack keeps rounding from deciding between two rows.
            while reached < passed + 0.5 * mass - ROUNDING && partner + 1 < target.len() {
                partner += 1;
                reached += target_masses[target[partner].1 as usize];
            }
            ties.iter().for_each(|&(_, row)| points[[row as usize, k]] = target[partner].0);
            passed += mass;
        }
    }
    points
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;
    use crate::table::testing::Case;

    /// The largest gap between a class's mean in the member and in the target, in its own column.
    fn gap(case: &Case, shares: Vec<f64>) -> f64 {
        let Case { samples, truth, .. } = case;
        let moved = points(samples, &Ranks::of(samples), &samples.source_masses(&shares));
        let mean = |points: &Array2<f64>, labels: &[u32], class: usize| {
            let rows: Vec<usize> =
                (0..labels.len()).filter(|&row| labels[row] as usize == class).collect();
            rows.iter().map(|&row| points[[row, class]]).sum::<f64>() / rows.len() as f64
        };
        let gap = |class| {
            mean(&moved, &samples.source.labels, class) - mean(&samples.target.points, truth, class)
        };
        (0..3).map(|class| gap(class).abs()).fold(0.0, f64::max)
    }

    #[test]
    fn a_gain_and_an_offset_are_taken_for_a_drift_sooner_than_a_new_shape_is() {
        let odds = |change: fn(f64) -> f64| {
            let Case { samples, .. } = Case::new(&[100; 3], change);
            QuantileDistance::of(&samples, &Ranks::of(&samples), &samples.source.masses)
                .odds_of_no_drift()
        };
        let (straight, bent) = (odds(|value| 1.5 * value + 2.0), odds(f64::abs));
        assert!(straight < 0.02 && bent > 10.0 * straight, "{straight} {bent}");
    }

    #[test]
    fn a_bent_scale_is_undone_under_the_right_shares() {
        let bend = |value: f64| (value / 4.0).exp();
        assert!(gap(&Case::new(&[100; 3], bend), vec![1.0 / 3.0; 3]) < 0.05);
        let skewed = Case::new(&[240, 30, 30], bend);
        assert!(gap(&skewed, vec![0.8, 0.1, 0.1]) < 0.05 && gap(&skewed, vec![1.0 / 3.0; 3]) > 0.2);
    }
}
