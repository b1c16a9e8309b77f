//! Whether the parts of a stored model fit each other, so that none can index past another's end.
//!
//! Values are not judged, unless a loop depends on them: a result that is not finite is refused when it comes.

use ndarray::Array2;

use crate::adapt::automatic::adapted::{Adapted, Assigner, Maps};
use crate::adapt::committee::Committee;
use crate::adapt::committee::labels::LabelCorrection;
use crate::adapt::novelty::Novelty;
use crate::adapt::row_model::Metadata;
use crate::adapt::stated::model::Stated;
use crate::adapt::stated::outcome::Outcomes;
use crate::adapt::stated::values::ValueMap;
use crate::batches::correction::{Correction, Embedding};
use crate::geometry::projection::LEADING_AXES;
use crate::learn::ensemble::Ensemble;
use crate::learn::forest::Forest;
use crate::learn::mixture::Mixture;
use crate::learn::prototypes::Prototypes;
use crate::learn::regression::Regression;
use crate::learn::residuals::Residuals;
use crate::learn::tree::Node;
use crate::map::Map;
use crate::map::curves::Curve;
use crate::map::matching::Matching;
use crate::solver::plan::sparse::Plan;
use crate::support::constants::UNBOUNDED;
use crate::support::{Result, ensure};
use crate::table::coordinates::Coordinates;
use crate::table::gaps::Imputer;
use crate::table::given_labels::GivenLabels;
use crate::table::outliers::OutlierLimits;
use crate::transport::extension::fitted::{
    BlockSummary, Constants, Extension, Support, summarise_blocks,
};

pub fn check_adapted(
    Adapted { metadata, maps, committee, regression, novelty, given_labels }: &Adapted,
) -> Result<()> {
    let shape = Shape::of(metadata);
    ensure!(shape.metadata(metadata), "the numbers of features disagree");
    ensure!(
        shape.committee(committee) && shape.novelty(novelty),
        "the classifiers do not match the features and classes"
    );
    ensure!(
        maps.iter().all(|maps| shape.maps(maps)),
        "the maps do not match the features and classes"
    );
    let has_outcomes = match regression {
        Some(regression) => metadata.range_starts.is_some() && shape.regression(regression),
        None => {
            metadata.range_starts.is_none()
                && given_labels.iter().all(|given| shape.given_classes(given))
        }
    };
    ensure!(has_outcomes, "the labels do not match the classes");
    Ok(())
}

pub fn check_correction(correction: &Correction) -> Result<()> {
    let Embedding { space, covariates, effects, metrics } = &correction.embedding;
    let (shape, count, depth) = (
        Shape { width: correction.width(), classes: 1 },
        correction.batch_count(),
        space.axes.ncols(),
    );
    ensure!(
        shape.width.min(depth) > 0
            && [space.gains.len(), space.axes.nrows()] == [shape.width; 2]
            && [space.batches.len(), metrics.len(), covariates.fills.len()]
                .iter()
                .all(|&len| len == count)
            && space.batches.iter().all(|batch| shape.coordinates(batch))
            && metrics.iter().all(|metric| metric.dim() == (depth, depth)),
        "the numbers of features and batches disagree"
    );
    let means = covariates.fills.iter().chain(covariates.classes.iter().map(|class| &class.1));
    ensure!(
        effects.dim() == (covariates.count(), depth)
            && means.into_iter().all(|values| values.len() == covariates.means.len()),
        "the numbers of covariates disagree"
    );
    let fits = |map: &Map| shape.map(map) && map.field.prototypes.centres.ncols() == depth;
    ensure!(correction.maps.iter().flatten().all(fits), "the maps do not match the features");
    Ok(())
}

/// Checks it, and gives it the blocks of the plan that `rebuild` makes if it has none.
pub fn complete_stated(
    stated: &mut Stated,
    rebuild: impl FnOnce(&Extension) -> Result<Plan>,
) -> Result<()> {
    let Stated { metadata, extension, strength, values, outcomes, absent, novelty, .. } = stated;
    let (shape, [m, n]) = (Shape::of(metadata), extension.shape());
    ensure!(shape.metadata(metadata), "the numbers of features disagree");
    shape.check_extension(extension)?;
    if extension.blocks.is_empty() {
        extension.blocks =
            summarise_blocks(&rebuild(extension)?, extension.constants.l1, extension.constants.l2);
    }
    let classes =
        extension.blocks.chunk_by(|x, y| x.class == y.class).map(|run| run[0].class as usize);
    let is_placed = |block: &BlockSummary| {
        (block.column as usize) < n
            && block.factor > 0.0
            && are_bounded([&block.factor, &block.share])
    };
    ensure!(
        classes.eq(0..extension.classes.count()) && extension.blocks.iter().all(is_placed),
        "the blocks do not match the rows"
    );
    ensure!((0.0..=1.0).contains(strength), "the strength is out of range");
    let fits = |ValueMap { from, to, ranges }: &ValueMap| {
        from.dim() == to.dim()
            && from.nrows() == shape.width
            && from.ncols() > 0
            && ranges.iter().all(|side| side.len() == shape.width)
    };
    ensure!(
        values.iter().all(fits) && novelty.iter().all(|novelty| shape.novelty(novelty)),
        "the numbers of features disagree"
    );
    let are_known = |Outcomes { rows, values }: &Outcomes| {
        rows.len() == values.len() && rows.iter().all(|&row| row < m)
    };
    ensure!(
        outcomes.iter().all(are_known) && outcomes.is_some() == metadata.range_starts.is_some(),
        "the outcomes do not match the rows"
    );
    let are_absent = |(points, labels): &(Array2<f64>, Vec<u32>)| {
        points.dim() == (labels.len(), shape.width) && labels.iter().all(|&class| shape.has(class))
    };
    ensure!(absent.iter().all(are_absent), "the absent rows do not match the classes");
    Ok(())
}

