//! What new rows need of a transport.

use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use super::known::Known;
use crate::adaptation::barycentric::BarycentricMap;
use crate::adaptation::transport::Transport;
use crate::geometry::kernels::product::squared_norm;
use crate::geometry::placement::Placement;
use crate::geometry::points::select;
use crate::solver::classes::Classes;
use crate::solver::solution::Solution;
use crate::support::{Monitor, Result, Side, ensure};

/// Maps rows one by one from the dual potentials, without the plan.
///
/// A row equal to a fitted one gets its fitted result.
#[derive(Debug)]
pub struct Mapper {
    pub(super) constants: Constants,
    pub(super) classes: Classes,
    /// The rows that had mass, in the solver's order.
    pub(super) fitted: [Support; 2],
    /// For each target row, the point that the mapping averages.
    pub(super) landmarks: Array2<f64>,
    /// The plan's nonzero blocks, sorted by class and then column.
    pub(super) blocks: Vec<BlockSummary>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Constants {
    #[serde(rename = "geometry")]
    pub(super) placement: Placement,
    pub(super) map: BarycentricMap,
    /// What turns a distance between placed points into a scaled cost.
    pub(super) factor: f64,
    pub(super) l1: f64,
    pub(super) l2: f64,
    /// The caller's number for each class that had mass.
    pub(super) labels: Vec<u32>,
    /// The mean mass of a row in each of those classes.
    pub(super) row_masses: Vec<f64>,
    /// The number of classes, with or without mass.
    pub(super) class_count: u32,
}

/// The rows of one domain that had mass.
#[derive(Debug)]
pub(super) struct Support {
    pub(super) points: Array2<f64>,
    pub(super) potentials: Vec<f64>,
    /// Where each point went in the other domain.
    pub(super) images: Array2<f64>,
    pub(super) known: Known,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct BlockSummary {
    pub(super) class: u32,
    pub(super) column: u32,
    /// The block is this times `max(α + β − c, 0)`.
    pub(super) factor: f64,
    /// The block's share of its column's mass.
    pub(super) share: f64,
}

impl Support {
    pub(super) fn new(points: Array2<f64>, potentials: Vec<f64>, images: Array2<f64>) -> Self {
        Self { known: Known::new(&points), points, potentials, images }
    }
}

impl Mapper {
    pub(crate) fn extending(transport: &Transport, monitor: &dyn Monitor) -> Result<Self> {
        let Solution { plan, report, reduced_potentials, .. } = &transport.solution;
        let layout = &plan.layout;
        let origins = transport.origins(monitor)?;
        let landmarks = transport.landmarks(Some(origins.clone()));
        let destinations = select(&transport.destinations(&landmarks, monitor)?, &layout.rows);
        let fitted = |side: Side, images| {
            let points = select(&transport.domains[side], layout.kept(side));
            Support::new(points, reduced_potentials[side as usize].clone(), images)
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
            placement: transport.placement.clone(),
            map: transport.map.clone(),
            factor: transport.placement.factor() / report.cost_scale,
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

    pub(super) fn check_width(&self, points: ArrayView2<f64>) -> Result<()> {
        let (width, fitted) = (points.ncols(), self.width());
        ensure!(
            width == fitted,
            "the rows have {width} features, but the model was fitted on {fitted}"
        );
        Ok(())
    }
}
