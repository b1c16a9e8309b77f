//! Transport between two sets of points, step by step.

use std::time::Instant;

use ndarray::Array2;

use super::alignment::Alignment;
use super::choices::Choices;
use super::columns::scales::Scales;
use super::decision::{Decision, Questions};
use super::new_rows::adjustment::Adjustment;
use super::new_rows::extension::Extension;
use super::new_rows::mapper::Mapper;
use super::new_rows::outcome::Outcome;
use super::preparation::tables::{Tables, Whole, prepare};
use super::settings::{Choice, ClassShares, Feature, Settings};
use super::transport::{Transport, summarise};
use crate::geometry::domains::Domains;
use crate::geometry::metric::Metric;
use crate::geometry::placement::{Placement, Scaling};
use crate::geometry::points::select;
use crate::geometry::tags::Tags;
use crate::solver::layout::Layout;
use crate::solver::marginals::{Marginals, class_totals};
use crate::solver::solution::Solution;
use crate::support::selection::pick;
use crate::support::{Monitor, Result, Side};

/// The squared length of a class's tag, where each domain has a total variance of 1.
const TAG_WEIGHT: f64 = 0.25;

/// A solved transport between points, from which the mapped points follow.
#[derive(Debug)]
pub struct Fit {
    pub(crate) transport: Transport,
    pub(crate) whole: Whole,
    choices: Choices,
    /// Built at once, unless the plan alone gives the moved rows.
    mapper: Option<Mapper>,
}

