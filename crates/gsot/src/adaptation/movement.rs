//! How the source's rows are to move, once the tables have been compared.

use ndarray::aview1;

use super::alignment::{Alignment, Classified};
use super::choices::{Explanation, Reason};
use super::columns::scales::Scales;
use super::committee::{Committee, Vote};
use super::comparison::Comparison;
use super::harmonize::field::Field;
use super::learners::signal::labels_are_learnable;
use super::linear_drift::LinearDrift;
use super::members::column_drift::{self, Ranks};
use super::members::no_drift;
use super::outcome_labels::OutcomeLabels;
use super::posterior::Posterior;
use super::sample::tables::Tables;
use super::settings::{Choice, ClassShares, Settings};
use super::shares::differ_clearly;
use super::shift::Shift;
use crate::support::selection::pick;
use crate::support::{Monitor, Result, Side};

pub struct Movement {
    pub alignment: Alignment,
    /// `None` keeps the source's.
    pub shares: Option<Vec<f64>>,
    /// What tells the classes of the target's rows.
    pub committee: Option<Committee>,
    /// Its verdicts, if the source's rows are to follow them.
    pub posterior: Option<Posterior>,
    pub vote: Option<Vote>,
}

/// All that the choice of a movement rests on.
pub struct Evidence<'a> {
    pub tables: &'a Tables,
    pub scales: &'a Scales,
    pub comparison: &'a Comparison,
    pub settings: &'a Settings,
    pub estimates_shares: bool,
}

