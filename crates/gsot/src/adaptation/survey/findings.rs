//! The survey itself.

use ndarray::{Array2, aview1};

use super::drift::{Frame, Search, Unlabelled, loosen};
use super::recogniser::{Recogniser, radius_limit, remainders};
use super::source::{Labelled, SourceModel};
use crate::adaptation::columns::fences::View;
use crate::adaptation::columns::scales::Scales;
use crate::adaptation::preparation::sample::stratified;
use crate::adaptation::settings::{Choice, Feature, Settings};
use crate::geometry::domains::Domains;
use crate::geometry::kernels::product::squared_norm;
use crate::geometry::points::flat;
use crate::geometry::projection::{principal_axes, project};
use crate::solver::layout::Layout;
use crate::support::selection::{normalised, order_statistic, pick};
use crate::support::{Monitor, Result, Side};

const SOURCE_ROWS: usize = 1_500;
const TARGET_ROWS: usize = 1_000;
const MOST_CLASSES: usize = 1_000;

pub struct Findings {
    pub recogniser: Recogniser,
    /// The source's sample, and its rows.
    pub source: Labelled,
    pub source_rows: Vec<usize>,
    pub model: SourceModel,
    /// The target's sample about its own centre, in the source's units.
    pub centred_target: Unlabelled,
    /// The share of the source's variance that lies along the model's axes.
    pub coverage: f64,
    /// Whether the classes move as one, as when they are too small or too many to model.
    pub is_pooled: bool,
    /// The target's scale over the source's, for each feature.
    pub stretch: Vec<f64>,
    /// The part of that which the features' weights in the cost must undo.
    pub units: Vec<f64>,
    /// How many times more diffuse than the source the target is, about the drifted classes.
    pub misfit: f64,
    /// The share of the source's own rows that would be called new.
    pub false_alarms: f64,
}

impl Findings {
    pub fn new(
        domains: &Domains,
        labels: &[u32],
        layout: &Layout,
        scales: &Scales,
        settings: &Settings,
        fits_shares: bool,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let (present, classes) = (layout.classes.count(), layout.shares.len());
        let is_pooled = layout.rows.len() < 3 * present || present > MOST_CLASSES;
        let class_of = |k: usize| if is_pooled { layout.labels[0] } else { labels[layout.rows[k]] };
        let count = if is_pooled { SOURCE_ROWS } else { SOURCE_ROWS.max(5 * present) };
        let (kept, masses) = stratified(
            &(0..layout.rows.len()).collect::<Vec<_>>(),
            |k| class_of(k) as usize,
            &layout.a,
            count,
        );
        let source_rows = pick(&layout.rows, &kept);
        let (columns, target_masses) = stratified(
            &(0..layout.columns.len()).collect::<Vec<_>>(),
            |_| 0,
            &layout.b,
            TARGET_ROWS,
        );
        let [source_view, view] = &scales.views;
        let seen = source_view.of(&domains[Side::Source], &source_rows);
        let view_in = |units: &[f64]| View {
            gains: view.gains.iter().zip(units).map(|(gain, unit)| gain / unit).collect(),
            ..view.clone()
        };

        let stretches = stretches(scales, settings);
        let unstretched = |stretch: &[f64]| {
            view_in(stretch).of(&domains[Side::Target], &pick(&layout.columns, &columns))
        };
        let axes = principal_axes([&seen, &unstretched(&stretches[stretches.len() - 1].0)]);
        let source = Labelled {
            points: project(&seen, &axes),
            labels: kept.iter().map(|&k| class_of(k)).collect(),
            masses,
        };
        let model = SourceModel::new(&source, classes, monitor)?;
        let pins = if is_pooled { Vec::new() } else { pins(layout, &columns) };
        let frame = |(stretch, complexity): (Vec<f64>, f64)| {
            let target = Unlabelled {
                points: project(&unstretched(&stretch), &axes),
                masses: target_masses.clone(),
                pins: pins.clone(),
            };
            Frame { stretch, target, complexity: complexity * axes.ncols() as f64 }
        };
        let mut frames: Vec<Frame> = stretches.into_iter().map(frame).collect();
        let apart = (&aview1(&view.centre) - &aview1(&source_view.centre)) * aview1(&view.gains);
        let farthest = if prefers_staying(settings) { 1e9 } else { 0.0 };
        let separation = apart.mapv(|gap| gap.clamp(-farthest, farthest)).dot(&axes);
        let drift = Search { model: &model, frames: &frames, separation: &separation, fits_shares }
            .best(monitor)?;
        let Frame { stretch: units, mut target, .. } = frames.swap_remove(drift.frame);
        let drifted = loosen(drift.mixture, &target, &model, false, fits_shares);

        let (own, radii) =
            (model.membership.radii(), drifted.classify(&target.points, &[]).radii());
        let median = |radii: &[f64]| order_statistic(radii.iter().copied(), 0.5);
        // Rows lie nearer to classes that were fitted to them, and a drift blurs them too.
        let (own_limit, floor) = (radius_limit(&own), (axes.ncols() as f64).sqrt());
        let limit =
            own_limit.max(floor + 3.0) * (median(&radii) / median(&own).max(0.5 * floor)).max(1.0);
        let remainders = remainders(&unstretched(&units), &target.points);
        let limits = [limit, (2.0 * order_statistic(remainders, 0.95)).max(1.0)];
        let is_ordinary = |k: usize| radii[k] <= limit;
        target.masses = normalised(
            (0..radii.len()).map(|k| target.masses[k] * f64::from(is_ordinary(k))).collect(),
        );
        let has_shapes = model.covariances.len() == drifted.weights.len();
        let adapted = if has_shapes {
            loosen(drifted.clone(), &target, &model, true, fits_shares)
        } else {
            drifted.clone()
        };

        let own_likelihood = model.membership.log_densities.dot(&aview1(&source.masses));

        Ok(Self {
            misfit: ((own_likelihood - drift.log_likelihood) / axes.ncols() as f64).exp(),
            false_alarms: (0..own.len())
                .filter(|&k| own[k] > own_limit)
                .map(|k| source.masses[k])
                .sum(),
            recogniser: Recogniser { view: view_in(&units), axes, drifted, adapted, limits },
            stretch: units.iter().map(|unit| unit * drift.gain).collect(),
            units,
            coverage: squared_norm(flat(&source.points)) / squared_norm(flat(&seen)).max(1e-100),
            centred_target: target,
            source,
            source_rows,
            model,
            is_pooled,
        })
    }

