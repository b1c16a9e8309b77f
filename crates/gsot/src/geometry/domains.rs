//! Two sets of points as a source of costs.

use std::ops::Index;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::cost::Cost;
use super::kernels::product::Distance;
use super::kernels::regions::NARROW;
use super::metric::Metric;
use super::panels::Panels;
use super::placement::Placement;
use super::points::{in_standard_layout, select};
use super::reduced::{CostSource, ReducedCost, Request};
use super::spread::spread_of_squared;
use crate::support::packed::Packed;
use crate::support::{Monitor, Result, Side, ensure};

/// The source's points and the target's, one a row.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(into = "[Packed; 2]", try_from = "[Packed; 2]")]
pub struct Domains([Array2<f64>; 2]);

impl From<Domains> for [Packed; 2] {
    fn from(domains: Domains) -> Self {
        domains.0.each_ref().map(Packed::of)
    }
}

impl TryFrom<[Packed; 2]> for Domains {
    type Error = &'static str;

    fn try_from([source, target]: [Packed; 2]) -> std::result::Result<Self, Self::Error> {
        Ok(Self([source.unpacked()?, target.unpacked()?]))
    }
}

impl Domains {
    /// Values that are not finite are found when the points are summarised or placed.
    pub fn new(source: Array2<f64>, target: Array2<f64>) -> Result<Self> {
        let (width, other) = (source.ncols(), target.ncols());
        ensure!(width == other, "the source has {width} features, but the target has {other}");
        ensure!(width > 0, "there are no features");
        Ok(Self([source, target].map(in_standard_layout)))
    }

    pub fn into_source(self) -> Array2<f64> {
        let [source, _] = self.0;
        source
    }

    pub fn select(&self, rows: [&[usize]; 2]) -> Self {
        Self([0, 1].map(|side| select(&self.0[side], rows[side])))
    }

    pub fn shape(&self) -> [usize; 2] {
        self.0.each_ref().map(Array2::nrows)
    }

    pub fn width(&self) -> usize {
        self.0[0].ncols()
    }
}

impl Index<Side> for Domains {
    type Output = Array2<f64>;

    fn index(&self, side: Side) -> &Array2<f64> {
        &self.0[side as usize]
    }
}

impl std::ops::IndexMut<Side> for Domains {
    fn index_mut(&mut self, side: Side) -> &mut Array2<f64> {
        &mut self.0[side as usize]
    }
}

/// The distances between two domains under a placement.
pub struct Distances<'a> {
    pub domains: &'a Domains,
    pub placement: &'a Placement,
}

impl CostSource for Distances<'_> {
    fn depth(&self) -> usize {
        self.domains.width()
    }

    fn bytes(&self) -> u64 {
        // For each value: itself, its placed copy and its mapped one, and the bounds' or the regions' copy.
        const OF_BOTH: usize = 3 * size_of::<f64>() + size_of::<f32>();
        // The sieve has the source's in both precisions.
        const OF_SOURCE: usize = size_of::<f64>() + size_of::<f32>();
        let [source, target] = self.domains.0.each_ref().map(Array2::len);
        (OF_BOTH * (source + target) + OF_SOURCE * source) as u64
    }

    fn narrow_points(&self, side: Side, rows: &[usize]) -> Result<Option<Array2<f64>>> {
        let is_narrow = self.depth() <= NARROW && self.placement.distance() == Distance::Squared;
        is_narrow.then(|| self.placement.place(side, self.domains[side].view(), rows)).transpose()
    }

    fn reduce(&self, request: Request, monitor: &dyn Monitor) -> Result<ReducedCost> {
        let (Request { rows, columns, .. }, placement) = (request, self.placement);
        let source = placement.place(Side::Source, self.domains[Side::Source].view(), rows)?;
        let target = placement.place(Side::Target, self.domains[Side::Target].view(), columns)?;
        let offsets =
            [placement.offsets(Side::Source, &source), placement.offsets(Side::Target, &target)];
        // Covariances beat a pass over the matrix unless the points are few and wide.
        let width = source.ncols();
        let is_cheap =
            width <= 1_024 && 2 * width * (rows.len() + columns.len()) < rows.len() * columns.len();
        let spread = match request.spread {
            Some(([a, b], tol)) if placement.metric == Metric::SqEuclidean && is_cheap => Some(
                placement.factor() * spread_of_squared([(&source, a), (&target, b)], tol, monitor)?,
            ),
            _ => None,
        };
        let pack = if request.lower_bounds { Panels::pack_with_bounds } else { Panels::pack };
        let cost = Cost::between(pack(&source, placement.distance()), target, placement.factor());
        Ok(ReducedCost { cost, offsets, spread })
    }
}
