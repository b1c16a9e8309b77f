//! One solve between two domains, and the averages that its plan defines.

use ndarray::Array2;

use super::barycentric::BarycentricMap;
use super::settings::Settings;
use crate::geometry::domains::{Distances, Domains};
use crate::geometry::placement::Placement;
use crate::geometry::points::point;
use crate::geometry::summary::Summary;
use crate::solver::layout::Layout;
use crate::solver::solution::{self, Solution};
use crate::support::parallel;
use crate::support::{Monitor, Result, Side};

/// Two domains and the plan between them.
#[derive(Debug)]
pub struct Transport {
    pub domains: Domains,
    pub placement: Placement,
    pub map: BarycentricMap,
    pub solution: Solution,
}

/// The moments of one domain under the layout's masses.
pub fn summarise(domains: &Domains, layout: &Layout, side: Side) -> Result<Summary> {
    Summary::of(&domains[side], layout.kept(side), layout.masses(side), side)
}

pub fn summarise_both(domains: &Domains, layout: &Layout) -> Result<[Summary; 2]> {
    Ok([summarise(domains, layout, Side::Source)?, summarise(domains, layout, Side::Target)?])
}

impl Transport {
    /// The summaries must be those under the layout's masses.
    pub fn solve(
        domains: Domains,
        layout: Layout,
        summaries: &[Summary; 2],
        settings: &Settings,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let placement = Placement::new(settings.metric, settings.standardize, summaries);
        let distances = Distances { domains: &domains, placement: &placement };
        let solution = solution::solve(&distances, layout, &settings.for_solver(), monitor)?;
        let map = BarycentricMap::new(summaries, settings.standardize, settings.mapping);
        Ok(Self { domains, placement, map, solution })
    }

    /// The mean distance moved between placed points, in which means and spreads are matched.
    pub fn placed_cost(&self) -> f64 {
        let Solution { reduced_transport, report, .. } = &self.solution;
        reduced_transport * report.cost_scale / self.placement.factor()
    }

    /// The new position of each source row that has mass, and zero for the others.
    pub fn moved(&self, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        let origins = (self.map.residual > 0.0).then(|| self.origins(monitor)).transpose()?;
        self.destinations(&self.landmarks(origins), monitor)
    }

    /// `Q X`
    pub fn origins(&self, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        self.solution.plan.column_means(&self.domains[Side::Source], monitor)
    }

    /// The origins may be left out if the mapping has no residual.
    pub fn landmarks(&self, origins: Option<Array2<f64>>) -> Array2<f64> {
        let (columns, target) = (&self.solution.plan.layout.columns, &self.domains[Side::Target]);
        let mut points = origins.unwrap_or_else(|| Array2::zeros((columns.len(), target.ncols())));
        parallel::each_row(&mut points, |k, origin| {
            self.map.to_landmark(point(target, columns[k]), origin)
        });
        points
    }

    /// The new position of each row that has mass.
    pub fn destinations(
        &self,
        landmarks: &Array2<f64>,
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        let finish = |row, average: &mut [f64]| {
            self.map.finish(point(&self.domains[Side::Source], row), average)
        };
        self.solution.plan.row_means(landmarks, finish, monitor)
    }
}
