//! A plan extended to any row, in the coordinates in which it was solved.

use std::ops::Range;
use std::sync::OnceLock;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::index::RowIndex;
use super::packed_source::PackedSource;
use crate::geometry::cost::Cost;
use crate::geometry::kernels::product::squared_norm;
use crate::geometry::panels::Panels;
use crate::geometry::placement::Placement;
use crate::geometry::points::{all_rows, select};
use crate::solver::classes::Classes;
use crate::solver::layout::Layout;
use crate::solver::plan::recipe::Recipe;
use crate::solver::plan::sparse::Plan;
use crate::solver::solution::Solution;
use crate::support::parallel::Cache;
use crate::support::{Monitor, Result, Side};
use crate::transport::barycentric::BarycentricMap;
use crate::transport::between::Transport;

/// The relative error in a new row's mass. It is far below any tolerance of a solve.
pub const ROOT_TOLERANCE: f64 = 1e-10;

/// Maps rows one by one from the dual potentials, without the plan.
///
/// A row equal to a fitted one gets its fitted result.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Extension {
    pub constants: Constants,
    pub classes: Classes,
    /// The rows that had mass, in the solver's order.
    pub fitted: [Support; 2],
    /// For each target row, the point that the mapping averages.
    pub landmarks: Array2<f64>,
    /// The plan's nonzero blocks, sorted by class and then column.
    pub blocks: Vec<BlockSummary>,
    /// The plan's total weight.
    pub mass: f64,
    pub ceiling: Option<Ceiling>,
    /// Packed when the first new target row comes.
    #[serde(skip)]
    pub packed_source: Cache<PackedSource>,
}

/// In a partial problem, the `α` at which a row stops being worth moving.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Ceiling {
    pub alpha: f64,
    /// What the placement's offsets are divided by, to be in the units of `alpha`.
    pub cost_scale: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Constants {
    #[serde(rename = "geometry")]
    pub placement: Placement,
    pub map: BarycentricMap,
    /// What turns a distance between placed points into a scaled cost.
    pub factor: f64,
    pub l1: f64,
    pub l2: f64,
    /// The caller's number for each class that had mass.
    pub labels: Vec<u32>,
    /// The mean mass of a row in each of those classes.
    pub row_masses: Vec<f64>,
    /// The number of classes, with or without mass.
    pub class_count: u32,
}

/// The rows of one domain that had mass.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Support {
    pub points: Array2<f64>,
    pub potentials: Vec<f64>,
    /// Where each point went in the other domain.
    pub images: Array2<f64>,
    #[serde(skip)]
    index: OnceLock<RowIndex>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(from = "(u32, u32, f64, f64)", into = "(u32, u32, f64, f64)")]
pub struct BlockSummary {
    pub class: u32,
    pub column: u32,
    /// The block is this times `max(α + β − c, 0)`.
    pub factor: f64,
    /// The block's share of its column's mass.
    pub share: f64,
}

impl From<(u32, u32, f64, f64)> for BlockSummary {
    fn from((class, column, factor, share): (u32, u32, f64, f64)) -> Self {
        Self { class, column, factor, share }
    }
}

impl From<BlockSummary> for (u32, u32, f64, f64) {
    fn from(block: BlockSummary) -> Self {
        (block.class, block.column, block.factor, block.share)
    }
}

impl Support {
    pub fn new(points: Array2<f64>, potentials: Vec<f64>, images: Array2<f64>) -> Self {
        Self { points, potentials, images, index: OnceLock::new() }
    }

    /// The first of the given rows that has these values.
    pub fn find(&self, rows: Range<usize>, values: &[f64]) -> Option<usize> {
        self.index.get_or_init(|| RowIndex::new(&self.points)).find(&self.points, rows, values)
    }
}

impl Extension {
    pub fn new(transport: &Transport, monitor: &dyn Monitor) -> Result<Self> {
        let Solution { plan, report, reduced_potentials, ceiling, .. } = &transport.solution;
        let layout = &plan.layout;
        let origins = transport.origins(monitor)?;
        let landmarks = transport.landmarks(Some(origins.clone()));
        let destinations = select(&transport.destinations(&landmarks, monitor)?, &layout.rows);
        let fitted = |side: Side, images| {
            let points = select(&transport.domains[side], layout.kept(side));
            Support::new(points, reduced_potentials[side as usize].clone(), images)
        };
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
        Ok(Self {
            constants,
            classes: layout.classes.clone(),
            fitted,
            landmarks,
            packed_source: Cache::default(),
            blocks: summarise_blocks(plan, report.l1, report.l2),
            mass: 1.0 - report.unmatched,
            ceiling: ceiling.map(|alpha| Ceiling { alpha, cost_scale: report.cost_scale }),
        })
    }

    pub fn width(&self) -> usize {
        self.landmarks.ncols()
    }

    /// The numbers of fitted rows.
    pub fn shape(&self) -> [usize; 2] {
        self.fitted.each_ref().map(|side| side.points.nrows())
    }

    pub fn class_count(&self) -> usize {
        self.constants.class_count as usize
    }

    /// The caller's class of each fitted source row.
    pub fn row_labels(&self) -> Vec<u32> {
        self.of_each_row(&self.constants.labels)
    }

    /// The value of its class, for each fitted source row.
    pub fn of_each_row<T: Copy>(&self, of_classes: &[T]) -> Vec<T> {
        self.classes
            .iter()
            .zip(of_classes)
            .flat_map(|(rows, &value)| rows.map(move |_| value))
            .collect()
    }

    /// One side's fitted rows as the cost sees them.
    pub fn placed(&self, side: Side) -> Result<Array2<f64>> {
        let points = &self.fitted[side as usize].points;
        self.constants.placement.place(side, points.view(), &all_rows(points))
    }

    /// The plan again, between the given rows of tables of this shape.
    pub fn plan(
        &self,
        recipe: &Recipe,
        pinned: &[Option<u32>],
        [rows, columns]: [Vec<usize>; 2],
        shape: [usize; 2],
        monitor: &dyn Monitor,
    ) -> Result<Plan> {
        let Constants { placement, factor, l1, labels, row_masses, .. } = &self.constants;
        let panels = Panels::pack(&self.placed(Side::Source)?, placement.distance());
        let cost = Cost::between(panels, self.placed(Side::Target)?, *factor);
        let layout = Layout {
            shape,
            rows,
            columns,
            classes: self.classes.clone(),
            labels: labels.clone(),
            a: self.of_each_row(row_masses),
            b: recipe.column_sums.clone(),
            pinned: pinned.to_vec(),
            shares: Vec::new(),
        };
        recipe.plan(
            &cost,
            layout,
            [&self.fitted[0].potentials, &self.fitted[1].potentials],
            *l1,
            monitor,
        )
    }
}

pub fn summarise_blocks(plan: &Plan, l1: f64, l2: f64) -> Vec<BlockSummary> {
    let summary = |(class, column, weights): (u32, usize, &[f64])| {
        // `|t| / z`, with `z` taken from the optimality condition, as it cannot be zero.
        let norm = squared_norm(weights).sqrt();
        let factor = norm / (l1 + l2 * norm);
        let share = weights.iter().sum::<f64>() / plan.sums[1][column];
        BlockSummary { class, column: column as u32, factor, share }
    };
    let mut blocks: Vec<_> = plan.blocks().map(summary).collect();
    blocks.sort_by_key(|block| block.class);
    blocks
}
