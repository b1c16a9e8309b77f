//! One solve between two domains, and the averages that its plan defines.

use ndarray::Array2;

use super::barycentric::BarycentricMap;
use super::settings::Settings;
use crate::geometry::domains::{Distances, Domains};
use crate::geometry::placement::{Placement, Scaling};
use crate::geometry::points::point;
use crate::geometry::summary::Summary;
use crate::solver::layout::Layout;
use crate::solver::solution;
use crate::solver::solution::Solution;
use crate::support::selection::normalised;
use crate::support::{Monitor, Result, Side, parallel};

/// Two domains and the plan between them.
#[derive(Debug)]
pub struct Transport {
    pub domains: Domains,
    pub placement: Placement,
    pub map: BarycentricMap,
    pub solution: Solution,
}

/// The moments of both domains under the given masses of the layout's rows.
pub fn summarise(domains: &Domains, layout: &Layout, masses: [&[f64]; 2]) -> Result<[Summary; 2]> {
    let of =
        |side: Side| Summary::of(&domains[side], layout.kept(side), masses[side as usize], side);
    Ok([of(Side::Source)?, of(Side::Target)?])
}

impl Transport {
    /// The layout covers the share `matched` of the target's mass.
    pub fn solve(
        domains: Domains,
        (layout, matched): (Layout, f64),
        scaling: &Scaling,
        settings: &Settings,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let mut summaries = summarise(&domains, &layout, [&layout.a, &layout.b])?;
        let placement = Placement::new(settings.metric, scaling, &summaries);
        let distances = Distances { domains: &domains, placement: &placement };
        let mut solution = solution::solve(&distances, layout, &settings.for_solver(), monitor)?;
        if solution.ceiling.is_some() {
            // Rows without a partner must not set the scale of the others.
            let [a, b] = solution.plan.sums.clone().map(normalised);
            summaries = summarise(&domains, &solution.plan.layout, [&a, &b])?;
        }
        if matched < 1.0 {
            solution.keep_share(matched);
        }
        let map = BarycentricMap::new(&summaries, scaling, settings.mapping);
        Ok(Self { domains, placement, map, solution })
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
        let plan = &self.solution.plan;
        let positions = self.solution.ceiling.map(|_| plan.layout.positions(Side::Source));
        let finish = |row: usize, average: &mut [f64]| {
            let source = point(&self.domains[Side::Source], row);
            match positions.as_ref().and_then(|positions| positions[row]) {
                Some(k) => self.map.finish_part(
                    source,
                    (plan.sums[0][k] / plan.layout.a[k]).min(1.0),
                    average,
                ),
                None => self.map.finish(source, average),
            }
        };
        self.solution.plan.row_means(landmarks, finish, monitor)
    }
}