#[derive(Clone, Copy)]
pub struct Shape {
    pub width: usize,
    pub classes: usize,
}

impl Shape {
    pub fn of(metadata: &Metadata) -> Self {
        Self { width: metadata.width, classes: metadata.classes }
    }

    fn has(self, class: u32) -> bool {
        (class as usize) < self.classes
    }

    fn has_columns(self, columns: impl IntoIterator<Item = usize>) -> bool {
        columns.into_iter().all(|k| k < self.width)
    }

    fn metadata(self, Metadata { imputers, kept, range_starts, .. }: &Metadata) -> bool {
        let fits = |imputer: &Imputer| {
            self.coordinates(&imputer.coordinates)
                && imputer.precision.iter().all(|matrix| matrix.dim() == (self.width, self.width))
        };
        self.width > 0
            && self.classes > 0
            && self.has_columns(kept.iter().copied())
            && imputers.iter().flatten().all(fits)
            && range_starts.iter().all(|starts| starts.len() == self.classes)
    }

    fn check_extension(self, extension: &Extension) -> Result<()> {
        let Extension { constants, classes, fitted, landmarks, mass, ceiling, .. } = extension;
        let Constants { placement, map, labels, row_masses, class_count, factor, l1, l2 } =
            constants;
        let (is_sound, [m, n]) = (
            |matrix: &Array2<f64>, rows: usize| {
                matrix.dim() == (rows, self.width) && are_bounded(matrix)
            },
            extension.shape(),
        );
        let is_whole = |support: &Support| {
            is_sound(&support.points, support.potentials.len())
                && is_sound(&support.images, support.potentials.len())
                && are_bounded(&support.potentials)
        };
        ensure!(
            m.min(n) > 0
                && fitted.iter().all(is_whole)
                && is_sound(landmarks, n)
                && placement.has_width(self.width)
                && map.has_width(self.width),
            "the numbers of features disagree"
        );
        ensure!(
            classes.iter().all(|rows| !rows.is_empty())
                && classes.iter().map(|rows| rows.len()).sum::<usize>() == m
                && [labels.len(), row_masses.len()] == [classes.count(); 2]
                && labels.iter().chain([class_count]).is_sorted_by(|x, y| x < y)
                && *class_count as usize == self.classes,
            "the classes do not match the rows"
        );
        ensure!(
            row_masses
                .iter()
                .chain([l2, mass])
                .all(|value| (1.0 / UNBOUNDED..UNBOUNDED).contains(value))
                && [factor, l1].iter().all(|&&value| (0.0..UNBOUNDED).contains(&value))
                && ceiling.is_none_or(|ceiling| ceiling.cost_scale > 0.0 && are_bounded([&ceiling.alpha])),
            "a mass or a penalty is out of range"
        );
        Ok(())
    }

    fn limits(self, limits: &OutlierLimits) -> bool {
        [limits.lower.len(), limits.upper.len()] == [self.width; 2]
    }

    fn coordinates(self, coordinates: &Coordinates) -> bool {
        self.limits(&coordinates.limits)
            && [coordinates.centre.len(), coordinates.gains.len()] == [self.width; 2]
    }

    fn axes(self, coordinates: &Coordinates, axes: &Array2<f64>) -> bool {
        self.coordinates(coordinates) && axes.nrows() == self.width && axes.ncols() > 0
    }

    pub fn mixture(
        self,
        Mixture { class_of, weights, means, whitenings, .. }: &Mixture,
        depth: usize,
    ) -> bool {
        depth <= LEADING_AXES
            && !class_of.is_empty()
            && !whitenings.is_empty()
            && class_of.iter().all(|&class| self.has(class))
            && weights.len() == class_of.len()
            && means.dim() == (class_of.len(), depth)
            && whitenings.iter().all(|matrix| matrix.dim() == (depth, depth))
    }

    fn novelty(self, novelty: &Novelty) -> bool {
        self.axes(&novelty.coordinates, &novelty.axes)
            && self.mixture(&novelty.classes, novelty.axes.ncols())
    }