/// Solves the transport from `source` to `target`, which hold one point a row.
///
/// A solve that ends without its certificate is not an error here: check the report's `status`.
pub fn fit(
    source: Array2<f64>,
    target: Array2<f64>,
    marginals: &Marginals,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<Fit> {
    let started = Instant::now();
    settings.validate()?;
    let domains = Domains::new(source, target)?;
    let questions = Questions::new(marginals, domains.shape()[1], settings);
    let needs_scales = questions.any()
        || settings.equalise_units
        || settings.match_values != Choice::Given(false)
        || settings.features.iter().any(|&feature| feature != Feature::Number);
    let (tables, mut whole) = prepare(domains, marginals, settings, needs_scales, monitor)?;
    let sample = whole.sample.clone();
    let in_whole =
        |side: Side, row: usize| sample.as_ref().map_or(row, |rows| rows[side as usize][row]);
    let (mut transport, choices, mapper) = solve(tables, &mut whole, settings, questions, monitor)
        .map_err(|error| error.at_rows(in_whole))?;
    if let Some(sample) = &sample {
        transport.solution.spread_over(sample, whole.shape);
    }
    transport.solution.report.seconds = started.elapsed().as_secs_f64();
    Ok(Fit { transport, whole, choices, mapper })
}

fn solve(
    tables: Tables,
    whole: &mut Whole,
    settings: &Settings,
    questions: Questions,
    monitor: &dyn Monitor,
) -> Result<(Transport, Choices, Option<Mapper>)> {
    let shape = tables.domains.shape();
    let mut choices = Choices::stated(
        shape,
        tables.scales.as_ref().map_or(settings.standardize, |own| own.is_scaled),
    );
    if let Choice::Given(strength) = settings.strength {
        choices.strength = strength;
    }
    let mut layout = first_layout(&tables.marginals, shape, settings, questions)?;
    let mut decision = None;
    if let Some(scales) = tables.scales.as_ref().filter(|_| questions.any()) {
        refuse_bad_rows(&tables.domains, &layout, settings)?;
        decision = Some(Decision::new(
            &tables,
            scales,
            &layout,
            settings,
            questions,
            &mut choices,
            monitor,
        )?);
    }
    let Tables { mut domains, mut marginals, with_gaps, fillers, scales, range_starts } = tables;
    choices.match_values = choices.strength > 0.0 && settings.match_values != Choice::Given(false);

    let (mut scaling, mut alignment, mut tags) =
        (stated_scaling(scales.as_ref(), domains.width(), settings), None, None);
    let (mut matched, mut observed) = (1.0, with_gaps);
    if let Some((decision, scales)) = decision.as_mut().zip(scales.as_ref()) {
        let Decision { findings, census, shares, has_drifted, .. } = decision;
        if settings.model_drift {
            let own = if *has_drifted {
                Alignment::new(&domains[Side::Source], &layout, scales, findings, census)
            } else {
                Alignment::none(scales, layout.shares.len())
            };
            observed.get_or_insert_with(|| domains.clone());
            own.apply(&mut domains[Side::Source], &marginals.labels);
            own.fences[1].clip_all(&mut domains[Side::Target]);
            let is_tagged = *has_drifted && settings.metric == Metric::SqEuclidean;
            tags = census
                .probabilities
                .take()
                .filter(|_| is_tagged)
                .map(|own| Tags::new(&census.shares, own, TAG_WEIGHT.sqrt()));
            let units = findings
                .units
                .iter()
                .map(|&unit| if *has_drifted && scales.is_scaled { unit } else { 1.0 });
            scaling = Scaling::Shared(
                scales.stated_gains.iter().zip(units).map(|(gain, unit)| gain / unit).collect(),
            );
            alignment = Some(own);
        }
        if questions.novel && !census.novel.is_empty() {
            matched -= census.novel.iter().map(|&j| layout.b[j]).sum::<f64>();
            let weights = marginals.target_weights.insert(vec![0.0; shape[1]]);
            layout.columns.iter().zip(&census.masses).for_each(|(&j, &mass)| weights[j] = mass);
        }
        layout = Layout::new(&marginals, shape, shares.as_deref().or(given_shares(settings)))?;
    }

    let mut transport =
        Transport::solve(domains, layout, &scaling, (tags, &marginals.labels), settings, monitor)?;
    if matched < 1.0 {
        transport.solution.keep_share(matched);
    }
    let outcome = marginals
        .outcomes
        .as_ref()
        .map(|own| Outcome::new(own, range_starts, &transport.solution.plan.layout));
    let kept = scales.as_ref().map_or(Vec::new(), |scales| scales.unobserved.clone());
    let mut adjustment = Adjustment {
        fillers,
        alignment,
        strength: choices.strength,
        values: None,
        kept,
        outcome,
        absent: None,
    };
    if adjustment.is_none() && !choices.match_values && whole.sample.is_none() {
        return Ok((transport, choices, None));
    }

    let extension = Extension::new(&transport, monitor)?;
    if let Some(scales) = scales.as_ref().filter(|_| choices.match_values) {
        let observed = observed.as_ref().unwrap_or(&transport.domains);
        adjustment.values = Some(adjustment.value_map(
            &extension,
            &transport.solution.plan,
            observed,
            scales,
            settings,
        ));
    }
    adjustment.keep_absent_classes(&transport, &marginals.labels);
    let mapper = Mapper::of(
        extension,
        adjustment,
        decision.as_ref().map(|own| own.findings.recogniser.clone()),
    );
    if let Some((decision, scales)) =
        decision.as_ref().zip(scales.as_ref()).filter(|_| questions.shift)
    {
        let (rows, source) = (
            &decision.findings.source_rows,
            &observed.as_ref().unwrap_or(&transport.domains)[Side::Source],
        );
        let moved = || {
            mapper.moved(
                select(source, rows).view(),
                &pick(&marginals.labels, rows),
                false,
                monitor,
            )
        };
        choices.shift_after = if choices.strength > 0.0 {
            Some(decision.shift_after(scales, &moved()?, monitor)?)
        } else {
            choices.shift_before
        };
    }
    if let (None, Some(observed)) = (&whole.source, observed) {
        let [source, _] = observed.into_parts();
        whole.source = Some(source);
    }
    Ok((transport, choices, Some(mapper)))
}

fn given_shares(settings: &Settings) -> Option<&[f64]> {
    if let ClassShares::Given(shares) = &settings.class_shares { Some(shares) } else { None }
}

/// The masses before any are estimated. The target's labels need not fit those yet.
fn first_layout(
    marginals: &Marginals,
    shape: [usize; 2],
    settings: &Settings,
    questions: Questions,
) -> Result<Layout> {
    if questions.shares {
        Layout::without_check(marginals, shape, None)
    } else {
        Layout::new(marginals, shape, given_shares(settings))
    }
}

/// The survey and the alignment would hide values that no cost can be made of.
fn refuse_bad_rows(domains: &Domains, layout: &Layout, settings: &Settings) -> Result<()> {
    let summaries = summarise(domains, layout, [&layout.a, &layout.b])?;
    if settings.metric == Metric::Cosine && settings.model_drift {
        let placement = Placement::new(
            settings.metric,
            &stated_scaling(None, domains.width(), settings),
            &summaries,
        );
        Side::BOTH.into_iter().try_for_each(|side| {
            placement.place(side, domains[side].view(), layout.kept(side)).map(drop)
        })?;
    }
    Ok(())
}

fn stated_scaling(scales: Option<&Scales>, width: usize, settings: &Settings) -> Scaling {
    match scales {
        _ if settings.standardize => Scaling::Apart,
        Some(scales) => Scaling::Shared(scales.stated_gains.clone()),
        None => Scaling::Shared(vec![1.0; width]),
    }
}

impl Fit {
    /// The plan, the potentials and the report.
    ///
    /// Positions are those of the points as given. A row outside the sample has NaN for a potential.
    pub fn solution(&self) -> &Solution {
        &self.transport.solution
    }

    /// What was decided from the data.
    pub fn choices(&self) -> &Choices {
        &self.choices
    }

    /// Each source row's weight under the class shares that were used, with a mean of 1.
    pub fn weights(&self) -> Vec<f64> {
        let (Whole { labels, masses, .. }, shares) =
            (&self.whole, &self.solution().report.class_shares);
        let totals = class_totals(labels, masses, shares.len());
        let factors: Vec<f64> = shares
            .iter()
            .zip(totals)
            .map(|(share, total)| share / total.max(f64::MIN_POSITIVE))
            .collect();
        labels
            .iter()
            .zip(masses)
            .map(|(&class, mass)| mass * factors[class as usize] * labels.len() as f64)
            .collect()
    }

    /// The source's points, moved onto the target.
    pub fn transported(&self, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        let Whole { source, labels, is_clustered, sample, .. } = &self.whole;
        if self.mapper.is_none() && self.solution().plan.layout.rows.len() == labels.len() {
            return self.transport.moved(monitor);
        }
        // Rows that are not in the plan are placed as new rows are.
        let source = source.as_ref().unwrap_or(&self.transport.domains[Side::Source]);
        let mapper = Mapper::new(self, monitor)?;
        if *is_clustered && sample.is_some() && mapper.class_count() > 1 {
            return mapper.transform(
                source.view(),
                &vec![Marginals::UNLABELLED; labels.len()],
                monitor,
            );
        }
        mapper.transform(source.view(), labels, monitor)
    }
}

impl Mapper {
    /// Takes from a fit what new rows need.
    pub fn new(fit: &Fit, monitor: &dyn Monitor) -> Result<Self> {
        match &fit.mapper {
            Some(mapper) => Ok(mapper.clone()),
            None => Ok(Self::of(Extension::new(&fit.transport, monitor)?, Adjustment::NONE, None)),
        }
    }
}
