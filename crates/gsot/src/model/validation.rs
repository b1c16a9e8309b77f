//! Whether the parts of a stored model fit each other, so that none can index past another's end.
//!
//! Values are not judged, unless a loop depends on them: a result that is not finite is refused when it comes.

use ndarray::Array2;

use crate::adapt::automatic::adapted::{Adapted, Judge, Movers};
use crate::adapt::committee::Committee;
use crate::adapt::committee::correction::Correction;
use crate::adapt::novelty::Novelty;
use crate::adapt::row_model::Outline;
use crate::adapt::stated::model::Stated;
use crate::adapt::stated::outcome::Outcomes;
use crate::adapt::stated::values::ValueMap;
use crate::batches::correction::Placing;
use crate::geometry::projection::LEADING_AXES;
use crate::learn::classifier::Classifier;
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
use crate::support::{Result, ensure};
use crate::table::coordinates::Coordinates;
use crate::table::gaps::Filler;
use crate::table::given_labels::GivenLabels;
use crate::table::outliers::{OutlierLimits, UNBOUNDED};
use crate::transport::extension::fitted::{
    BlockSummary, Constants, Extension, Support, summarise_blocks,
};

pub fn check_adapted(
    Adapted { outline, movers, committee, regression, novelty, given_labels }: &Adapted,
) -> Result<()> {
    let shape = Shape::of(outline);
    ensure!(shape.outline(outline), "the numbers of features disagree");
    ensure!(
        shape.committee(committee) && shape.novelty(novelty),
        "the classifiers do not match the features and classes"
    );
    ensure!(
        movers.iter().all(|own| shape.movers(own)),
        "the maps do not match the features and classes"
    );
    let has_outcomes = match regression {
        Some(regression) => outline.range_starts.is_some() && shape.regression(regression),
        None => {
            outline.range_starts.is_none()
                && given_labels.iter().all(|given| shape.given_classes(given))
        }
    };
    ensure!(has_outcomes, "the labels do not match the classes");
    Ok(())
}

