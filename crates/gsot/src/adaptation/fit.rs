//! Transport between two sets of points.

use std::time::Instant;

use ndarray::Array2;

use super::new_rows::mapper::Mapper;
use super::settings::Settings;
use super::shares;
use super::transport::Transport;
use crate::geometry::domains::Domains;
use crate::solver::marginals::Marginals;
use crate::solver::solution::Solution;
use crate::support::{Monitor, Result, Side};

/// A solved transport between points, from which the mapped points follow.
#[derive(Debug)]
pub struct Fit {
    pub(crate) transport: Transport,
    pub(crate) labels: Vec<u32>,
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
    let (layout, summaries) = shares::weigh(&domains, marginals, settings, monitor)?;
    let mut transport = Transport::solve(domains, layout, &summaries, settings, monitor)?;
    transport.solution.report.seconds = started.elapsed().as_secs_f64();
    Ok(Fit { transport, labels: marginals.labels.clone() })
}

impl Fit {
    /// The plan, the potentials and the report.
    pub fn solution(&self) -> &Solution {
        &self.transport.solution
    }

    /// The source's points, moved onto the target.
    pub fn transported(&self, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        if self.solution().plan.layout.rows.len() == self.labels.len() {
            return self.transport.moved(monitor);
        }
        // Rows without mass are not in the plan, and are placed as new rows are.
        let source = self.transport.domains[Side::Source].view();
        Mapper::new(self, monitor)?.transform(source, &self.labels, monitor)
    }
}

impl Mapper {
    /// Takes from a fit what new rows need.
    pub fn new(fit: &Fit, monitor: &dyn Monitor) -> Result<Self> {
        Self::extending(&fit.transport, monitor)
    }
}
