//! Adapting rows with classes: each moves by what it looks like, as far as a drift is likely.

use ndarray::{Array2, aview1};

use super::adapted::{Judge, Movers};
use super::alignment::ClassMeans;
use super::evidence::{Adaptation, Evidence, Verdict};
use super::maps::{Ranking, Way, WayBack};
use super::posterior::Posterior;
use crate::adapt::choices::{Explanation, Reason};
use crate::adapt::committee::Committee;
use crate::adapt::committee::vote::Vote;
use crate::adapt::explanations::column_drift::{Misfit, Ranks};
use crate::adapt::explanations::{Member, column_drift, no_drift};
use crate::adapt::shares::differ_clearly;
use crate::drift::shift::Finding;
use crate::geometry::points::{all_rows, point, select};
use crate::learn::classifier::{Projected, Task};
use crate::learn::folds::Folds;
use crate::map::curves::apply_curves;
use crate::map::field::{Field, Looks};
use crate::map::straightening::straightening;
use crate::solver::marginals::class_totals;
use crate::solver::solution::Solution;
use crate::support::selection::{normalised, pick};
use crate::support::{Result, Side, parallel};
use crate::table::distribution::Weighted;
use crate::table::samples::Samples;
use crate::transport::between::Transport;

pub fn adapt(evidence: &Evidence) -> Result<Adaptation> {
    let (Evidence { tables, comparison, monitor, .. }, samples) = (*evidence, evidence.samples());
    let (usual, labels) = (&comparison.usual_shares, &samples.source.labels);
    let task = Task {
        labels,
        masses: &samples.source_masses(usual),
        shares: usual,
        columns: &samples.varying,
    };
    let source = Projected::new(samples.source.points.clone(), &samples.axes);
    let (folds, validation) = Folds::train(&source, task);

    let (first, has_labels) =
        (evidence.first_verdict(), samples.target.known.iter().any(Option::is_some));
    let members = members(evidence, first.strength > 0.0 || has_labels, validation.skill);
    let (committee, vote, sampled) =
        Committee::train(&members, samples, task, &validation, monitor)?;
    let verdict = verdict(first, &vote);
    let vote = (members.len() > 1).then_some(vote);
    if verdict.strength == 0.0 {
        let estimate = aview1(&samples.target.masses).dot(&sampled).to_vec();
        let is_new = (evidence.may_have_new_shares() || has_labels)
            && differ_clearly(&estimate, usual, &samples.target.masses);
        // Rows that stay where they are must keep some weight, or a learner would lose their class.
        let shares = is_new.then(|| {
            normalised(
                estimate.iter().zip(usual).map(|(share, usual)| share.max(1e-3 * usual)).collect(),
            )
        });
        let transport = evidence.transport(evidence.source(), shares, |_| ())?;
        return Ok(Adaptation {
            transport,
            verdict,
            vote,
            movers: None,
            committee,
            regression: None,
        });
    }

    let known = tables.marginals.target_labels.as_deref();
    let posterior = Posterior::new(
        &committee,
        &tables.domains[Side::Target],
        (&samples.rows[1], sampled),
        &comparison.target_masses,
        known,
        monitor,
    )?;
    let looks = Looks { classes: validation.classes, places: source.on_axes };
    let judge = Judge {
        coordinates: evidence.scales.coordinates[0].clone(),
        axes: samples.axes.clone(),
        folds: Some(folds),
    };
    let (transport, movers) =
        follow_plan(evidence, &posterior, (judge, looks), validation.skill, verdict.strength)?;
    Ok(Adaptation { transport, verdict, vote, movers: Some(movers), committee, regression: None })
}

fn members(evidence: &Evidence, may_drift: bool, skill: f64) -> Vec<Member> {
    let (samples, shares) = (evidence.samples(), evidence.samples().shares());
    let learns_shares = evidence.may_have_new_shares()
        && (!may_drift || evidence.shift.finding == Finding::NoShift);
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
    if evidence.estimates_shares {
        // The fainter the classes are, the less their shares can be told from a drift.
        let estimate = aview1(&evidence.comparison.drift.shares(samples)).to_owned() * skill
            + &aview1(&shares) * (1.0 - skill);
        drifts.push((Explanation::DriftAndShares, estimate.to_vec()));
    }
    let (ranks, masses): (_, Vec<_>) =
        (Ranks::of(samples), drifts.iter().map(|own| samples.source_masses(&own.1)).collect());
    let misfits: Vec<Misfit> =
        masses.iter().map(|masses| Misfit::of(samples, &ranks, masses)).collect();
    let best = misfits.iter().map(Misfit::log_odds).fold(f64::NEG_INFINITY, f64::max);
    // At even odds, no drift is as likely as all the drifts together.
    let odds = misfits.iter().map(Misfit::odds_of_no_drift).fold(f64::INFINITY, f64::min);
    members[0].log_odds = (drifts.len() as f64 * odds).max(1e-12).ln();
    for (((explanation, shares), masses), misfit) in drifts.into_iter().zip(&masses).zip(misfits) {
        let log_odds = misfit.log_odds() - best;
        members.push(Member {
            explanation,
            points: column_drift::points(samples, &ranks, masses),
            shares: Some(shares),
            log_odds,
        });
    }
    members
}

