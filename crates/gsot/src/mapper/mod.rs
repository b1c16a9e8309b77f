//! A fit applied to rows that it has not seen.

mod known;
mod parts;
mod source_rows;
mod target_rows;

use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use self::known::Known;
pub use self::parts::MapperParts;
use crate::classes::Classes;
use crate::cost::geometry::Geometry;
use crate::domains::check_finite;
use crate::error::ensure;
use crate::kernels::product::squared_norm;
use crate::mapping::Map;
use crate::{Fit, Monitor, Result, Side, cost};

/// Maps rows one by one from the dual potentials, without the plan.
///
/// A row equal to a fitted one gets its fitted result.
#[derive(Debug)]
pub struct Mapper {
    constants: Constants,
    classes: Classes,
    /// The rows that had mass, in the solver's order.
    fitted: [Fitted; 2],
    /// For each target row, the point that the mapping averages.
    landmarks: Array2<f64>,
    /// The plan's nonzero blocks, sorted by class and then column.
    blocks: Vec<BlockSummary>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Constants {
    geometry: Geometry,
    map: Map,
    /// What turns a distance between placed points into a scaled cost.
    factor: f64,
    l1: f64,
    l2: f64,
    /// The caller's number for each class that had mass.
    labels: Vec<u32>,
    /// The mean mass of a row in each of those classes.
    row_masses: Vec<f64>,
    /// The number of classes, with or without mass.
    class_count: u32,
}

#[derive(Debug)]
struct Fitted {
    points: Array2<f64>,
    potentials: Vec<f64>,
    /// Where each point went in the other domain.
    images: Array2<f64>,
    known: Known,
}

#[derive(Clone, Copy, Debug)]
struct BlockSummary {
    class: u32,
    column: u32,
    /// The block is this times `max(α + β − c, 0)`.
    factor: f64,
    /// The block's share of its column's mass.
    share: f64,
}

impl Fitted {
    fn new(points: Array2<f64>, potentials: Vec<f64>, images: Array2<f64>) -> Self {
        Self { known: Known::new(&points), points, potentials, images }
    }
}

impl Mapper {
    /// Takes from a fit what new rows need.
    pub fn new(fit: &Fit, monitor: &dyn Monitor) -> Result<Self> {
        let (plan, report) = (&fit.solution().plan, &fit.solution().report);
        let layout = &plan.layout;
        let origins = fit.origins(monitor)?;
        let landmarks = fit.landmarks(Some(origins.clone()));
        let destinations = cost::select(&fit.destinations(&landmarks, monitor)?, &layout.rows);
        let fitted = |side: Side, images| {
            let points = cost::select(&fit.domains.0[side as usize], layout.kept(side));
            Fitted::new(points, fit.potentials[side as usize].clone(), images)
        };
        let mut blocks = Vec::new();
        for class in 0..layout.classes.count() {
            blocks.extend(plan.blocks(class).map(|(column, weights)| {
                // `|t| / z`, with `z` taken from the optimality condition, as it cannot be zero.
                let norm = squared_norm(weights).sqrt();
                let factor = norm / (report.l1 + report.l2 * norm);
                let share = weights.iter().sum::<f64>() / plan.sums[1][column];
                BlockSummary { class: class as u32, column: column as u32, factor, share }
            }));
        }
        let mean_mass = |rows: std::ops::Range<usize>| {
            layout.a[rows.clone()].iter().sum::<f64>() / rows.len() as f64
        };
        let constants = Constants {
            geometry: fit.geometry.clone(),
            map: fit.map.clone(),
            factor: fit.geometry.factor() / report.cost_scale,
            l1: report.l1,
            l2: report.l2,
            labels: layout.labels.clone(),
            row_masses: layout.classes.iter().map(mean_mass).collect(),
            class_count: layout.shares.len() as u32,
        };
        let fitted = [fitted(Side::Source, destinations), fitted(Side::Target, origins)];
        Ok(Self { constants, classes: layout.classes.clone(), fitted, landmarks, blocks })
    }

    /// The number of features.
    pub fn width(&self) -> usize {
        self.landmarks.ncols()
    }

    /// The number of classes.
    pub fn class_count(&self) -> usize {
        self.constants.class_count as usize
    }

    fn check(&self, side: Side, points: ArrayView2<f64>) -> Result<()> {
        let (width, fitted) = (points.ncols(), self.width());
        ensure!(
            width == fitted,
            "the rows have {width} features, but the model was fitted on {fitted}"
        );
        check_finite(side, points)
    }
}
