//! Adapting rows with classes: each moves by what it looks like, as far as a drift is likely.

use std::sync::Arc;

use ndarray::{Array2, aview1};

use super::adapted::Maps;
use super::alignment::ClassMeans;
use super::context::{Adaptation, Context, Decision};
use super::lessons::{Lesson, Lessons};
use super::maps::{Backward, Forward, MatchingSample};
use super::posterior::Posterior;
use crate::adapt::choices::{Explanation, Reason};
use crate::adapt::committee::Committee;
use crate::adapt::committee::vote::Vote;
use crate::adapt::explanations::column_drift::{QuantileDistance, Ranks};
use crate::adapt::explanations::{Member, column_drift, no_drift};
use crate::adapt::shares::{differ_clearly, keeping_every_class};
use crate::geometry::points::{all_rows, point, select};
use crate::learn::classifier::Task;
use crate::map::Map;
use crate::map::curves::apply_curves;
use crate::map::field::{Assignment, Field};
use crate::map::straightening::straightening;
use crate::shift::Finding;
use crate::solver::marginals::class_totals;
use crate::solver::solution::Solution;
use crate::support::constants::ROUNDING;
use crate::support::selection::pick;
use crate::support::{Result, Side, parallel};
use crate::table::distribution::Weighted;
use crate::table::samples::Samples;
use crate::transport::between::Transport;

/// What the classifiers make of both samples, and how far the rows are to go.
pub struct Verdict {
    pub committee: Committee,
    pub decision: Decision,
    vote: Option<Vote>,
    /// The probabilities of the target's sample.
    sampled: Array2<f64>,
    lesson: Arc<Lesson>,
}

impl Verdict {
    pub fn of(context: &Context, lessons: &Lessons) -> Result<Self> {
        let (usual, samples) = (&context.comparison.usual_shares, context.samples());
        let task = Task {
            labels: &samples.source.labels,
            masses: &samples.source_masses(usual),
            shares: usual,
            columns: &samples.varying,
        };
        let source = &context.tables.domains[Side::Source];
        let lesson = lessons.of(context.scales.of_source_alone.of(source, &samples.rows[0]), task);
        let validation = &lesson.validation;
        let first = context.first_decision();
        let members =
            members(context, first.strength > 0.0 || has_labels(samples), validation.skill);
        let (committee, vote, sampled) =
            Committee::train(&members, samples, task, validation, context.monitor)?;
        Ok(Self {
            committee,
            decision: decision(first, &vote),
            vote: (members.len() > 1).then_some(vote),
            sampled,
            lesson,
        })
    }

    /// The map from the target to the source, which needs no plan.
    pub fn way_back(&self, context: &Context) -> Result<Map> {
        let drift = Drift::of(context, &context.source(), &self.posterior(context)?);
        let back =
            backward(context, &context.origins(Side::Source), &drift, self.lesson.validation.skill);
        Ok(context.back(&context.columns(), back, self.decision.strength))
    }

    fn posterior<'a>(&self, context: &Context<'a>) -> Result<Posterior<'a>> {
        let Context { tables, comparison, monitor, .. } = *context;
        Posterior::new(
            &self.committee,
            &tables.domains[Side::Target],
            (&comparison.samples.rows[1], self.sampled.clone()),
            &comparison.target_masses,
            tables.marginals.target_labels.as_deref(),
            monitor,
        )
    }
}

pub fn adapt(context: &Context) -> Result<Adaptation> {
    let (verdict, samples) = (Verdict::of(context, &Lessons::default())?, context.samples());
    let posterior =
        (verdict.decision.strength > 0.0).then(|| verdict.posterior(context)).transpose()?;
    let Verdict { committee, decision, vote, sampled, lesson } = verdict;
    let (transport, maps) = if let Some(posterior) = posterior {
        let (transport, maps) = follow_plan(context, &posterior, &lesson, decision.strength)?;
        (transport, Some(maps))
    } else {
        let (usual, masses) = (&context.comparison.usual_shares, &samples.target.masses);
        let estimate = aview1(masses).dot(&sampled).to_vec();
        let is_new = (context.may_have_new_shares() || has_labels(samples))
            && differ_clearly(&estimate, usual, masses);
        let shares = is_new.then(|| keeping_every_class(&estimate, usual));
        (context.transport(context.source(), shares, |_| ())?, None)
    };
    Ok(Adaptation { transport, decision, vote, maps, committee, regression: None })
}

