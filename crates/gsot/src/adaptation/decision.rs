//! From the survey's findings to the strength, the shares and the rows without a partner.

use ndarray::Array2;

use super::choices::{Choices, Reason};
use super::columns::scales::Scales;
use super::columns::values::Weighted;
use super::preparation::sample::stratified;
use super::preparation::tables::Tables;
use super::settings::{Choice, ClassShares, Settings};
use super::survey::drift::Unlabelled;
use super::survey::findings::Findings;
use super::survey::shares::{Census, differ_clearly, shares_in_place};
use super::survey::shift::{Discrepancy, feature_shifts};
use super::survey::source::Labelled;
use crate::geometry::points::all_rows;
use crate::solver::layout::{Layout, with_mass};
use crate::solver::marginals::Marginals;
use crate::support::selection::{effective_count, pick};
use crate::support::{Monitor, Result, Side};

/// A target this many times more diffuse than the source's classes is not a drift of them.
const MOST_MISFIT: f64 = 3.0;
/// With fewer rows on a side, no test could find a shift, so one is assumed.
const FEWEST_TO_TEST: usize = 10;
/// Where classes overlap, a change in their shares can pass for a drift. So rows start to move at a
/// shift of this times the overlap beyond the harmless one, and move fully at twice that.
const SHIFT_FOR_OVERLAP: f64 = 0.35;
const HARMLESS_OVERLAP: f64 = 0.1;
/// With less of the variance along its axes, the model misses much of what a classifier can use.
const LEAST_COVERAGE: f64 = 0.8;
const LISTED_FEATURES: usize = 5;

/// What the settings ask of the survey.
#[derive(Clone, Copy)]
pub struct Questions {
    pub shares: bool,
    /// Whether estimated shares are used only if they differ clearly from the source's.
    pub only_if_clear: bool,
    pub shift: bool,
    pub novel: bool,
    /// Whether each class may have a drift of its own.
    pub classes: bool,
}

impl Questions {
    pub fn new(marginals: &Marginals, target_rows: usize, settings: &Settings) -> Self {
        let Marginals { weights, target_weights, target_labels, .. } = marginals;
        let classes = marginals.class_count();
        let is_plain = target_weights.is_none() && target_labels.is_none();
        let can_tell = (2..=100).contains(&classes) && target_rows >= (10 * classes).max(100);
        let is_auto = settings.class_shares == ClassShares::Auto;
        // Ranges of an outcome blend into each other, so placing them one by one adds only noise.
        let are_distinct = marginals.outcomes.is_none()
            || target_labels.is_some()
            || settings.class_shares == ClassShares::Estimate;
        Self {
            classes: are_distinct,
            shares: settings.class_shares == ClassShares::Estimate
                || is_auto
                    && are_distinct
                    && weights.is_none()
                    && (settings.model_drift || is_plain && can_tell),
            only_if_clear: is_auto,
            shift: settings.model_drift || settings.strength == Choice::Auto,
            novel: settings.unmatched == Choice::Auto,
        }
    }

    pub fn any(self) -> bool {
        self.shares || self.shift || self.novel
    }
}

pub struct Decision {
    pub findings: Findings,
    pub census: Census,
    /// The target's sample in the source's coordinates, without new populations.
    target: Unlabelled,
    /// `None` keeps the source's.
    pub shares: Option<Vec<f64>>,
    /// Whether the estimated drift is to be believed.
    pub has_drifted: bool,
}