pub fn check_correction(correction: &crate::batches::correction::Correction) -> Result<()> {
    let Placing { space, covariates, effects, metrics } = &correction.placing;
    let (shape, count, depth) = (
        Shape { width: correction.width(), classes: 1 },
        correction.batch_count(),
        space.axes.ncols(),
    );
    ensure!(
        shape.width.min(depth) > 0
            && [space.gains.len(), space.axes.nrows()] == [shape.width; 2]
            && [space.batches.len(), metrics.len(), covariates.fills.len()] == [count; 3]
            && space.batches.iter().all(|own| shape.coordinates(own))
            && metrics.iter().all(|own| own.dim() == (depth, depth)),
        "the numbers of features and batches disagree"
    );
    let means = covariates.fills.iter().chain(covariates.classes.iter().map(|own| &own.1));
    ensure!(
        effects.dim() == (covariates.count(), depth)
            && means.into_iter().all(|own| own.len() == covariates.means.len()),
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
    let Stated { outline, extension, strength, values, outcomes, absent, novelty, .. } = stated;
    let (shape, [m, n]) = (Shape::of(outline), extension.shape());
    ensure!(shape.outline(outline), "the numbers of features disagree");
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
            && ranges.iter().all(|own| own.len() == shape.width)
    };
    ensure!(
        values.iter().all(fits) && novelty.iter().all(|own| shape.novelty(own)),
        "the numbers of features disagree"
    );
    let are_known = |Outcomes { rows, values }: &Outcomes| {
        rows.len() == values.len() && rows.iter().all(|&row| row < m)
    };
    ensure!(
        outcomes.iter().all(are_known) && outcomes.is_some() == outline.range_starts.is_some(),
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
    pub fn of(outline: &Outline) -> Self {
        Self { width: outline.width, classes: outline.classes }
    }

    fn has(self, class: u32) -> bool {
        (class as usize) < self.classes
    }

    fn has_columns(self, columns: impl IntoIterator<Item = usize>) -> bool {
        columns.into_iter().all(|k| k < self.width)
    }

    fn outline(self, Outline { fillers, kept, range_starts, .. }: &Outline) -> bool {
        let fits = |own: &Filler| {
            self.coordinates(&own.coordinates)
                && own.precision.iter().all(|own| own.dim() == (self.width, self.width))
        };
        self.width > 0
            && self.classes > 0
            && self.has_columns(kept.iter().copied())
            && fillers.iter().flatten().all(fits)
            && range_starts.iter().all(|own| own.len() == self.classes)
    }

    fn check_extension(self, extension: &Extension) -> Result<()> {
        let Extension { constants, classes, fitted, landmarks, mass, ceiling, .. } = extension;
        let Constants { placement, map, labels, row_masses, class_count, factor, l1, l2 } =
            constants;
        let (is_sound, [m, n]) = (
            |own: &Array2<f64>, rows: usize| own.dim() == (rows, self.width) && are_bounded(own),
            extension.shape(),
        );
        let is_whole = |own: &Support| {
            is_sound(&own.points, own.potentials.len())
                && is_sound(&own.images, own.potentials.len())
                && are_bounded(&own.potentials)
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
            row_masses.iter().chain([l2, mass]).all(|value| (1e-150..1e150).contains(value))
                && [factor, l1].iter().all(|&&value| (0.0..1e150).contains(&value))
                && ceiling.is_none_or(|own| own.cost_scale > 0.0 && are_bounded([&own.alpha])),
            "a mass or a penalty is out of range"
        );
        Ok(())
    }

    fn limits(self, limits: &OutlierLimits) -> bool {
        [limits.lower.len(), limits.upper.len()] == [self.width; 2]
    }

    fn coordinates(self, own: &Coordinates) -> bool {
        self.limits(&own.limits) && [own.centre.len(), own.gains.len()] == [self.width; 2]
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
            && whitenings.iter().all(|own| own.dim() == (depth, depth))
    }

    fn novelty(self, own: &Novelty) -> bool {
        self.axes(&own.coordinates, &own.axes) && self.mixture(&own.classes, own.axes.ncols())
    }

    /// Children come after their parent, and a leaf leads to itself, so every walk ends.
    fn forest(self, Forest { roots, steps, spans, votes }: &Forest) -> bool {
        let leads_on = |(place, node): (usize, &Node)| {
            let is_leaf = node.first as usize == place && node.threshold == f32::MAX;
            (node.column as usize) < self.width
                && (is_leaf || (place + 1..steps.len() - 1).contains(&(node.first as usize)))
        };
        steps.iter().enumerate().all(leads_on)
            && roots.iter().all(|&root| (root as usize) < steps.len())
            && spans.len() == steps.len()
            && spans.iter().all(|&[start, end]| start <= end && end as usize <= votes.len())
            && votes.iter().all(|vote| self.has(vote.0))
    }

    fn classifier(self, own: &Classifier, depth: usize) -> bool {
        own.classes == self.classes
            && own.forest.iter().all(|forest| self.forest(forest))
            && own.linear.iter().all(|own| {
                own.slopes.dim() == (depth, self.classes) && own.intercepts.len() == self.classes
            })
            && own.mixtures.iter().all(|mixture| self.mixture(mixture, depth.min(LEADING_AXES)))
    }

    pub fn committee(
        self,
        Committee { coordinates, axes, classifiers, weights, correction }: &Committee,
    ) -> bool {
        let corrects = |own: &Correction| {
            self.classifier(&own.retrained, axes.ncols())
                && are_residuals(&own.residuals, self.classes)
        };
        self.axes(coordinates, axes)
            && !classifiers.is_empty()
            && weights.len() == classifiers.len()
            && classifiers.iter().all(|own| self.classifier(own, axes.ncols()))
            && correction.as_deref().is_none_or(corrects)
    }

    pub fn given_classes(self, given: &GivenLabels) -> bool {
        given.0.iter().all(|entry| (0.0..self.classes as f64).contains(&entry.1))
    }

    fn regression(self, own: &Regression) -> bool {
        self.axes(&own.coordinates, &own.axes)
            && own.trend.slopes.len() == self.width
            && are_prototypes(&own.prototypes, own.errors.len())
            && own.residuals.iter().all(|residuals| are_residuals(residuals, 1))
    }

    fn movers(self, Movers { judge, forth, back }: &Movers) -> bool {
        let judges = |Judge { coordinates, axes, folds }: &Judge| {
            self.axes(coordinates, axes)
                && folds.iter().all(|folds| {
                    folds.is_complete()
                        && folds.0.iter().all(|own| self.classifier(own, axes.ncols()))
                })
        };
        judge.iter().all(judges) && self.map(forth) && self.map(back)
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
            reach,
            fixed,
            records,
            ..
        }: &Map,
    ) -> bool {
        let are_curves = |curves: &Vec<Curve>| {
            curves.len() == self.width && curves.iter().all(|own| own.from.len() == own.to.len())
        };
        let matches = |own: &Matching| {
            are_curves(&own.of_field)
                && are_curves(&own.of_columns)
                && own.levels.len() == self.width
        };
        self.limits(range)
            && self.limits(reach)
            && [tail_gains.len(), field.slopes.len(), field.offsets.ncols(), records.kinds.len()]
                == [self.width; 4]
            && are_prototypes(&field.prototypes, field.offsets.nrows())
            && (straightening.is_empty() || are_curves(straightening))
            && matching.iter().all(matches)
            && by_rank.iter().all(|(k, Curve { from, to })| {
                *k < self.width && !from.is_empty() && from.len() == to.len()
            })
            && self.has_columns(fixed.iter().copied().chain(records.relations.columns()))
    }
}

fn are_prototypes(own: &Prototypes, count: usize) -> bool {
    own.count() == count && own.ends.iter().all(|&end| end <= count)
}

fn are_residuals(own: &Residuals, outputs: usize) -> bool {
    own.level.len() == outputs
        && own.duals.iter().all(|dual| dual.dim() == (own.rows.nrows(), outputs))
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
