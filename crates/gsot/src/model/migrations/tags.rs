//! The class probabilities that were a part of the cost in format 2.

use ndarray::Array2;

use super::parts::mixture;
use super::store::Store;
use crate::adapt::novelty::Novelty;
use crate::geometry::points::all_rows;
use crate::geometry::projection::project;
use crate::geometry::tags::Tags;
use crate::learn::mixture::Mixture;
use crate::model::validation::Shape;
use crate::support::{Error, Result, ensure};
use crate::table::coordinates::Coordinates;

pub struct TagReader {
    coordinates: Coordinates,
    axes: Array2<f64>,
    mixture: Mixture,
}

impl TagReader {
    pub fn tags(&self, points: &Array2<f64>, tags: &Tags) -> Array2<f64> {
        let projected = project(&self.coordinates.of(points, &all_rows(points)), &self.axes);
        let membership = self.mixture.classify(&projected, &[]);
        self.mixture.class_probabilities(&membership, tags.of_classes.nrows()).dot(&tags.of_classes)
    }

    pub fn load(store: &mut Store, novelty: Option<&Novelty>, classes: usize) -> Result<Self> {
        let Novelty { coordinates, axes, .. } =
            novelty.ok_or(Error::Invalid("recogniser.axes is missing".into()))?;
        let mixture = mixture(store, "adapted", axes.ncols())?;
        ensure!(
            Shape { width: axes.nrows(), classes }.mixture(&mixture, axes.ncols()),
            "adapted does not match the classes"
        );
        Ok(Self { coordinates: coordinates.clone(), axes: axes.clone(), mixture })
    }
}