    /// Target rows, or moved ones, in the source's own coordinates.
    pub fn unmoved(&self, scales: &Scales, points: &Array2<f64>, rows: &[usize]) -> Array2<f64> {
        let view = View { centre: scales.views[0].centre.clone(), ..scales.views[1].clone() };
        project(&view.of(points, rows), &self.recogniser.axes)
    }
}

/// The caller's class of each of the given columns; empty if none has one.
pub fn pins(layout: &Layout, columns: &[usize]) -> Vec<Option<u32>> {
    let pins: Vec<_> =
        columns.iter().map(|&j| layout.pinned[j].map(|pin| layout.labels[pin as usize])).collect();
    if pins.iter().any(Option::is_some) { pins } else { Vec::new() }
}

/// Whether a smaller drift is the likelier. A stated problem's plan is the same wherever the target
/// lies and whatever its scale, so its shares must be too.
fn prefers_staying(settings: &Settings) -> bool {
    settings.model_drift || settings.strength == Choice::Auto
}

/// Guesses at the target's scale over the source's, each with its complexity a dimension: the
/// same, one factor for all features, and if they have units of their own, one for each.
fn stretches(scales: &Scales, settings: &Settings) -> Vec<(Vec<f64>, f64)> {
    let ([source, target], gains) = (&scales.spreads, &scales.views[0].gains);
    let ratio = |from: f64, to: f64| {
        if from > 0.0 && to > 0.0 { (to / from).clamp(1e-100, 1e100) } else { 1.0 }
    };
    let is_free = |k: usize| gains[k] > 0.0 && settings.feature(k) != Feature::Indicator;
    let total = |spreads: &[f64]| {
        (0..gains.len())
            .filter(|&k| is_free(k))
            .map(|k| spreads[k] * gains[k])
            .fold(0.0, f64::hypot)
    };
    let overall = ratio(total(source), total(target));
    let each = |factor: &dyn Fn(usize) -> f64| {
        (0..gains.len()).map(|k| if is_free(k) { factor(k) } else { 1.0 }).collect()
    };
    let apart = (each(&|k| ratio(source[k], target[k])), 0.5);
    if settings.standardize {
        return vec![apart];
    }
    let mut stretches = vec![(each(&|_| 1.0), 0.0), (each(&|_| overall), 0.0)];
    if !prefers_staying(settings) {
        stretches.remove(0);
    }
    if scales.is_scaled {
        // A guess that leaves a feature in quite another unit is too far off to be scored.
        stretches.retain(|(own, _): &(Vec<f64>, f64)| {
            own.iter().zip(&apart.0).all(|(own, needed)| needed / own < 100.0)
        });
        stretches.push(apart);
    }
    stretches
}