impl Decision {
    /// Also writes what it decides and finds into `choices`.
    pub fn new(
        tables: &Tables,
        scales: &Scales,
        layout: &Layout,
        settings: &Settings,
        questions: Questions,
        choices: &mut Choices,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let Tables { domains, marginals, .. } = tables;
        let mut findings = Findings::new(
            domains,
            &marginals.labels,
            layout,
            scales,
            settings,
            questions.shares,
            monitor,
        )?;
        findings.is_pooled |= !questions.classes;
        let seeks_novel = settings.unmatched != Choice::Given(0.0) && !scales.is_categorical;
        let census = Census::new(&findings, &domains[Side::Target], layout, seeks_novel, monitor)?;
        let (columns, masses) =
            stratified(&with_mass(&census.masses), |_| 0, &census.masses, 1_500);
        let rows = pick(&layout.columns, &columns);
        let target = Unlabelled {
            points: findings.unmoved(scales, &domains[Side::Target], &rows),
            masses,
            pins: Vec::new(),
        };

        let (mut strength, mut reason) = (1.0, Reason::Drift);
        if questions.shift {
            let discrepancy = Discrepancy::between(&findings.source, &target, monitor)?;
            let observed = tables.with_gaps.as_ref().unwrap_or(domains);
            let features = feature_shifts(
                [
                    Weighted {
                        points: &observed[Side::Source],
                        rows: &findings.source_rows,
                        masses: &discrepancy.masses,
                    },
                    Weighted {
                        points: &observed[Side::Target],
                        rows: &rows,
                        masses: &target.masses,
                    },
                ],
                scales,
            );
            let is_tiny = layout.rows.len().min(layout.columns.len()) < FEWEST_TO_TEST;
            let is_clear =
                discrepancy.is_clear() || features.iter().any(|feature| feature.is_clear);
            (strength, reason) = match (is_tiny, is_clear) {
                (true, _) if discrepancy.size > 0.0 => (1.0, Reason::Drift),
                (_, false) => (0.0, Reason::NoShift),
                _ => judge(&findings, scales, discrepancy.size, monitor)?,
            };
            let mut sizes: Vec<_> = features
                .iter()
                .map(|feature| feature.size)
                .enumerate()
                .filter(|own| own.1 > 0.0)
                .collect();
            sizes.sort_by(|x, y| y.1.total_cmp(&x.1));
            sizes.truncate(LISTED_FEATURES);
            (choices.shift_before, choices.shifted_features) = (Some(discrepancy.size), sizes);
        }
        if settings.strength == Choice::Auto {
            (choices.strength, choices.reason) = (strength, reason);
        }
        // A strength that is given is obeyed, but it moves no class that has not drifted.
        let has_drifted = strength > 0.0 || choices.strength > 0.0 && reason != Reason::NoShift;
        let has_pins = layout.pinned.iter().any(Option::is_some);
        let shares = if !questions.shares || findings.is_pooled {
            None
        } else if has_drifted || has_pins {
            let is_clear = || {
                differ_clearly(
                    &census.shares,
                    &layout.shares,
                    effective_count(&census.masses).min(1_000.0),
                )
            };
            (!questions.only_if_clear || is_clear() || !layout.is_feasible())
                .then(|| census.rounded_shares(layout))
        } else if reason == Reason::NoShift || settings.class_shares == ClassShares::Estimate {
            shares_in_place(&findings, &target, &layout.shares)
        } else {
            None
        };
        Ok(Self { findings, census, target, shares, has_drifted })
    }

    /// The shift that is left once the source's sample has been moved to `moved`.
    pub fn shift_after(
        &self,
        scales: &Scales,
        moved: &Array2<f64>,
        monitor: &dyn Monitor,
    ) -> Result<f64> {
        let Labelled { labels, masses, .. } = &self.findings.source;
        let points = self.findings.unmoved(scales, moved, &all_rows(moved));
        let source = Labelled { points, labels: labels.clone(), masses: masses.clone() };
        Ok(Discrepancy::between(&source, &self.target, monitor)?.size)
    }
}

/// How far to move towards a target that clearly differs.
fn judge(
    findings: &Findings,
    scales: &Scales,
    shift: f64,
    monitor: &dyn Monitor,
) -> Result<(f64, Reason)> {
    if scales.is_categorical {
        return Ok((0.0, Reason::Categories));
    }
    if findings.misfit > MOST_MISFIT {
        return Ok((0.0, Reason::Unexplained));
    }
    let needed = SHIFT_FOR_OVERLAP * (findings.model.overlap - HARMLESS_OVERLAP);
    let strength = if needed > 0.0 { (shift / needed - 1.0).clamp(0.0, 1.0) } else { 1.0 };
    // Where the classes are faint among many other directions, the target's clusters are about
    // something else, as topics are in embeddings. Only a shift that keeps the shape is believed.
    let are_faint = needed > 0.0 && findings.coverage < LEAST_COVERAGE;
    if are_faint
        && strength > 0.0
        && Discrepancy::between(&findings.source, &findings.centred_target, monitor)?.is_clear()
    {
        return Ok((0.0, Reason::Unexplained));
    }
    Ok((strength, if strength < 1.0 { Reason::SmallShift } else { Reason::Drift }))
}
