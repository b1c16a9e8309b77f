//! Transport between two sets of points.

use std::time::Instant;

use ndarray::Array2;

use crate::cost::geometry::Geometry;
use crate::cost::point;
use crate::domains::{Domains, Placement};
use crate::mapping::Map;
use crate::solve::{Solved, solve_for};
use crate::{Mapper, Marginals, Monitor, Result, Settings, Solution, parallel, shares};

/// A solved transport between points, from which the mapped points follow.
#[derive(Debug)]
pub struct Fit {
    solution: Solution,
    pub(crate) domains: Domains,
    pub(crate) labels: Vec<u32>,
    pub(crate) geometry: Geometry,
    pub(crate) map: Map,
    /// For the solver's own cost and order.
    pub(crate) potentials: [Vec<f64>; 2],
    /// The mean distance moved between placed points, in which means and spreads are matched.
    pub(crate) placed_cost: f64,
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
    let shares = shares::choose(&domains, marginals, settings, monitor)?;
    let Solved { mut solution, context, potentials, own_transport } =
        solve_for(&domains, marginals, shares.as_deref(), settings, monitor)?;
    solution.report.seconds = started.elapsed().as_secs_f64();
    let Placement { summaries, geometry } = context;
    let map = Map::new(&summaries, settings.standardize, settings.mapping);
    let placed_cost = own_transport * solution.report.cost_scale / geometry.factor();
    Ok(Fit {
        solution,
        domains,
        labels: marginals.labels.clone(),
        geometry,
        map,
        potentials,
        placed_cost,
    })
}

impl Fit {
    /// The plan, the potentials and the report.
    pub fn solution(&self) -> &Solution {
        &self.solution
    }

    /// The source's points, moved onto the target.
    pub fn transported(&self, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        let layout = &self.solution.plan.layout;
        if layout.rows.len() < self.labels.len() {
            // Rows without mass are not in the plan, and are placed as new rows are.
            return Mapper::new(self, monitor)?.transform(
                self.domains.0[0].view(),
                &self.labels,
                monitor,
            );
        }
        let origins = (self.map.residual > 0.0).then(|| self.origins(monitor)).transpose()?;
        self.destinations(&self.landmarks(origins), monitor)
    }

    /// `Q X`
    pub(crate) fn origins(&self, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        self.solution.plan.column_means(&self.domains.0[0], monitor)
    }

    /// The origins may be left out if the mapping has no residual.
    pub(crate) fn landmarks(&self, origins: Option<Array2<f64>>) -> Array2<f64> {
        let (columns, target) = (&self.solution.plan.layout.columns, &self.domains.0[1]);
        let mut points = origins.unwrap_or_else(|| Array2::zeros((columns.len(), target.ncols())));
        parallel::each_row(&mut points, |k, origin| {
            self.map.to_landmark(point(target, columns[k]), origin)
        });
        points
    }

    /// The new position of each row that has mass.
    pub(crate) fn destinations(
        &self,
        landmarks: &Array2<f64>,
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        let finish =
            |row, average: &mut [f64]| self.map.finish(point(&self.domains.0[0], row), average);
        self.solution.plan.row_means(landmarks, finish, monitor)
    }
}
