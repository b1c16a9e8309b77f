//! What every kind of fit can say about rows that are complete.

use std::any::Any;

use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use super::committee::Committee;
use super::novelty::Novelty;
use crate::geometry::points::{point, require_finite, rows_at_once};
use crate::learn::classifier::winners;
use crate::solver::marginals::Marginals;
use crate::support::{Monitor, Result, Side};
use crate::table::coordinates::Coordinates;
use crate::table::gaps::Imputer;
use crate::transport::extension::fitted::Extension;

/// What a fit knows of its tables, whatever its kind.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Metadata {
    pub width: usize,
    /// The number of classes, with or without mass.
    pub classes: usize,
    /// `None` if a gap is an error.
    pub imputers: Option<[Imputer; 2]>,
    /// The features that count for nothing, and do not move.
    pub kept: Vec<usize>,
    /// For a numeric outcome, where each class's range starts.
    pub range_starts: Option<Vec<f64>>,
}

impl Metadata {
    /// A copy of the rows with their gaps filled. Any other value that is not finite is refused.
    pub fn complete(&self, side: Side, points: ArrayView2<f64>) -> Result<Array2<f64>> {
        let mut points = points.as_standard_layout().into_owned();
        if let Some(imputers) = &self.imputers {
            imputers[side as usize].fill(&mut points);
        }
        (0..points.nrows()).try_for_each(|row| require_finite(side, row, point(&points, row)))?;
        Ok(points)
    }
}

/// [`Mapper`](crate::Mapper) documents the results.
pub trait RowModel: Any + Send + Sync {
    fn metadata(&self) -> &Metadata;

    /// How many rows to give it at once.
    fn batch_size(&self) -> usize {
        rows_at_once(self.metadata().width.max(self.metadata().classes))
    }

    fn transform(
        &self,
        rows: &Array2<f64>,
        labels: &[u32],
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>>;

    fn inverse_transform(&self, rows: &Array2<f64>, monitor: &dyn Monitor) -> Result<Array2<f64>>;

    fn class_shares(&self, rows: &Array2<f64>, monitor: &dyn Monitor) -> Result<Array2<f64>>;

    fn predict(&self, rows: &Array2<f64>, monitor: &dyn Monitor) -> Result<Vec<u32>> {
        Ok(winners(&self.class_shares(rows, monitor)?))
    }

    /// `None` without a numeric outcome.
    fn outcomes(&self, rows: &Array2<f64>, monitor: &dyn Monitor) -> Result<Option<Vec<f64>>>;

    fn novelty(&self, monitor: &dyn Monitor) -> Result<&Novelty>;

    /// What weighs the explanations of the target, if anything does.
    fn committee(&self) -> Option<&Committee> {
        None
    }

    /// Those in which the target's rows are compared.
    fn target_coordinates(&self) -> Coordinates;

    /// The extension of the plan, if that is what moves rows. It is made of the fitted rows.
    fn extension(&self) -> Option<&Extension> {
        None
    }

    /// The source rows that it is made of, with their labels.
    fn source_rows(&self) -> Option<(Array2<f64>, Marginals)> {
        None
    }
}