fn has_labels(samples: &Samples) -> bool {
    samples.target.known.iter().any(Option::is_some)
}

fn members(context: &Context, may_drift: bool, skill: f64) -> Vec<Member> {
    let (samples, shares) = (context.samples(), context.samples().shares());
    let learns_shares =
        context.may_have_new_shares() && (!may_drift || context.shift.finding == Finding::NoShift);
    let mut members = vec![Member {
        explanation: Explanation::NoDrift,
        points: no_drift::points(samples),
        shares: (!learns_shares).then(|| shares.clone()),
        log_odds: 0.0,
    }];
    if !may_drift {
        return members;
    }
    let mut drifts = vec![(Explanation::Drift, shares.clone())];
    if context.estimates_shares {
        // The fainter the classes are, the less their shares can be told from a drift.
        let estimate = aview1(&context.comparison.drift.shares(samples)).to_owned() * skill
            + &aview1(&shares) * (1.0 - skill);
        drifts.push((Explanation::DriftAndShares, estimate.to_vec()));
    }
    let (ranks, masses): (_, Vec<_>) =
        (Ranks::of(samples), drifts.iter().map(|drift| samples.source_masses(&drift.1)).collect());
    let distances: Vec<QuantileDistance> =
        masses.iter().map(|masses| QuantileDistance::of(samples, &ranks, masses)).collect();
    let best = distances.iter().map(QuantileDistance::log_odds).fold(f64::NEG_INFINITY, f64::max);
    // At even odds, no drift is as likely as all the drifts together.
    let odds =
        distances.iter().map(QuantileDistance::odds_of_no_drift).fold(f64::INFINITY, f64::min);
    members[0].log_odds = (drifts.len() as f64 * odds).max(ROUNDING).ln();
    for (((explanation, shares), masses), distance) in
        drifts.into_iter().zip(&masses).zip(distances)
    {
        let log_odds = distance.log_odds() - best;
        members.push(Member {
            explanation,
            points: column_drift::points(samples, &ranks, masses),
            shares: Some(shares),
            log_odds,
        });
    }
    members
}

fn decision(first: Decision, vote: &Vote) -> Decision {
    match first.reason {
        Reason::Drift if vote.refutes_no_drift => first,
        Reason::Drift => Decision::believing(vote.belief()),
        Reason::NoShift | Reason::Categories if vote.refutes_no_drift => {
            Decision { strength: 1.0, reason: Reason::Labels }
        }
        _ => first,
    }
}

/// How the classes have moved, if the target's rows are of their likeliest ones.
struct Drift {
    means: ClassMeans,
    /// The classes of the target's sample, and the masses under which the source's has as much of each.
    predicted: Vec<u32>,
    masses: Vec<f64>,
    stretch: Vec<f64>,
    /// That of all rows together.
    common: Field,
}

impl Drift {
    fn of(context: &Context, source: &Array2<f64>, posterior: &Posterior) -> Self {
        let (Context { tables, scales, settings, .. }, samples) = (*context, context.samples());
        let classes = [&tables.marginals.labels[..], &posterior.classes];
        let means = ClassMeans::of_tables(context, source, classes);
        let predicted = pick(&posterior.classes, &samples.rows[1]);
        let shares = class_totals(&predicted, &samples.target.masses, samples.classes);
        let masses = samples.source_masses(&shares);
        let stretch_under =
            |masses: &[f64]| scales.ratios(&samples.spreads(masses), true, settings);
        let common = means.of_all(&stretch_under(&samples.source.masses));
        Self { stretch: stretch_under(&masses), means, predicted, masses, common }
    }
}