fn verdict(first: Verdict, vote: &Vote) -> Verdict {
    match first.reason {
        Reason::Drift if vote.refutes_no_drift => first,
        Reason::Drift => Verdict::believing(vote.belief()),
        Reason::NoShift | Reason::Categories if vote.refutes_no_drift => {
            Verdict { strength: 1.0, reason: Reason::Labels }
        }
        _ => first,
    }
}

/// Solves for the plan between the classes and the target rows that they win, and fits the maps to it.
fn follow_plan(
    evidence: &Evidence,
    posterior: &Posterior,
    (judge, looks): (Judge, Looks),
    skill: f64,
    strength: f64,
) -> Result<(Transport, Movers)> {
    let (Evidence { tables, scales, comparison, settings, .. }, samples) =
        (*evidence, evidence.samples());
    let (labels, mut aligned) = (&tables.marginals.labels, evidence.source());
    let means = ClassMeans::of_tables(evidence, &aligned, [labels, &posterior.classes]);
    // Under these masses the source's sample has the classes of the target's.
    let verdicts = pick(&posterior.classes, &samples.rows[1]);
    let masses =
        samples.source_masses(&class_totals(&verdicts, &samples.target.masses, samples.classes));
    let stretch_under = |masses: &[f64]| scales.ratios(&samples.spreads(masses), true, settings);
    let (stretch, common) =
        (stretch_under(&masses), means.of_all(&stretch_under(&samples.source.masses)));
    // As far as classes cannot be told apart, they move alike and the plan is free to mix them.
    let sure = (2.0 * skill).min(1.0);
    means
        .of_classes(&stretch)
        .blended(sure, &common)
        .apply(&mut aligned, &Looks::of_classes(labels.clone()));
    let shares = posterior.shares(sure == 1.0, &comparison.layout);
    let transport = evidence.transport(aligned, Some(shares), |layout| {
        posterior.hold(layout, &tables.orders[1], sure)
    })?;

    let (origins, ends) = (
        evidence.origins(Side::Source),
        destinations(evidence, &transport, &means.support(), &posterior.won())?,
    );
    let known = Looks { classes: samples.source.labels.clone(), places: looks.places.clone() };
    let field = Field::fit(
        [&origins, &ends],
        &known,
        &samples.source.masses,
        stretch.iter().map(|own| own * settings.mapping.residual()).collect(),
    );
    let partnered = partnered(evidence, &transport);
    let mut back = way_back(evidence, (&origins, &masses), &verdicts, &stretch);
    back.field = back.field.blended(skill, &common.inverted());
    let way = if evidence.matches_values(true) {
        Way {
            field,
            stretch: &stretch,
            matching: Some(Ranking {
                origins,
                looks: &looks,
                masses: [&masses, &partnered],
                skill,
            }),
        }
    } else {
        Way { field: field.blended(skill, &common), stretch: &stretch, matching: None }
    };
    Ok((transport, evidence.movers(Some(judge), way, back, strength)))
}

/// Straightens the target's columns, and takes each class of its sample to its mean in the source's.
fn way_back(
    evidence: &Evidence,
    (origins, masses): (&Array2<f64>, &[f64]),
    verdicts: &[u32],
    stretch: &[f64],
) -> WayBack {
    let (Samples { source, target, rows, .. }, mut readings) =
        (evidence.samples(), evidence.origins(Side::Target));
    let tables = [
        Weighted { points: origins, rows: &all_rows(origins), masses },
        Weighted {
            points: &evidence.tables.domains[Side::Target],
            rows: &rows[1],
            masses: &target.masses,
        },
    ];
    let straightening = straightening(tables, &source.labels, stretch);
    apply_curves(&straightening, &mut readings);
    let means = ClassMeans::new(
        evidence,
        [origins, &readings],
        [&source.labels, verdicts],
        [&source.masses, &target.masses],
    );
    WayBack { straightening, field: means.of_classes(stretch).inverted() }
}

/// Where the plan takes the source's sample. A class follows it only as far as the class has won the
/// rows that it is sent to, so one that the target lacks is not dragged onto another's.
fn destinations(
    evidence: &Evidence,
    transport: &Transport,
    support: &[f64],
    won: &[f64],
) -> Result<Array2<f64>> {
    let (samples, Solution { plan, report, .. }) = (evidence.samples(), &transport.solution);
    let (moved, positions) =
        (transport.moved(evidence.monitor)?, plan.layout.positions(Side::Source));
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
fn partnered(evidence: &Evidence, transport: &Transport) -> Vec<f64> {
    let (samples, plan) = (evidence.samples(), &transport.solution.plan);
    let (placed, positions) = (plan.partnered(Side::Target), plan.layout.positions(Side::Target));
    let mass = |(&row, mass): (&usize, &f64)| {
        mass * f64::from(positions[row].is_some_and(|j| placed[j] > 0.0))
    };
    samples.rows[1].iter().zip(&samples.target.masses).map(mass).collect()
}
