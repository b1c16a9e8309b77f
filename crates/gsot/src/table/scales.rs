//! Whether the features share a unit, and the weight of each in the cost.

use std::collections::HashMap;

use ndarray::Array2;

use super::coordinates::Coordinates;
use super::outliers::OutlierLimits;
use super::profile::Profile;
use super::tails;
use crate::geometry::columns::map_columns;
use crate::geometry::domains::Domains;
use crate::geometry::points::all_rows;
use crate::solver::marginals::Marginals;
use crate::support::constants::{HANDFUL, MOST, ROUNDING, SLIGHT, TINY, UNBOUNDED};
use crate::support::selection::{order_statistic, pick};
use crate::support::{Result, Side};
use crate::transport::settings::{Feature, Settings};

/// From this many features on, a table is taken for pixels, counts or an embedding if it could be.
const WIDE: usize = 16;
/// Spreads that differ by more than this factor are in different units.
const OTHER_UNIT: f64 = 10.0;
/// Among a few columns, spreads within this factor may be of one kind of measurement.
const ALIKE: f64 = 4.0;
/// A population that only the target has shrinks the feature that shows it by no more than this.
const MOST_POOLED: f64 = 3.0;

/// Whether a column's spreads in the two tables differ by more than other rows would explain.
pub fn is_other_unit(ratio: f64) -> bool {
    ratio.max(1.0 / ratio) > OTHER_UNIT
}

pub struct Scales {
    /// Both have the same gains, under which the source has a total variance near 1.
    pub coordinates: [Coordinates; 2],
    /// The source's, with gains that the target's spreads have no part in.
    pub of_source_alone: Coordinates,
    pub spreads: [Vec<f64>; 2],
    /// For each feature, what its gain was multiplied by for its [tail](tails::weight).
    pub tail_weights: Vec<f64>,
    /// Whether the numbers were each given a gain of their own.
    pub is_scaled: bool,
    /// The features that do not move: the given ones, and those that the target has too seldom.
    pub kept: Vec<usize>,
    /// The same gains in the user's units: 1 for a number that is not scaled.
    pub stated_gains: Vec<f64>,
}

impl Scales {
    /// From the given rows of each side. The `bookkeeping` columns get no weight.
    pub fn new(
        domains: &Domains,
        labels: &[u32],
        rows: &[Vec<usize>; 2],
        bookkeeping: &[usize],
        settings: &Settings,
    ) -> Self {
        let width = domains.width();
        let mut profiles = Side::BOTH.map(|side| {
            let table = (&domains[side], &rows[side as usize][..]);
            map_columns([table], |_, [values]| {
                Profile::of(values.iter().copied(), settings.model_drift)
            })
        });
        let is_number = |k: &usize| settings.feature(*k) == Feature::Number;
        let numbers: Vec<usize> = (0..width).filter(is_number).collect();
        profiles.iter_mut().for_each(|side| drop_rounding_residue(side, &numbers));
        let [source, target] = &profiles;
        let is_unobserved = |k: usize| target[k].count < rows[1].len().min(HANDFUL);
        let kept: Vec<usize> =
            (0..width).filter(|&k| is_unobserved(k) || bookkeeping.contains(&k)).collect();
        let varies = |k: &usize| {
            source[*k].spread > 0.0 && target[*k].spread > 0.0 && kept.binary_search(k).is_err()
        };
        let varying: Vec<usize> = numbers.iter().copied().filter(varies).collect();
        let is_scaled =
            settings.standardize || settings.equalise_units && !have_one_unit(&profiles, &varying);
        let tail_weights_beside = |other: &[Profile]| -> Vec<f64> {
            let weight = |k: usize| match !settings.standardize && is_number(&k) {
                true => tails::weight([source[k].growth, other[k].growth]),
                false => 1.0,
            };
            (0..width).map(weight).collect()
        };
        let sharpness_of = |k: usize| {
            let values = rows[0].iter().map(|&row| (labels[row], domains[Side::Source][[row, k]]));
            let applies = is_scaled && !settings.standardize && is_number(&k) && varies(&k);
            if applies { sharpness(values, source[k].spread) } else { 1.0 }
        };
        let sharpnesses: Vec<f64> = (0..width).map(sharpness_of).collect();
        let gains_under = |spread: &dyn Fn(usize) -> f64, tail_weights: &[f64]| -> Vec<f64> {
            let typical = order_statistic(varying.iter().map(|&k| spread(k)), 0.5);
            let unit = if is_scaled || typical == 0.0 { 1.0 } else { typical };
            let gain = |k: usize| match settings.feature(k) {
                Feature::Indicator => unit,
                _ if !varies(&k) => 0.0,
                Feature::Number if !is_scaled => tail_weights[k],
                _ => unit / spread(k) * sharpnesses[k] * tail_weights[k],
            };
            (0..width).map(gain).collect()
        };
        let of_unit_size = |gains: &[f64]| -> Vec<f64> {
            let size = (0..width).map(|k| gains[k] * source[k].spread).fold(0.0, f64::hypot);
            gains.iter().map(|gain| if size > 0.0 { gain / size } else { 0.0 }).collect()
        };

        let pooled = |k: usize| {
            if settings.model_drift && is_other_unit(target[k].spread / source[k].spread) {
                return source[k].spread;
            }
            (source[k].spread.hypot(target[k].spread) / 2f64.sqrt())
                .min(MOST_POOLED * source[k].spread)
        };
        let tail_weights = tail_weights_beside(target);
        let gains = gains_under(&pooled, &tail_weights);
        let coordinates = [(source, target), (target, source)].map(|(side, other)| {
            let shared = if is_scaled {
                0.0
            } else {
                order_statistic(varying.iter().map(|&k| side[k].range), 0.5)
            };
            let limits = (0..width).map(|k| match settings.feature(k) {
                Feature::Indicator => (-UNBOUNDED, UNBOUNDED),
                _ if side[k].range == 0.0 => side[k].limits(other[k].range.max(shared)),
                Feature::Number => side[k].limits(shared),
                Feature::Unitless | Feature::Time => side[k].limits(0.0),
            });
            let (lower, upper) = limits.unzip();
            Coordinates {
                limits: OutlierLimits { lower, upper },
                centre: side.iter().map(|profile| profile.centre).collect(),
                gains: of_unit_size(&gains),
            }
        });
        let own = gains_under(&|k| source[k].spread, &tail_weights_beside(source));
        Self {
            of_source_alone: Coordinates { gains: of_unit_size(&own), ..coordinates[0].clone() },
            coordinates,
            spreads: profiles
                .each_ref()
                .map(|side| side.iter().map(|profile| profile.spread).collect()),
            is_scaled,
            stated_gains: (0..width)
                .map(|k| {
                    if is_number(&k) && !is_scaled && kept.binary_search(&k).is_err() {
                        tail_weights[k]
                    } else {
                        gains[k]
                    }
                })
                .collect(),
            tail_weights,
            kept,
        }
    }