/// Solves for the plan between the classes and the target rows that they win, and fits the maps to it.
fn follow_plan(
    context: &Context,
    posterior: &Posterior,
    lesson: &Lesson,
    strength: f64,
) -> Result<(Transport, Maps)> {
    let (Context { tables, settings, .. }, samples) = (*context, context.samples());
    let (labels, mut aligned) = (&tables.marginals.labels, context.source());
    let (drift, skill) = (Drift::of(context, &aligned, posterior), lesson.validation.skill);
    let Drift { means, masses, stretch, common, .. } = &drift;
    // As far as classes cannot be told apart, they move alike and the plan is free to mix them.
    let sure = (2.0 * skill).min(1.0);
    means
        .of_classes(stretch)
        .blended(sure, common)
        .apply(&mut aligned, &Assignment::of_classes(labels.clone()));
    let shares = posterior.shares(sure == 1.0);
    let transport = context.transport(aligned, Some(shares), |layout| {
        posterior.hold(layout, &tables.orders[1], sure)
    })?;

    let (origins, ends) = (
        context.origins(Side::Source),
        destinations(context, &transport, &means.support(), &posterior.won())?,
    );
    let [known, assignment] = [&samples.source.labels, &lesson.validation.classes].map(|classes| {
        Assignment { classes: classes.clone(), places: lesson.rows.on_axes.clone() }
    });
    let field = Field::fit(
        [&origins, &ends],
        &known,
        &samples.source.masses,
        stretch.iter().map(|ratio| ratio * settings.mapping.residual()).collect(),
    );
    let partnered = partnered(context, &transport);
    let back = backward(context, &origins, &drift, skill);
    let forward = if context.matches_values(true) {
        Forward {
            field,
            stretch,
            matching: Some(MatchingSample {
                origins,
                assignment: &assignment,
                masses: [masses, &partnered],
                skill,
            }),
        }
    } else {
        Forward { field: field.blended(skill, common), stretch, matching: None }
    };
    let assigner = lesson.assigner(context.scales.of_source_alone.clone());
    Ok((transport, context.maps(Some(assigner), forward, back, strength)))
}

/// Straightens the target's columns, and takes each class of its sample to its mean in the source's.
fn backward(context: &Context, origins: &Array2<f64>, drift: &Drift, skill: f64) -> Backward {
    let Drift { predicted, masses, stretch, common, .. } = drift;
    let (Samples { source, target, rows, .. }, mut readings) =
        (context.samples(), context.origins(Side::Target));
    let tables = [
        Weighted { points: origins, rows: &all_rows(origins), masses },
        Weighted {
            points: &context.tables.domains[Side::Target],
            rows: &rows[1],
            masses: &target.masses,
        },
    ];
    let straightening = straightening(tables, &source.labels, stretch);
    apply_curves(&straightening, &mut readings);
    let means = ClassMeans::new(
        context,
        [origins, &readings],
        [&source.labels, predicted],
        [&source.masses, &target.masses],
    );
    let field = means.of_classes(stretch).inverted().blended(skill, &common.inverted());
    Backward { straightening, field }
}

/// Where the plan takes the source's sample. A class follows it only as far as the class has won the
/// rows that it is sent to, so one that the target lacks is not dragged onto another's.
fn destinations(
    context: &Context,
    transport: &Transport,
    support: &[f64],
    won: &[f64],
) -> Result<Array2<f64>> {
    let (samples, Solution { plan, report, .. }) = (context.samples(), &transport.solution);
    let (moved, positions) =
        (transport.moved(context.monitor)?, plan.layout.positions(Side::Source));
    let mut ends = select(&transport.domains[Side::Source], &samples.rows[0]);
    parallel::each_row(&mut ends, |k, end| {
        let (row, class) = (samples.rows[0][k], samples.source.labels[k] as usize);
        if positions[row].is_some() {
            let trust = support[class] * (won[class] / report.class_shares[class]).min(1.0);
            end.iter_mut()
                .zip(point(&moved, row))
                .for_each(|(end, moved)| *end += trust * (moved - *end));
        }
    });
    Ok(ends)
}

/// The masses of the target's sample, without the rows that a partial plan mostly leaves out.
fn partnered(context: &Context, transport: &Transport) -> Vec<f64> {
    let (samples, plan) = (context.samples(), &transport.solution.plan);
    let (placed, positions) = (plan.partnered(Side::Target), plan.layout.positions(Side::Target));
    let mass = |(&row, mass): (&usize, &f64)| {
        mass * f64::from(positions[row].is_some_and(|j| placed[j] > 0.0))
    };
    samples.rows[1].iter().zip(&samples.target.masses).map(mass).collect()
}
