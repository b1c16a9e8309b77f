//! How formats 2 and 3 lay each class over its place in the target, before the plan.

use ndarray::{Array2, aview1};

use super::field::BatchField;
use super::parts::limits;
use super::store::Store;
use crate::geometry::points::point;
use crate::support::{Result, ensure, parallel};
use crate::table::outliers::OutlierLimits;
use crate::transport::extension::fitted::{Extension, Support};

/// The map `x ↦ stretch · x + offset of its class`, with values pulled in to their limits first.
pub struct Alignment {
    /// The source's are the range of its fitted rows in format 3, and its outlier limits in format 2.
    pub limits: [OutlierLimits; 2],
    pub stretch: Vec<f64>,
    pub offsets: Array2<f64>,
    /// For rows without labels, in place of the offsets.
    field: Option<BatchField>,
}

impl Alignment {
    pub fn load(store: &mut Store, width: usize, classes: usize) -> Result<Self> {
        let stretch = store.vector("alignment.stretch", width)?;
        ensure!(
            stretch.iter().all(|&factor| factor > 0.0),
            "alignment.stretch has a value out of range"
        );
        Ok(Self {
            limits: [
                limits(store, "alignment.source_fences", width)?,
                limits(store, "alignment.target_fences", width)?,
            ],
            offsets: store.matrix("alignment.offsets", classes, width)?,
            field: store.optional("field.axes", |store| BatchField::load(store, width))?,
            stretch,
        })
    }

    pub fn apply(&self, mut points: Array2<f64>, labels: &[u32]) -> Array2<f64> {
        parallel::each_row(&mut points, |row, values| {
            self.limits[0].clip_row(values);
            for (value, (stretch, offset)) in
                values.iter_mut().zip(self.stretch.iter().zip(self.offset(labels[row])))
            {
                *value = stretch * *value + offset;
            }
        });
        self.field.iter().for_each(|field| field.apply(&mut points));
        points
    }

    pub fn undo(&self, mut points: Array2<f64>, labels: &[u32]) -> Array2<f64> {
        self.field.iter().for_each(|field| field.undo(&mut points));
        parallel::each_row(&mut points, |row, values| {
            values
                .iter_mut()
                .zip(self.offset(labels[row]))
                .for_each(|(value, offset)| *value -= offset);
        });
        points / aview1(&self.stretch)
    }

    /// In format 2, what undoes each fitted row's move: its class's offset, and half of what the plan added.
    pub fn ways_back(&self, extension: &Extension) -> Array2<f64> {
        let (Support { points, images, .. }, labels) =
            (&extension.fitted[0], extension.row_labels());
        let mut ways = images.clone();
        parallel::each_row(&mut ways, |row, way| {
            extension.constants.map.undo_moments(way);
            for ((way, x), offset) in
                way.iter_mut().zip(point(points, row)).zip(self.offset(labels[row]))
            {
                *way = 0.5 * (x - *way) - offset;
            }
        });
        ways
    }

    fn offset(&self, class: u32) -> &[f64] {
        point(&self.offsets, class as usize)
    }
}
