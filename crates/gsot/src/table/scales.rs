//! Whether the features share a unit, and the weight of each in the cost.

use std::collections::HashMap;

use ndarray::Array2;

use super::coordinates::Coordinates;
use super::outliers::{OutlierLimits, UNBOUNDED};
use super::profile::Profile;
use super::tails;
use crate::geometry::columns::map_columns;
use crate::geometry::domains::Domains;
use crate::geometry::points::all_rows;
use crate::solver::marginals::Marginals;
use crate::support::selection::{order_statistic, pick};
use crate::support::{Result, Side};
use crate::transport::settings::{Feature, Settings};

/// From this many features on, a table is taken for pixels, counts or an embedding if it could be.
const WIDE: usize = 16;

/// Whether a column's spreads in the two tables differ by more than other rows would explain.
pub fn is_other_unit(ratio: f64) -> bool {
    ratio.max(1.0 / ratio) > 10.0
}

pub struct Scales {
    /// Both have the same gains, under which the source has a total variance near 1.
    pub coordinates: [Coordinates; 2],
    pub spreads: [Vec<f64>; 2],
    /// For each feature, what its gain was multiplied by for its [tail](tails::say).
    pub says: Vec<f64>,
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
        profiles.iter_mut().for_each(|own| drop_rounding_residue(own, &numbers));
        let [source, target] = &profiles;
        let is_unobserved = |k: usize| target[k].count < rows[1].len().min(5);
        let kept: Vec<usize> =
            (0..width).filter(|&k| is_unobserved(k) || bookkeeping.contains(&k)).collect();
        let varies = |k: &usize| {
            source[*k].spread > 0.0 && target[*k].spread > 0.0 && kept.binary_search(k).is_err()
        };
        let varying: Vec<usize> = numbers.iter().copied().filter(varies).collect();
        let is_scaled =
            settings.standardize || settings.equalise_units && !have_one_unit(&profiles, &varying);
        // Among many columns of one unit, each is rightly weighed by its spread.
        let are_tails_judged = !settings.standardize && (is_scaled || varying.len() < WIDE);
        let says: Vec<f64> = (0..width)
            .map(|k| {
                if are_tails_judged && is_number(&k) {
                    tails::say([source[k].growth, target[k].growth])
                } else {
                    1.0
                }
            })
            .collect();

        // A population that only the target has must not shrink the feature that shows it.
        let pooled = |k: usize| {
            if settings.model_drift && is_other_unit(target[k].spread / source[k].spread) {
                return source[k].spread;
            }
            (source[k].spread.hypot(target[k].spread) / 2f64.sqrt()).min(3.0 * source[k].spread)
        };
        let typical = order_statistic(varying.iter().map(|&k| pooled(k)), 0.5);
        let unit = if is_scaled || typical == 0.0 { 1.0 } else { typical };
        let gain = |k: usize| match settings.feature(k) {
            Feature::Indicator => unit,
            _ if !varies(&k) => 0.0,
            Feature::Number if !is_scaled => says[k],
            Feature::Number if !settings.standardize => {
                let values =
                    rows[0].iter().map(|&row| (labels[row], domains[Side::Source][[row, k]]));
                unit / pooled(k) * sharpness(values, source[k].spread) * says[k]
            }
            _ => unit / pooled(k),
        };
        let gains: Vec<f64> = (0..width).map(gain).collect();
        let size = (0..width).map(|k| gains[k] * source[k].spread).fold(0.0, f64::hypot);
        let coordinates = [(source, target), (target, source)].map(|(own, other)| {
            let shared = if is_scaled {
                0.0
            } else {
                order_statistic(varying.iter().map(|&k| own[k].range), 0.5)
            };
            let limits = (0..width).map(|k| match settings.feature(k) {
                Feature::Indicator => (-UNBOUNDED, UNBOUNDED),
                _ if own[k].range == 0.0 => own[k].limits(other[k].range.max(shared)),
                Feature::Number => own[k].limits(shared),
                Feature::Unitless | Feature::Time => own[k].limits(0.0),
            });
            let (lower, upper) = limits.unzip();
            Coordinates {
                limits: OutlierLimits { lower, upper },
                centre: own.iter().map(|profile| profile.centre).collect(),
                gains: gains
                    .iter()
                    .map(|gain| if size > 0.0 { gain / size } else { 0.0 })
                    .collect(),
            }
        });
        Self {
            coordinates,
            spreads: profiles
                .each_ref()
                .map(|own| own.iter().map(|profile| profile.spread).collect()),
            is_scaled,
            stated_gains: (0..width)
                .map(|k| {
                    if is_number(&k) && !is_scaled && kept.binary_search(&k).is_err() {
                        says[k]
                    } else {
                        gains[k]
                    }
                })
                .collect(),
            says,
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
            if from > 0.0 && to > 0.0 { (to / from).clamp(1e-100, 1e100) } else { 1.0 }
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
/// factor keeps its spread within a class at a quarter of the other features' whole spread, or more.
fn sharpness(values: impl Iterator<Item = (u32, f64)>, spread: f64) -> f64 {
    const MOST: f64 = 50.0;
    let mut last = HashMap::new();
    let known =
        values.filter(|&(class, value)| class != Marginals::UNLABELLED && value.is_finite());
    let steps: Vec<f64> = known
        .filter_map(|(class, value)| Some((value - last.insert(class, value)?).abs()))
        .collect();
    // Nine in ten differences between two normal values are below 2.33 standard deviations.
    let within = if steps.len() < 30 { 0.0 } else { order_statistic(steps, 0.9) / 2.33 };
    if within > 0.0 { (spread / (4.0 * within)).clamp(1.0, MOST) } else { 1.0 }
}

/// What is left of a difference that should be zero has no size of its own to be judged by.
fn drop_rounding_residue(profiles: &mut [Profile], numbers: &[usize]) {
    let usual = order_statistic(numbers.iter().map(|&k| profiles[k].spread), 0.5);
    for &k in numbers {
        if profiles[k].spread < 1e-14 * usual.min(100.0) {
            (profiles[k].spread, profiles[k].range) = (0.0, 0.0);
        }
    }
}

fn have_one_unit(profiles: &[Vec<Profile>; 2], columns: &[usize]) -> bool {
    let both = profiles.each_ref().map(|own| pick(own, columns));
    let are_alike = |own: &Vec<Profile>| {
        let level = |level| order_statistic(own.iter().map(|profile| profile.spread), level);
        if own.len() >= WIDE {
            level(1.0) <= 10.0 * level(0.5)
        } else {
            level(1.0) <= 4.0 * level(0.0)
        }
    };
    let are_counts = |own: &Vec<Profile>| {
        let with_zeros = own.iter().filter(|profile| profile.has_zeros).count();
        own.len() >= WIDE
            && own.iter().all(|profile| profile.is_count)
            && 10 * with_zeros >= 9 * own.len()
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
    sizes.len() >= 8
        && 10 * rising <= sizes.len().pow(2)
        && 10 * centred >= 8 * sizes.len()
        && level(1.0) <= 100.0 * level(0.0)
}
