//! What the call without options keeps for new rows. It holds no row of either table.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::adapt::committee::Committee;
use crate::adapt::novelty::Novelty;
use crate::adapt::row_model::{Outline, RowModel};
use crate::geometry::points::all_rows;
use crate::learn::classifier::Projected;
use crate::learn::folds::Folds;
use crate::learn::regression::Regression;
use crate::learn::winners;
use crate::map::Map;
use crate::map::field::Looks;
use crate::support::{Monitor, Result};
use crate::table::coordinates::Coordinates;
use crate::table::given_labels::GivenLabels;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Adapted {
    pub outline: Outline,
    /// `None` if rows stay where they are.
    pub movers: Option<Movers>,
    pub committee: Committee,
    /// For a numeric outcome.
    pub regression: Option<Regression>,
    pub novelty: Novelty,
    pub given_labels: Option<GivenLabels>,
}

/// The way from the source to the target, and the way back.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Movers {
    /// `None` if all the source's rows move alike. The committee judges the target's.
    pub judge: Option<Judge>,
    pub forth: Map,
    pub back: Map,
}

/// Says what a row of the source looks like.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Judge {
    pub coordinates: Coordinates,
    pub axes: Array2<f64>,
    /// `None` without classes.
    pub folds: Option<Folds>,
}

impl Judge {
    pub fn looks(&self, points: &Array2<f64>) -> Looks {
        let rows = Projected::new(self.coordinates.of_all(points), &self.axes);
        let classes = self
            .folds
            .as_ref()
            .map_or_else(|| vec![0; points.nrows()], |folds| winners(&folds.held_out(&rows)));
        Looks { classes, places: rows.on_axes }
    }
}

impl Movers {
    pub fn transform(&self, rows: &Array2<f64>) -> Array2<f64> {
        self.forth.apply(
            rows,
            &self
                .judge
                .as_ref()
                .map_or_else(|| Looks::alike(rows.nrows()), |judge| judge.looks(rows)),
        )
    }
}

impl Adapted {
    /// The class probabilities of the target's rows, and their places.
    fn judged(&self, points: &Array2<f64>) -> (Array2<f64>, Array2<f64>) {
        let rows = self.committee.place(points, &all_rows(points));
        let mut probabilities = self.committee.probabilities(&rows);
        if let Some(given) = self.given_labels.as_ref().filter(|_| self.regression.is_none()) {
            given.impose_classes(points, &mut probabilities);
        }
        (probabilities, rows.on_axes)
    }
}

impl RowModel for Adapted {
    fn outline(&self) -> &Outline {
        &self.outline
    }

    /// So few that they stay in the cache from step to step.
    fn batch_size(&self) -> usize {
        512
    }

    fn transform(&self, rows: &Array2<f64>, _: &[u32], _: &dyn Monitor) -> Result<Array2<f64>> {
        Ok(self.movers.as_ref().map_or_else(|| rows.clone(), |movers| movers.transform(rows)))
    }

    fn inverse_transform(&self, rows: &Array2<f64>, _: &dyn Monitor) -> Result<Array2<f64>> {
        let Some(Movers { back, .. }) = &self.movers else { return Ok(rows.clone()) };
        if back.field.moves_rows_alike() {
            return Ok(back.apply(rows, &Looks::alike(rows.nrows())));
        }
        let (probabilities, places) = self.judged(rows);
        Ok(back.apply(rows, &Looks { classes: winners(&probabilities), places }))
    }

    fn class_shares(&self, rows: &Array2<f64>, _: &dyn Monitor) -> Result<Array2<f64>> {
        Ok(self.judged(rows).0)
    }

    fn outcomes(&self, rows: &Array2<f64>, _: &dyn Monitor) -> Result<Option<Vec<f64>>> {
        Ok(self.regression.as_ref().map(|regression| {
            let mut outcomes = regression.predict(rows).to_vec();
            self.given_labels.iter().for_each(|given| given.impose_outcomes(rows, &mut outcomes));
            outcomes
        }))
    }

    fn novelty(&self, _: &dyn Monitor) -> Result<&Novelty> {
        Ok(&self.novelty)
    }

    fn committee(&self) -> Option<&Committee> {
        Some(&self.committee)
    }

    fn target_coordinates(&self) -> Coordinates {
        self.committee.coordinates.clone()
    }
}