    /// Children come after their parent, and a leaf leads to itself, so every walk ends.
    fn forest(self, Forest { roots, steps, spans, votes, classes }: &Forest) -> bool {
        let leads_on = |(place, node): (usize, &Node)| {
            let is_leaf = node.first as usize == place && node.threshold == f32::MAX;
            (node.column as usize) < self.width
                && (is_leaf || (place + 1..steps.len() - 1).contains(&(node.first as usize)))
        };
        *classes == self.classes
            && steps.iter().enumerate().all(leads_on)
            && roots.iter().all(|&root| (root as usize) < steps.len())
            && spans.len() == steps.len()
            && spans.iter().all(|&[start, end]| start <= end && end as usize <= votes.len())
            && votes.iter().all(|vote| self.has(vote.0))
    }

    pub fn classifier(self, ensemble: &Ensemble, depth: usize) -> bool {
        ensemble.classes == self.classes
            && ensemble.forest.iter().all(|forest| self.forest(forest))
            && ensemble.linear.iter().all(|linear| {
                linear.slopes.dim() == (depth, self.classes)
                    && linear.intercepts.len() == self.classes
            })
            && ensemble.mixtures.iter().all(|quadratic| {
                quadratic.classes == self.classes
                    && self.mixture(&quadratic.mixture, depth.min(LEADING_AXES))
            })
    }

    pub fn committee(
        self,
        Committee { coordinates, axes, classifiers, weights, correction }: &Committee,
    ) -> bool {
        let corrects =
            |correction: &LabelCorrection| are_residuals(&correction.residuals, self.classes);
        self.axes(coordinates, axes)
            && !classifiers.is_empty()
            && weights.len() == classifiers.len()
            && classifiers.iter().all(|member| self.classifier(member, axes.ncols()))
            && correction.as_deref().is_none_or(corrects)
    }

    pub fn given_classes(self, given: &GivenLabels) -> bool {
        given.0.iter().all(|entry| (0.0..self.classes as f64).contains(&entry.1))
    }

    fn regression(self, regression: &Regression) -> bool {
        self.axes(&regression.coordinates, &regression.axes)
            && regression.trend.slopes.len() == self.width
            && are_prototypes(&regression.prototypes, regression.errors.len())
            && regression.residuals.iter().all(|residuals| are_residuals(residuals, 1))
    }

    fn maps(self, Maps { assigner, forth, back }: &Maps) -> bool {
        let judges = |Assigner { coordinates, axes, folds }: &Assigner| {
            self.axes(coordinates, axes)
                && folds.iter().all(|folds| {
                    folds.is_complete()
                        && folds.0.iter().all(|fold| self.classifier(fold, axes.ncols()))
                })
        };
        assigner.iter().all(judges) && self.map(forth) && self.map(back)
    }

    fn map(
        self,
        Map {
            range,
            tail_gains,
            straightening,
            field,
            matching,
            by_rank,
            bounds,
            fixed,
            constraints,
            ..
        }: &Map,
    ) -> bool {
        let are_curves = |curves: &Vec<Curve>| {
            curves.len() == self.width
                && curves.iter().all(|curve| curve.from.len() == curve.to.len())
        };
        let matches = |matching: &Matching| {
            are_curves(&matching.of_field)
                && are_curves(&matching.of_columns)
                && matching.levels.len() == self.width
        };
        self.limits(range)
            && self.limits(bounds)
            && [
                tail_gains.len(),
                field.slopes.len(),
                field.offsets.ncols(),
                constraints.kinds.len(),
            ]
            .iter()
            .all(|&len| len == self.width)
            && are_prototypes(&field.prototypes, field.offsets.nrows())
            && (straightening.is_empty() || are_curves(straightening))
            && matching.iter().all(matches)
            && by_rank.iter().all(|(k, Curve { from, to })| {
                *k < self.width && !from.is_empty() && from.len() == to.len()
            })
            && self.has_columns(fixed.iter().copied().chain(constraints.relations.columns()))
    }
}

fn are_prototypes(prototypes: &Prototypes, count: usize) -> bool {
    prototypes.count() == count && prototypes.ends.iter().all(|&end| end <= count)
}

fn are_residuals(residuals: &Residuals, outputs: usize) -> bool {
    residuals.level.len() == outputs
        && residuals.duals.iter().all(|dual| dual.dim() == (residuals.rows.nrows(), outputs))
}

/// The solver's kernels take their numbers to be finite.
fn are_bounded<'a>(values: impl IntoIterator<Item = &'a f64>) -> bool {
    values.into_iter().all(|value| value.abs() <= UNBOUNDED)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::testing::Case;

    #[test]
    fn a_tree_that_leads_back_is_refused() {
        let source = Case::new(&[100; 3], |value| value).samples.source;
        let mut forest = Forest::grow(&source, &[0, 1, 2, 3, 4], &[1.0; 3], 2);
        let shape = Shape { width: 5, classes: 3 };
        assert!(shape.forest(&forest));
        let inner = (1..forest.steps.len()).rfind(|&k| forest.steps[k].first as usize > k).unwrap();
        forest.steps[inner].first = 0;
        assert!(!shape.forest(&forest));
    }
}
