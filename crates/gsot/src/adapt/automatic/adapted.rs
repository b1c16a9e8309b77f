//! What the call without options keeps for new rows. It holds no row of either table.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::adapt::committee::Committee;
use crate::adapt::novelty::Novelty;
use crate::adapt::row_model::{Metadata, RowModel};
use crate::geometry::points::all_rows;
use crate::learn::classifier::winners;
use crate::learn::classifier::{Classifier, Projected};
use crate::learn::cross_fitting::CrossFitted;
use crate::learn::regression::Regression;
use crate::map::Map;
use crate::map::field::Assignment;
use crate::support::constants::BATCH_ROWS;
use crate::support::hashing::fingerprint;
use crate::support::{Monitor, Result};
use crate::table::coordinates::Coordinates;
use crate::table::given_labels::GivenLabels;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Adapted {
    pub metadata: Metadata,
    /// `None` if rows stay where they are.
    pub maps: Option<Maps>,
    pub committee: Committee,
    /// For a numeric outcome.
    pub regression: Option<Regression>,
    pub novelty: Novelty,
    pub given_labels: Option<GivenLabels>,
}

/// The way from the source to the target, and the way back.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Maps {
    /// `None` if all the source's rows move alike. The committee judges the target's.
    pub assigner: Option<Assigner>,
    pub forth: Map,
    pub back: Map,
}

/// Says what a row of the source looks like.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Assigner {
    pub coordinates: Coordinates,
    pub axes: Array2<f64>,
    /// `None` without classes.
    pub folds: Option<CrossFitted>,
}

impl Assigner {
    pub fn assign(&self, points: &Array2<f64>) -> Assignment {
        let rows = Projected::new(self.coordinates.of_all(points), &self.axes);
        let classes = self
            .folds
            .as_ref()
            .map_or_else(|| vec![0; points.nrows()], |folds| winners(&folds.held_out(&rows)));
        Assignment { classes, places: rows.on_axes }
    }
}

impl Maps {
    pub fn transform(&self, rows: &Array2<f64>) -> Array2<f64> {
        self.forth.apply(
            rows,
            &self
                .assigner
                .as_ref()
                .map_or_else(|| Assignment::alike(rows.nrows()), |assigner| assigner.assign(rows)),
        )
    }
}

impl Adapted {
    /// The class probabilities of the target's rows, and their places.
    fn judged(&self, points: &Array2<f64>) -> (Array2<f64>, Array2<f64>) {
        let rows = self.committee.place(points, &all_rows(points));
        let mut probabilities = self.committee.probabilities(&rows);
        if let Some(given) = self.given_labels.as_ref().filter(|_| self.regression.is_none()) {
            given.impose_classes(points, fingerprint, &mut probabilities);
        }
        (probabilities, rows.on_axes)
    }

    /// The target's rows, each moved as the class that it is judged to be of.
    pub(super) fn taken_back(&self, back: Option<&Map>, rows: &Array2<f64>) -> Array2<f64> {
        let Some(back) = back else { return rows.clone() };
        if back.field.moves_rows_alike() {
            return back.apply(rows, &Assignment::alike(rows.nrows()));
        }
        let (probabilities, places) = self.judged(rows);
        back.apply(rows, &Assignment { classes: winners(&probabilities), places })
    }
}

impl RowModel for Adapted {
    fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    fn batch_size(&self) -> usize {
        BATCH_ROWS
    }

    fn transform(&self, rows: &Array2<f64>, _: &[u32], _: &dyn Monitor) -> Result<Array2<f64>> {
        Ok(self.maps.as_ref().map_or_else(|| rows.clone(), |maps| maps.transform(rows)))
    }

    fn inverse_transform(&self, rows: &Array2<f64>, _: &dyn Monitor) -> Result<Array2<f64>> {
        Ok(self.taken_back(self.maps.as_ref().map(|maps| &maps.back), rows))
    }

    fn class_shares(&self, rows: &Array2<f64>, _: &dyn Monitor) -> Result<Array2<f64>> {
        Ok(self.judged(rows).0)
    }

    fn outcomes(&self, rows: &Array2<f64>, _: &dyn Monitor) -> Result<Option<Vec<f64>>> {
        Ok(self.regression.as_ref().map(|regression| {
            let mut outcomes = regression.predict(rows).to_vec();
            self.given_labels
                .iter()
                .for_each(|given| given.impose_outcomes(rows, fingerprint, &mut outcomes));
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