    /// Of all rows of one table, as if it were both.
    pub fn of_one(
        points: &Array2<f64>,
        groups: &[u32],
        bookkeeping: &[usize],
        settings: &Settings,
    ) -> Result<Self> {
        let domains = Domains::new(points.clone(), points.clone())?;
        Ok(Self::new(
            &domains,
            groups,
            &[all_rows(points), all_rows(points)],
            bookkeeping,
            settings,
        ))
    }

    /// For each feature, the target's spread over the source's: its own ratio if the features were
    /// scaled, and otherwise the ratio of all together. It is 1 for one that cannot drift.
    pub fn spread_ratios(&self, settings: &Settings) -> Vec<f64> {
        self.ratios_of(&self.spreads, settings)
    }

    /// As [`Self::spread_ratios`], of other spreads.
    pub fn ratios_of(&self, spreads: &[Vec<f64>; 2], settings: &Settings) -> Vec<f64> {
        self.ratios(spreads, self.is_scaled, settings)
    }

    /// As [`Self::ratios_of`], with a ratio of its own for each feature or else one for all.
    pub fn ratios(
        &self,
        [source, target]: &[Vec<f64>; 2],
        are_own: bool,
        settings: &Settings,
    ) -> Vec<f64> {
        let gains = &self.coordinates[0].gains;
        let ratio = |from: f64, to: f64| {
            if from > 0.0 && to > 0.0 { (to / from).clamp(TINY, 1.0 / TINY) } else { 1.0 }
        };
        let can_drift = |k: &usize| gains[*k] > 0.0 && settings.feature(*k) != Feature::Indicator;
        let total = |spreads: &[f64]| {
            (0..gains.len()).filter(can_drift).map(|k| spreads[k] * gains[k]).fold(0.0, f64::hypot)
        };
        let overall = ratio(total(source), total(target));
        let of_feature = |k: usize| match (can_drift(&k), are_own) {
            (false, _) => 1.0,
            (true, false) => overall,
            (true, true) => ratio(source[k], target[k]),
        };
        (0..gains.len()).map(of_feature).collect()
    }
}

