//! Transport between two sets of points.

use std::sync::Arc;
use std::time::Instant;

use ndarray::Array2;

use super::choices::Choices;
use super::given_rows::GivenRows;
use super::mapper::Mapper;
use super::solved::Solved;
use super::stated::model::Stated;
use super::{automatic, stated};
use crate::geometry::domains::Domains;
use crate::geometry::points::all_rows;
use crate::solver::marginals::{Marginals, class_totals};
use crate::solver::solution::Solution;
use crate::support::selection::pick;
use crate::support::{Monitor, Result, Side};
use crate::table::tables::{Tables, Unsampled, prepare};
use crate::transport::between::Transport;
use crate::transport::extension::fitted::Extension;
use crate::transport::settings::{ClassShares, Settings};

/// A solved transport between points, from which the mapped points follow.
#[derive(Debug)]
pub struct Fit {
    pub(crate) transport: Transport,
    pub(crate) whole: Unsampled,
    choices: Choices,
    /// Built at once, unless the plan alone gives the moved rows.
    mapper: Option<Mapper>,
    /// What solves the same rows again.
    problem: Problem,
}

#[derive(Debug)]
enum Problem {
    Given(Arc<GivenRows>),
    /// The transport holds the rows just as they were given.
    OfTransport(Box<(Marginals, Settings)>),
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
    let [m, n] = domains.shape();
    let (settings, estimates_shares) =
        (&settings.for_length(m.max(n)), settings.estimates_shares(marginals, n));

    let (tables, scales, whole) = prepare(domains, marginals, settings, monitor)?;
    let problem = problem_of_sample(&tables, &whole, (marginals, settings), estimates_shares);
    let solved = match &scales {
        Some(scales) if settings.model_drift => {
            automatic::solve::solve(tables, scales, settings, estimates_shares, monitor)
        }
        scales => {
            stated::solve::solve(tables, scales.as_ref(), settings, estimates_shares, monitor)
        }
    };
    let solved = solved.map_err(|error| error.at_rows(|side, row| whole.position(side, row)))?;
    Ok(Fit::new(solved, whole, problem, started))
}

/// What solves the tables' rows again, without drawing from them.
fn problem_of_sample(
    tables: &Tables,
    whole: &Unsampled,
    (marginals, settings): (&Marginals, &Settings),
    estimates_shares: bool,
) -> (Marginals, Settings) {
    let mut settings = Settings { max_rows: None, ..settings.clone() };
    let Some([rows, _]) = &whole.sample else { return (marginals.clone(), settings) };
    if estimates_shares {
        // The weights of a sample say nothing about the shares.
        settings.class_shares = ClassShares::Estimate;
    }
    (Marginals { labels: pick(&marginals.labels, rows), ..tables.marginals.clone() }, settings)
}

fn given_rows(
    domains: Domains,
    (marginals, settings): (Marginals, Settings),
    whole: &Unsampled,
) -> GivenRows {
    let points =
        whole.sample.clone().unwrap_or_else(|| Side::BOTH.map(|side| all_rows(&domains[side])));
    GivenRows { domains, marginals, settings, points }
}

impl Fit {
    /// With positions among all the rows, and not in their sample.
    fn new(
        solved: Solved,
        whole: Unsampled,
        problem: (Marginals, Settings),
        started: Instant,
    ) -> Self {
        let Solved { mut transport, mut choices, mapper, observed } = solved;
        let solution = &mut transport.solution;
        whole.sample.iter().for_each(|sample| solution.spread_over(sample, whole.shape));
        solution.report.seconds = started.elapsed().as_secs_f64();
        choices.source_shares =
            class_totals(&whole.labels, &whole.masses, solution.report.class_shares.len());
        let problem = match observed {
            Some(domains) => Problem::Given(Arc::new(given_rows(domains, problem, &whole))),
            None => Problem::OfTransport(Box::new(problem)),
        };
        Self { transport, whole, choices, mapper, problem }
    }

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
        let (Unsampled { labels, masses, .. }, shares) =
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
        let Unsampled { source, labels, .. } = &self.whole;
        if self.mapper.is_none() && self.solution().plan.layout.rows.len() == labels.len() {
            return self.transport.moved(monitor);
        }
        // Rows that are not in the plan are placed as new rows are.
        let source = source.as_ref().unwrap_or(&self.observed()[Side::Source]);
        Mapper::new(self, monitor)?.transform(source.view(), labels, monitor)
    }

    fn observed(&self) -> &Domains {
        match &self.problem {
            Problem::Given(given) => &given.domains,
            Problem::OfTransport(_) => &self.transport.domains,
        }
    }

    pub(crate) fn given_rows(&self) -> Arc<GivenRows> {
        match &self.problem {
            Problem::Given(given) => given.clone(),
            Problem::OfTransport(problem) => Arc::new(given_rows(
                self.transport.domains.clone(),
                (**problem).clone(),
                &self.whole,
            )),
        }
    }
}

impl Mapper {
    /// Takes from a fit what new rows need.
    pub fn new(fit: &Fit, monitor: &dyn Monitor) -> Result<Self> {
        let given =
            if let Problem::Given(given) = &fit.problem { Some(given.clone()) } else { None };
        match &fit.mapper {
            Some(mapper) => Ok(Self { given, ..mapper.clone() }),
            None => Ok(Self::of(Stated::of(Extension::new(&fit.transport, monitor)?))),
        }
    }
}
