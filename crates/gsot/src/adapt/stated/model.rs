//! What a stated problem keeps for new rows: the extension of its plan, and what its options add.

use std::borrow::Cow;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::nearest_rows::NearestRows;
use super::novelty::novelty;
use super::outcome::{NeighbourRegression, Outcomes};
use super::values::ValueMap;
use crate::adapt::novelty::Novelty;
use crate::adapt::row_model::{Metadata, RowModel};
use crate::geometry::points::{point, stacked};
use crate::learn::classifier::winners;
use crate::solver::marginals::Marginals;
use crate::support::parallel::Cache;
use crate::support::{Monitor, Result, Side, parallel};
use crate::table::coordinates::Coordinates;
use crate::transport::extension::fitted::Extension;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stated {
    pub metadata: Metadata,
    pub extension: Extension,
    pub strength: f64,
    pub values: Option<ValueMap>,
    pub outcomes: Option<Outcomes>,
    /// Some rows of the classes that have no share, with their classes. Without these, nothing could
    /// show that a class was wrongly given none.
    pub absent: Option<(Array2<f64>, Vec<u32>)>,
    /// `None` unless the fit compared the tables. It is then worked out when it is first asked for.
    pub novelty: Option<Novelty>,
    #[serde(skip)]
    pub caches: Caches,
}

#[derive(Clone, Debug, Default)]
pub struct Caches {
    novelty: Cache<Novelty>,
    moved_rows: Cache<NearestRows>,
    regression: Cache<NeighbourRegression>,
}

impl Stated {
    /// The plan alone gives the moved rows.
    pub fn of(extension: Extension) -> Self {
        let metadata = Metadata {
            width: extension.width(),
            classes: extension.class_count(),
            imputers: None,
            kept: Vec::new(),
            range_starts: None,
        };
        Self {
            metadata,
            extension,
            strength: 1.0,
            values: None,
            outcomes: None,
            absent: None,
            novelty: None,
            caches: Caches::default(),
        }
    }

    /// Takes `moved` back to the share of the way from `start` that the strength gives.
    pub fn weaken(&self, start: &Array2<f64>, moved: &mut Array2<f64>) {
        if self.strength < 1.0 {
            moved.zip_mut_with(start, |moved, start| {
                *moved = start + self.strength * (*moved - start)
            });
        }
        self.metadata.kept.iter().for_each(|&k| moved.column_mut(k).assign(&start.column(k)));
    }

    /// Turns the transport's results for the rows `start` into the final ones.
    pub fn finish(&self, start: &Array2<f64>, mut moved: Array2<f64>) -> Array2<f64> {
        self.weaken(start, &mut moved);
        self.values.iter().for_each(|values| values.apply(&mut moved));
        moved
    }

    /// The same for target rows that were moved back.
    pub fn finish_back(&self, start: &Array2<f64>, mut back: Array2<f64>) -> Array2<f64> {
        self.weaken(start, &mut back);
        if let Some(values) = &self.values {
            parallel::each_row(&mut back, |row, back| {
                values.admit_to_source(point(start, row), back)
            });
        }
        back
    }

    pub fn gains(&self, side: Side) -> &[f64] {
        self.extension.constants.placement.gains(side)
    }

    /// The `fitted` source rows followed by the absent ones, and the class of each.
    pub fn with_absent(&self, fitted: Array2<f64>) -> (Array2<f64>, Vec<u32>) {
        match &self.absent {
            Some((points, classes)) => (
                stacked(&[fitted, points.clone()]),
                [&self.extension.row_labels()[..], classes].concat(),
            ),
            None => (fitted, self.extension.row_labels()),
        }
    }

    /// As [`RowModel::source_rows`], if the fitted rows are these.
    pub fn labelled(&self, fitted: Array2<f64>) -> (Array2<f64>, Marginals) {
        let (points, labels) = self.with_absent(fitted);
        let Some(Outcomes { rows, values }) = &self.outcomes else {
            return (points, Marginals::new(labels));
        };
        let mut known = Marginals {
            outcomes: Some(vec![f64::NAN; labels.len()]),
            ..Marginals::new(vec![Marginals::UNLABELLED; labels.len()])
        };
        for (&row, &value) in rows.iter().zip(values) {
            known.labels[row] = labels[row];
            known.outcomes.iter_mut().for_each(|outcomes| outcomes[row] = value);
        }
        (points, known)
    }

    /// Each class's share of the masses of a row's nearest rows.
    pub fn vote(
        &self,
        among: &NearestRows,
        rows: &Array2<f64>,
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        let masses = self.extension.of_each_row(&self.extension.constants.row_masses);
        among.vote(rows, &self.extension.row_labels(), &masses, self.metadata.classes, monitor)
    }

    fn fitted_moved(&self) -> Array2<f64> {
        self.finish(&self.extension.fitted[0].points, self.extension.fitted[0].images.clone())
    }
}

impl RowModel for Stated {
    fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    fn transform(
        &self,
        rows: &Array2<f64>,
        labels: &[u32],
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        if self.strength == 0.0 {
            return Ok(rows.clone());
        }
        let mut labels = Cow::Borrowed(labels);
        if labels.contains(&Marginals::UNLABELLED) {
            let (fitted, classes) = self.with_absent(self.extension.fitted[0].points.clone());
            labels = NearestRows::new(&fitted, None, self.gains(Side::Source))
                .complete_labels(rows, &labels, &classes, monitor)?
                .into();
        }
        Ok(self.finish(rows, self.extension.transform(rows.view(), &labels, monitor)?))
    }

    fn inverse_transform(&self, rows: &Array2<f64>, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        if self.strength == 0.0 {
            return Ok(rows.clone());
        }
        let [source, target] = &self.extension.fitted;
        Ok(self.finish_back(
            rows,
            self.extension.average(rows, &source.points, Some(&target.images), monitor)?,
        ))
    }

    fn class_shares(&self, rows: &Array2<f64>, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        if self.strength == 1.0 {
            return self.extension.class_shares(rows, monitor);
        }
        let moved = self
            .caches
            .moved_rows
            .get(|| Ok(NearestRows::new(&self.fitted_moved(), None, self.gains(Side::Target))))?;
        self.vote(moved, rows, monitor)
    }

    fn predict(&self, rows: &Array2<f64>, monitor: &dyn Monitor) -> Result<Vec<u32>> {
        if self.strength == 1.0 {
            return self.extension.predict(rows, monitor);
        }
        Ok(winners(&self.class_shares(rows, monitor)?))
    }

    fn outcomes(&self, rows: &Array2<f64>, monitor: &dyn Monitor) -> Result<Option<Vec<f64>>> {
        let Some(outcomes) = &self.outcomes else { return Ok(None) };
        let regression = self.caches.regression.get(|| {
            NeighbourRegression::new(&self.fitted_moved(), outcomes, None, self.gains(Side::Target))
        })?;
        Ok(Some(regression.predict(rows, monitor)?.to_vec()))
    }

    fn novelty(&self, monitor: &dyn Monitor) -> Result<&Novelty> {
        self.novelty
            .as_ref()
            .map_or_else(|| self.caches.novelty.get(|| novelty(&self.extension, monitor)), Ok)
    }

    fn target_coordinates(&self) -> Coordinates {
        NearestRows::coordinates_of(
            &self.extension.fitted[1].points,
            None,
            self.gains(Side::Target),
        )
    }

    fn extension(&self) -> Option<&Extension> {
        Some(&self.extension)
    }

    fn source_rows(&self) -> Option<(Array2<f64>, Marginals)> {
        Some(self.labelled(self.extension.fitted[0].points.clone()))
    }
}
