//! What is kept only so that released results stay the same: the new rows of a model of format 2,
//! and the novelty that a stated problem's model works out when it is first asked.

mod blobs;
mod novelty;

use ndarray::Array2;

pub use self::novelty::novelty;
use super::extension::{Extension, Support};
use crate::adaptation::alignment::Alignment;
use crate::adaptation::columns::coordinates::Coordinates;
use crate::adaptation::learners::mixture::Mixture;
use crate::adaptation::novelty::Novelty;
use crate::adaptation::store::Store;
use crate::geometry::points::{all_rows, point};
use crate::geometry::projection::project;
use crate::geometry::tags::Tags;
use crate::support::{Error, Result, parallel};

/// The classes whose probabilities were a part of the cost.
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

    pub fn save(&self, store: &mut Store) {
        self.mixture.save(store, "adapted");
    }

    pub fn load(store: &mut Store, novelty: Option<&Novelty>, classes: usize) -> Result<Self> {
        let Novelty { coordinates, axes, .. } =
            novelty.ok_or(Error::Invalid("recogniser.axes is missing".into()))?;
        let mixture = Mixture::load(store, "adapted", axes.ncols(), classes)?;
        Ok(Self { coordinates: coordinates.clone(), axes: axes.clone(), mixture })
    }
}

/// What undoes each fitted row's move: its class's offset, and half of what the plan added.
pub fn ways_back(extension: &Extension, alignment: &Alignment) -> Array2<f64> {
    let (Support { points, images, .. }, labels) = (&extension.fitted[0], extension.row_labels());
    let mut ways = images.clone();
    parallel::each_row(&mut ways, |row, way| {
        extension.constants.map.undo_moments(way);
        for ((way, x), offset) in
            way.iter_mut().zip(point(points, row)).zip(alignment.offset(labels[row]))
        {
            *way = 0.5 * (x - *way) - offset;
        }
    });
    ways
}

/// Takes each target row back by its mean of the ways.
pub fn go_back(
    rows: &mut Array2<f64>,
    ways: &Array2<f64>,
    extension: &Extension,
    alignment: &Alignment,
) {
    parallel::each_row(rows, |row, values| {
        extension.constants.map.undo_moments(values);
        values.iter_mut().zip(point(ways, row)).for_each(|(value, way)| *value += way);
        alignment.unstretch(values);
    });
}
