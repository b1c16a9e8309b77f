//! What each way of adapting starts from and ends with, and the solve that they share.

use ndarray::Array2;

use super::adapted::Maps;
use crate::adapt::choices::Reason;
use crate::adapt::committee::Committee;
use crate::adapt::committee::vote::Vote;
use crate::adapt::comparison::Comparison;
use crate::adapt::explanations::linear_drift::LinearDrift;
use crate::adapt::shares::allowing_for_labels;
use crate::geometry::domains::Domains;
use crate::geometry::placement::Scaling;
use crate::geometry::points::{all_rows, select};
use crate::learn::classifier::Task;
use crate::learn::regression::Regression;
use crate::shift::{Finding, Shift};
use crate::solver::layout::Layout;
use crate::solver::settings::Penalty;
use crate::support::constants::SAMPLE_ROWS;
use crate::support::selection::pick;
use crate::support::{Monitor, Result, Side};
use crate::table::coordinates::Coordinates;
use crate::table::samples::Samples;
use crate::table::scales::Scales;
use crate::table::tables::Tables;
use crate::transport::between::Transport;
use crate::transport::settings::{Choice, ClassShares, Mapping, Settings};

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub tables: &'a Tables,
    pub scales: &'a Scales,
    pub comparison: &'a Comparison,
    pub shift: &'a Shift,
    pub settings: &'a Settings,
    pub estimates_shares: bool,
    pub monitor: &'a dyn Monitor,
}

/// How far the rows go, and why.
#[derive(Clone, Copy)]
pub struct Decision {
    pub strength: f64,
    pub reason: Reason,
}

impl Decision {
    /// Rows go as far as a drift is likely.
    pub fn believing(belief: f64) -> Self {
        Self {
            strength: belief,
            reason: if belief < 0.5 { Reason::SmallShift } else { Reason::Drift },
        }
    }
}

pub struct Adaptation {
    pub transport: Transport,
    pub decision: Decision,
    pub vote: Option<Vote>,
    pub maps: Option<Maps>,
    pub committee: Committee,
    pub regression: Option<Regression>,
}

impl Context<'_> {
    pub fn samples(&self) -> &Samples {
        &self.comparison.samples
    }

    /// Before any explanation has been weighed: all the way if there is a shift.
    pub fn first_decision(&self) -> Decision {
        let samples = self.samples();
        // Rows with categories are records of who or what is in a table, so two such tables differ by
        // selection. Their numbers have drifted only if that explains less than half of the shift.
        let is_selection =
            || samples.measured.len() < samples.varying.len() && self.linear_drift().belief < 0.5;
        let (strength, reason) = match (self.settings.strength, self.shift.finding) {
            (Choice::Given(strength), _) => (strength, Reason::Given),
            (_, Finding::Shift) if is_selection() => (0.0, Reason::Categories),
            (_, finding) => (f64::from(finding == Finding::Shift), finding.into()),
        };
        Decision { strength, reason }
    }

    pub fn linear_drift(&self) -> LinearDrift {
        let samples = self.samples();
        // A new mix of classes is no drift, but a new mix of an outcome's ranges is part of the question.
        match &self.tables.marginals.outcomes {
            Some(outcomes) => LinearDrift::new(
                samples,
                &samples.source.masses,
                Some(&pick(outcomes, &samples.rows[0])),
            ),
            None => LinearDrift::new(samples, &self.shift.source_masses, None),
        }
    }

    /// Whether the target may have other class shares, though no row moves.
    pub fn may_have_new_shares(&self) -> bool {
        self.estimates_shares
            && (self.shift.finding == Finding::NoShift
                || self.settings.class_shares == ClassShares::Estimate)
    }

    /// The source's rows, with their outliers pulled in to the range of the others.
    pub fn source(&self) -> Array2<f64> {
        let mut points = self.tables.domains[Side::Source].clone();
        self.scales.coordinates[0]
            .limits
            .narrowed_to(&points, &all_rows(&points))
            .clip_all(&mut points);
        points
    }

    /// Solves from the source's rows, once they are `aligned` with the target's. Without `shares`,
    /// the classes keep the source's or the given ones. `hold` may tie target rows to classes.
    pub fn transport(
        &self,
        aligned: Array2<f64>,
        shares: Option<Vec<f64>>,
        hold: impl FnOnce(&mut Layout),
    ) -> Result<Transport> {
        let Self { tables, scales, comparison, settings, .. } = *self;
        let shares = if self.estimates_shares {
            allowing_for_labels(shares, &comparison.layout)
        } else {
            None
        };
        let (mut layout, matched) =
            comparison.final_layout(&tables.marginals, shares.as_deref(), settings)?;
        hold(&mut layout);
        let mut target = tables.domains[Side::Target].clone();
        scales.coordinates[1].limits.clip_all(&mut target);
        let gains =
            scales.stated_gains.iter().zip(&self.samples().units).map(|(gain, unit)| gain / unit);
        let mut penalty = settings.penalty;
        if let Penalty::Relative { smoothness, group_sparsity } = &mut penalty {
            // A counted row is spread as thinly as its copies together would be.
            let copies =
                (tables.counts[0].min(SAMPLE_ROWS as f64) / layout.a.len() as f64).max(1.0);
            (*smoothness, *group_sparsity) =
                (*smoothness / copies, *group_sparsity / copies.sqrt());
        }
        Transport::solve(
            Domains::new(aligned, target)?,
            (layout, matched),
            &Scaling::Shared(gains.collect()),
            // It is the field that keeps each row's residual.
            &Settings { penalty, mapping: Mapping::Barycentric, ..settings.clone() },
            self.monitor,
        )
    }

    /// Coordinates for the target's rows, and for the source's once they have gone this share of the way.
    pub fn shared_coordinates(&self, strength: f64) -> Coordinates {
        let mut coordinates = self.samples().coordinates.clone();
        if strength < 1.0 {
            coordinates.limits.widen_to(&self.scales.coordinates[0].limits);
        }
        coordinates
    }

    /// For classes that no committee has weighed: one that knows them by their means once they have moved.
    pub fn committee_of_means(&self, maps: Option<&Maps>, transport: &Transport) -> Committee {
        let (Tables { domains, marginals, orders, .. }, samples) = (self.tables, self.samples());
        let masses = self.comparison.layout.masses(Side::Source);
        let class = |row: usize| (masses[row] > 0.0).then(|| marginals.labels[row] as usize);
        let (rows, masses) =
            orders[0].stratified(class, &masses, SAMPLE_ROWS.max(2 * samples.classes));
        let points = select(&domains[Side::Source], &rows);
        let moved = maps.map(|maps| maps.transform(&points)).unwrap_or(points);
        let task = Task {
            labels: &pick(&marginals.labels, &rows),
            masses: &masses,
            shares: &transport.solution.report.class_shares,
            columns: &[],
        };
        let coordinates = self.shared_coordinates(maps.map_or(0.0, |maps| maps.forth.strength));
        Committee::of_means(&moved, task, coordinates, samples.axes.clone())
    }
}
