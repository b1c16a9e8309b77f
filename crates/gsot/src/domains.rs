//! Two sets of points as a source of costs.

use ndarray::Array2;
use rayon::prelude::*;

use crate::cost::geometry::{Geometry, Summary};
use crate::cost::{Cost, Panels, scale};
use crate::error::ensure;
use crate::marginals::Layout;
use crate::parallel::grain;
use crate::pricing::{Costs, Priced};
use crate::{Error, Metric, Monitor, Result, Settings, Side};

/// The source's points and the target's, one a row.
#[derive(Debug)]
pub struct Domains(pub [Array2<f64>; 2]);

/// Where the domains lie, given the rows' masses.
#[derive(Debug)]
pub struct Placement {
    pub summaries: [Summary; 2],
    pub geometry: Geometry,
}

impl Domains {
    pub fn new(source: Array2<f64>, target: Array2<f64>) -> Result<Self> {
        let (width, other) = (source.ncols(), target.ncols());
        ensure!(width == other, "the source has {width} features, but the target has {other}");
        ensure!(width > 0, "there are no features");
        let standard = |points: Array2<f64>| {
            if points.is_standard_layout() {
                points
            } else {
                points.as_standard_layout().into_owned()
            }
        };
        let points = [source, target].map(standard);
        check_finite(Side::Source, points[0].view())?;
        check_finite(Side::Target, points[1].view())?;
        Ok(Self(points))
    }
}

pub fn check_finite(side: Side, points: ndarray::ArrayView2<f64>) -> Result<()> {
    let is_finite = |row: ndarray::ArrayView1<f64>| row.fold(true, |all, x| all & x.is_finite());
    let rows =
        (0..points.nrows()).into_par_iter().with_min_len(grain(points.nrows(), points.len()));
    match rows.find_first(|&row| !is_finite(points.row(row))) {
        Some(row) => Err(Error::Row { side, row, fault: "has a value that is not finite" }),
        None => Ok(()),
    }
}

impl Costs for Domains {
    type Context = Placement;

    fn shape(&self) -> [usize; 2] {
        self.0.each_ref().map(Array2::nrows)
    }

    /// The points, their placed copies, and the mapped points.
    fn bytes(&self) -> u64 {
        3 * 8 * (self.0[0].len() + self.0[1].len()) as u64
    }

    fn prepare(&self, layout: &Layout, settings: &Settings) -> Result<Placement> {
        let summaries = [
            Summary::of(&self.0[0], &layout.rows, &layout.a, Side::Source)?,
            Summary::of(&self.0[1], &layout.columns, &layout.b, Side::Target)?,
        ];
        let geometry = Geometry::new(settings.metric, settings.standardize, &summaries);
        Ok(Placement { summaries, geometry })
    }

    fn between(
        &self,
        placement: &Placement,
        rows: &[usize],
        columns: &[usize],
        monitor: &dyn Monitor,
        masses: Option<[&[f64]; 2]>,
    ) -> Result<Priced> {
        let geometry = &placement.geometry;
        let source = geometry.place(Side::Source, self.0[0].view(), rows)?;
        let target = geometry.place(Side::Target, self.0[1].view(), columns)?;
        let offsets =
            [geometry.offsets(Side::Source, &source), geometry.offsets(Side::Target, &target)];
        // Covariances beat a pass over the matrix unless the points are few and wide.
        let width = source.ncols();
        let is_cheap =
            width <= 1_024 && 2 * width * (rows.len() + columns.len()) < rows.len() * columns.len();
        let spread = match masses {
            Some([a, b]) if geometry.metric == Metric::SqEuclidean && is_cheap => {
                Some(geometry.factor() * scale::spread_of_squared(&source, a, &target, b, monitor)?)
            }
            _ => None,
        };
        let panels = Panels::pack_with_bounds(&source, geometry.distance());
        Ok(Priced { cost: Cost::between(panels, target, geometry.factor()), offsets, spread })
    }
}