impl Evidence<'_> {
    /// How far the rows go, why, and where to.
    pub fn movement(
        &self,
        shift: &Shift,
        monitor: &dyn Monitor,
    ) -> Result<(f64, Reason, Movement)> {
        let (samples, outcomes) = (&self.comparison.samples, &self.tables.marginals.outcomes);
        let outcomes = outcomes.as_ref().map(|outcomes| pick(outcomes, &samples.rows[0]));
        // A new mix of classes is no drift, but a new mix of an outcome's ranges is part of the question.
        let masses = if outcomes.is_some() { &samples.source.masses } else { &shift.source_masses };
        let has_categories = samples.measured.len() < samples.varying.len();
        let linear = (outcomes.is_some() || has_categories)
            .then(|| LinearDrift::new(samples, masses, outcomes.as_deref()));
        // Rows with categories are records of who or what is in a table, so two such tables differ by
        // selection. Their numbers have drifted only if that explains less than half of the shift.
        let is_selection =
            has_categories && linear.as_ref().is_some_and(|drift| drift.belief < 0.5);
        let (strength, reason) = match (self.settings.strength, shift.verdict, &linear) {
            (Choice::Given(strength), ..) => (strength, Reason::Given),
            (_, Reason::Drift, _) if is_selection => (0.0, Reason::Categories),
            (_, Reason::Drift, Some(LinearDrift { belief, .. })) if outcomes.is_some() => {
                (*belief, reason_for(*belief))
            }
            (_, verdict, _) => (f64::from(verdict == Reason::Drift), verdict),
        };
        if let Some(drift) = linear.filter(|_| outcomes.is_some()) {
            return self.by_drift(&drift, strength, reason, monitor);
        }
        let may_have_new_shares = shift.verdict == Reason::NoShift || self.must_estimate();
        let has_labels = samples.target.known.iter().any(Option::is_some);
        if strength == 0.0 && !has_labels {
            return Ok((strength, reason, self.none(may_have_new_shares)));
        }
        if self.tables.is_clustered {
            return Ok((strength, reason, self.by_harmonizing(monitor)?));
        }
        if !labels_are_learnable(samples) {
            let is_still = strength == 0.0;
            let movement =
                if is_still { self.none(may_have_new_shares) } else { self.as_one_class() };
            return Ok((strength, reason, movement));
        }
        let movement = self.by_committee(monitor)?;
        let is_refuted = movement.vote.as_ref().is_some_and(|vote| vote.refutes_no_drift);
        Ok(match reason {
            _ if strength > 0.0 => (strength, reason, movement),
            Reason::NoShift | Reason::Categories if is_refuted => (1.0, Reason::Labels, movement),
            _ => (strength, reason, self.without_moving(movement, may_have_new_shares)),
        })
    }

    fn must_estimate(&self) -> bool {
        self.settings.class_shares == ClassShares::Estimate
    }

    fn none(&self, may_have_new_shares: bool) -> Movement {
        let samples = &self.comparison.samples;
        let asks = may_have_new_shares && self.estimates_shares && !samples.is_pooled;
        Movement {
            alignment: Alignment::none(self.tables, self.scales),
            shares: asks.then(|| no_drift::new_shares(samples)).flatten(),
            committee: None,
            posterior: None,
            vote: None,
        }
    }

    /// Keeps what the labels taught the committee: its verdicts, and any clearly new shares.
    fn without_moving(&self, labelled: Movement, may_have_new_shares: bool) -> Movement {
        let (samples, still) = (&self.comparison.samples, self.none(may_have_new_shares));
        let estimate =
            labelled.committee.as_ref().filter(|_| self.estimates_shares).map(|committee| {
                let probabilities =
                    committee.probabilities(&self.tables.domains[Side::Target], &samples.rows[1]);
                aview1(&samples.target.masses).dot(&probabilities).to_vec()
            });
        let count = samples.target.known.iter().flatten().count();
        let estimate = estimate.filter(|shares| {
            differ_clearly(shares, &samples.shares(), &vec![1.0 / count as f64; count])
        });
        Movement {
            shares: still.shares.or(estimate),
            posterior: None,
            alignment: still.alignment,
            ..labelled
        }
    }

    /// For a numeric outcome. `strength` and `reason` are those that the features alone give.
    fn by_drift(
        &self,
        drift: &LinearDrift,
        mut strength: f64,
        mut reason: Reason,
        monitor: &dyn Monitor,
    ) -> Result<(f64, Reason, Movement)> {
        // However sure the features are, labels may overturn a belief.
        const OVERTURNED: f64 = 0.05;
        let (Self { tables, scales, .. }, samples) = (self, &self.comparison.samples);
        let mut alignment = Alignment::of_drift(tables, scales, samples, drift);
        let (mut belief, mut doubt) = (drift.belief, drift.doubt);
        let prior = (&alignment, strength.clamp(OVERTURNED, 1.0 - OVERTURNED));
        if let Some(labels) = OutcomeLabels::weigh(tables, scales, samples, prior, monitor)? {
            alignment.shift(&labels.correction);
            (belief, doubt) = (labels.belief, labels.doubt);
            (strength, reason) = match reason {
                Reason::Drift | Reason::SmallShift => (belief, reason_for(belief)),
                Reason::NoShift | Reason::Categories if belief > 0.5 => (belief, Reason::Labels),
                _ => (strength, reason),
            };
        }
        if strength == 0.0 {
            return Ok((strength, reason, self.none(false)));
        }
        let weights = vec![
            (Explanation::NoDrift, 1.0 - belief),
            (Explanation::Drift, belief * (1.0 - drift.outcome_share)),
            (Explanation::DriftAndShares, belief * drift.outcome_share),
        ];
        let vote = Some(Vote { weights, doubt, refutes_no_drift: reason == Reason::Labels });
        Ok((
            strength,
            reason,
            Movement { alignment, shares: None, committee: None, posterior: None, vote },
        ))
    }

    /// Rows without labels have no model to train, so each keeps its own noise.
    fn by_harmonizing(&self, monitor: &dyn Monitor) -> Result<Movement> {
        let (Self { tables, scales, settings, .. }, layout) = (self, &self.comparison.layout);
        let masses = Side::BOTH.map(|side| layout.masses(side));
        let field = Field::new(
            tables.observed(),
            [&masses[0], &masses[1]],
            &scales.kept,
            settings,
            monitor,
        )?;
        let alignment = Alignment::of_field(tables, scales, field);
        Ok(Movement { alignment, shares: None, committee: None, posterior: None, vote: None })
    }

    fn as_one_class(&self) -> Movement {
        let Comparison { samples, layout, .. } = self.comparison;
        let [rows, columns] = layout.shape.map(|rows| vec![0; rows]);
        let alignment = self.alignment([&rows, &columns], &samples.source.masses);
        Movement { alignment, shares: None, committee: None, posterior: None, vote: None }
    }

    /// Lays the source's classes over the target's. The sample has the target's mix under `sampled`.
    fn alignment(&self, [source, target]: [&[u32]; 2], sampled: &[f64]) -> Alignment {
        let Comparison { samples, layout, target_masses, .. } = self.comparison;
        let sides = [
            Classified { classes: source, masses: &layout.masses(Side::Source) },
            Classified { classes: target, masses: target_masses },
        ];
        let spreads = samples.spreads(sampled);
        Alignment::of_classes(self.tables, self.scales, &spreads, sides, self.settings)
    }

    fn by_committee(&self, monitor: &dyn Monitor) -> Result<Movement> {
        let (Tables { domains, marginals, .. }, Comparison { samples, drift, target_masses, .. }) =
            (self.tables, self.comparison);
        let ranks = Ranks::of(samples);
        let mut members = vec![
            no_drift::member(samples),
            column_drift::member(samples, &ranks, Explanation::Drift, samples.shares()),
        ];
        if self.estimates_shares {
            members.push(column_drift::member(
                samples,
                &ranks,
                Explanation::DriftAndShares,
                drift.shares(samples),
            ));
        }
        let (committee, vote, sampled) = Committee::train(members, samples, monitor)?;
        let known = marginals.target_labels.as_deref();
        let posterior = Posterior::new(
            &committee,
            &domains[Side::Target],
            (&samples.rows[1], sampled),
            target_masses.clone(),
            known,
            monitor,
        )?;

        let won = posterior.shares(samples.classes);
        let classes = [&marginals.labels[..], &posterior.classes];
        Ok(Movement {
            alignment: self.alignment(classes, &samples.source_masses(&won)),
            shares: self.estimates_shares.then_some(won),
            committee: Some(committee),
            posterior: Some(posterior),
            vote: Some(vote),
        })
    }
}

fn reason_for(belief: f64) -> Reason {
    if belief < 0.5 { Reason::SmallShift } else { Reason::Drift }
}