/// Scaling by the whole spread would blur a feature along which many classes lie in a row. This
/// factor keeps its spread within a class [alike](ALIKE) to the other features' whole spread, or more.
fn sharpness(values: impl Iterator<Item = (u32, f64)>, spread: f64) -> f64 {
    // A column that is nearly its label must not become the only one that counts.
    const SHARPEST: f64 = 50.0;
    // Fewer differences have no upper decile.
    const FEWEST_STEPS: usize = 30;
    // Most differences between two normal values are below so many standard deviations.
    const NORMAL_STEP: f64 = 2.33;
    let mut last = HashMap::new();
    let known =
        values.filter(|&(class, value)| class != Marginals::UNLABELLED && value.is_finite());
    let steps: Vec<f64> = known
        .filter_map(|(class, value)| Some((value - last.insert(class, value)?).abs()))
        .collect();
    let within =
        if steps.len() < FEWEST_STEPS { 0.0 } else { order_statistic(steps, MOST) / NORMAL_STEP };
    if within > 0.0 { (spread / (ALIKE * within)).clamp(1.0, SHARPEST) } else { 1.0 }
}

/// What is left of a difference that should be zero has no size of its own to be judged by.
fn drop_rounding_residue(profiles: &mut [Profile], numbers: &[usize]) {
    let usual = order_statistic(numbers.iter().map(|&k| profiles[k].spread), 0.5);
    for &k in numbers {
        if profiles[k].spread < ROUNDING * (SLIGHT * usual).min(1.0) {
            (profiles[k].spread, profiles[k].range) = (0.0, 0.0);
        }
    }
}

fn have_one_unit(profiles: &[Vec<Profile>; 2], columns: &[usize]) -> bool {
    let both = profiles.each_ref().map(|side| pick(side, columns));
    let are_alike = |side: &Vec<Profile>| {
        let level = |level| order_statistic(side.iter().map(|profile| profile.spread), level);
        if side.len() >= WIDE {
            level(1.0) <= OTHER_UNIT * level(0.5)
        } else {
            level(1.0) <= ALIKE * level(0.0)
        }
    };
    let are_counts = |side: &Vec<Profile>| {
        let with_zeros = side.iter().filter(|profile| profile.has_zeros).count();
        side.len() >= WIDE
            && side.iter().all(|profile| profile.is_count)
            && with_zeros as f64 >= MOST * side.len() as f64
    };
    both.iter().all(are_alike) || both.iter().all(are_counts) || are_components(&both)
}

/// Principal components: centred over both tables, and in order of falling spread.
fn are_components([source, target]: &[Vec<Profile>; 2]) -> bool {
    let sizes: Vec<f64> = source
        .iter()
        .zip(target)
        .map(|(s, t)| [s.spread, t.spread, s.centre, t.centre].into_iter().fold(0.0, f64::hypot))
        .collect();
    let is_centred = |(s, t): (&Profile, &Profile)| {
        s.centre * t.centre <= 0.0
            || s.centre.abs().min(t.centre.abs()) <= 0.5 * s.spread.max(t.spread)
    };
    let pairs = (0..sizes.len()).flat_map(|i| (0..i).map(move |j| (j, i)));
    let rising = pairs.filter(|&(early, late)| sizes[early] < sizes[late]).count();
    let centred = source.iter().zip(target).filter(|&pair| is_centred(pair)).count();
    let level = |level| order_statistic(sizes.iter().copied(), level);
    // The share of the pairs that are in order, and of the columns that are centred, may fall short
    // of all by this, since either table alone has other spreads and centres.
    const EXCEPTIONS: f64 = 0.2;
    let count = sizes.len() as f64;
    2 * sizes.len() >= WIDE
        && rising as f64 <= EXCEPTIONS * 0.5 * count * count
        && (sizes.len() - centred) as f64 <= EXCEPTIONS * count
        && level(1.0) <= OTHER_UNIT * OTHER_UNIT * level(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::testing::clouds;

    /// Each column's deviation in the coordinates, after it was multiplied by its unit.
    fn spreads(units: [f64; 5], kept: &[usize]) -> Vec<f64> {
        let (noise, labels) = clouds(&[0, 0, 0, 0, 0, 1_000], 0);
        let points = noise * ndarray::aview1(&units);
        let scales = Scales::of_one(&points, &labels, kept, &Settings::automatic()).unwrap();
        scales.coordinates[0].of_all(&points).std_axis(ndarray::Axis(0), 0.0).to_vec()
    }

    #[test]
    fn other_units_are_equalised_and_one_unit_keeps_its_proportions() {
        let equalised = spreads([1.0, 1e3, 1e-3, 0.0, 5.0], &[4]);
        assert!(equalised[..3].iter().all(|spread| (spread * spread - 1.0 / 3.0).abs() < 0.03));
        assert_eq!(equalised[3..], [0.0; 2]);
        let kept = spreads([1.0, 2.0, 1.0, 1.0, 1.0], &[]);
        assert!((kept[1] / kept[0] - 2.0).abs() < 0.15, "{kept:?}");
    }
}
