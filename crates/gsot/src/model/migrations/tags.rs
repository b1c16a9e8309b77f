//! The class probabilities that were a part of the cost in format 2, as further columns of the placed rows.

use ndarray::Array2;

use super::parts::mixture;
use super::store::Store;
use crate::adapt::novelty::Novelty;
use crate::adapt::stated::model::Stated;
use crate::geometry::points::{point, select, side_by_side};
use crate::geometry::projection::project;
use crate::learn::mixture::Mixture;
use crate::model::validation::Shape;
use crate::support::selection::pick;
use crate::support::short::squared_distance;
use crate::support::{Error, Result, ensure};
use crate::transport::extension::fitted::{Extension, Support};

pub struct Tags {
    /// The tag of each class, which all its rows have.
    of_classes: Array2<f64>,
    /// The tag of each fitted target row.
    of_targets: Array2<f64>,
    /// On the axes of the novelty, these give a new target row its class probabilities.
    mixture: Mixture,
    novelty: Novelty,
}

impl Tags {
    pub fn load(store: &mut Store, Stated { extension, novelty, .. }: &Stated) -> Result<Self> {
        let novelty = novelty.clone().ok_or(Error::Invalid("recogniser.axes is missing".into()))?;
        let ((width, depth), classes) = (novelty.axes.dim(), extension.class_count());
        let mixture = mixture(store, "adapted", depth)?;
        ensure!(
            Shape { width, classes }.mixture(&mixture, depth),
            "adapted does not match the classes"
        );
        Ok(Self {
            of_classes: store.matrix("class_tags", classes, classes)?,
            of_targets: store.matrix("target_tags", extension.shape()[1], classes)?,
            mixture,
            novelty,
        })
    }

    /// For new source rows. All rows of a class have one tag, so its part of the cost is a term of the
    /// block, and each block becomes a target row of its own.
    pub fn for_source_rows(&self, plain: &Extension) -> Extension {
        let (mut extension, constants, target) =
            (plain.clone(), &plain.constants, &plain.fitted[1]);
        let columns: Vec<usize> = plain.blocks.iter().map(|block| block.column as usize).collect();
        let mut beta = pick(&target.potentials, &columns);
        for (k, block) in extension.blocks.iter_mut().enumerate() {
            let tag = point(&self.of_classes, constants.labels[block.class as usize] as usize);
            beta[k] -=
                constants.factor * squared_distance(tag, point(&self.of_targets, columns[k]));
            block.column = k as u32;
        }
        extension.fitted[1] =
            Support::new(select(&target.points, &columns), beta, select(&target.images, &columns));
        Extension { landmarks: select(&plain.landmarks, &columns), ..extension }
    }

    /// For the plan, and for [tagged](Self::tagged) target rows.
    pub fn for_target_rows(&self, plain: &Extension) -> Extension {
        let classes: Vec<usize> =
            plain.row_labels().into_iter().map(|class| class as usize).collect();
        let mut extension = plain.clone();
        extension.constants.placement = plain.constants.placement.widened(self.of_classes.ncols());
        for (support, tags) in extension
            .fitted
            .iter_mut()
            .zip([select(&self.of_classes, &classes), self.of_targets.clone()])
        {
            let points = side_by_side(&[support.points.clone(), tags]);
            *support = Support::new(points, support.potentials.clone(), support.images.clone());
        }
        extension
    }

    /// A row that is among the `fitted` ones gets its stored tag, and so is still recognised.
    pub fn tagged(&self, points: Array2<f64>, fitted: &Support) -> Array2<f64> {
        let Novelty { coordinates, axes, .. } = &self.novelty;
        let membership = self.mixture.classify(&project(&coordinates.of_all(&points), axes), &[]);
        let mut tags = self
            .mixture
            .class_probabilities(&membership, self.of_classes.nrows())
            .dot(&self.of_classes);
        for (row, mut tag) in tags.rows_mut().into_iter().enumerate() {
            if let Some(twin) = fitted.find(0..fitted.points.nrows(), point(&points, row)) {
                tag.assign(&self.of_targets.row(twin));
            }
        }
        side_by_side(&[points, tags])
    }
}
