//! Everything that a fit can say about a row.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1, concatenate, s};
use rayon::prelude::*;

use super::adjustment::Adjustment;
use super::extension::Extension;
use super::nearest_rows::NearestRows;
use super::outcome::Regression;
use super::released::{self, TagReader};
use super::target_rows::TargetRows;
use crate::adaptation::alignment::Alignment;
use crate::adaptation::columns::outliers::OutlierLimits;
use crate::adaptation::committee::Committee;
use crate::adaptation::learners::winners;
use crate::adaptation::novelty::Novelty;
use crate::adaptation::posterior::in_batches;
use crate::adaptation::sample::gaps::restore_gaps;
use crate::geometry::points::{all_rows, flat, in_standard_layout, point, rows_at_once, select};
use crate::solver::marginals::Marginals;
use crate::support::parallel::cached;
use crate::support::{Error, Monitor, Result, Side, ensure, parallel};

/// Maps rows one by one from the dual potentials, without the plan.
///
/// A row equal to a fitted one gets its fitted result. Clones share their data.
#[derive(Clone)]
pub struct Mapper(pub(super) Arc<Shared>);

pub(super) struct Shared {
    pub(super) extension: Extension,
    pub(super) adjustment: Adjustment,
    pub(super) novelty: Option<Novelty>,
    pub(super) classifier: Option<TargetClassifier>,
    late_novelty: OnceLock<Novelty>,
    moved_rows: OnceLock<NearestRows>,
    regression: OnceLock<Regression>,
}

/// What gave the fit the class probabilities of its target rows.
pub enum TargetClassifier {
    Committee(Committee),
    Tags(TagReader),
}

impl std::fmt::Debug for Mapper {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Mapper of {} features and {} classes", self.width(), self.class_count())
    }
}

impl Mapper {
    pub(crate) fn of(
        extension: Extension,
        adjustment: Adjustment,
        novelty: Option<Novelty>,
        classifier: Option<TargetClassifier>,
    ) -> Self {
        Self(Arc::new(Shared {
            extension,
            adjustment,
            novelty,
            classifier,
            late_novelty: OnceLock::new(),
            moved_rows: OnceLock::new(),
            regression: OnceLock::new(),
        }))
    }

    #[cfg(feature = "arrow")]
    pub(crate) fn extension(&self) -> &Extension {
        &self.0.extension
    }

    /// The number of features.
    pub fn width(&self) -> usize {
        self.0.extension.width()
    }

    /// The number of classes.
    pub fn class_count(&self) -> usize {
        self.0.extension.class_count()
    }

    /// Whether NaN is taken as a gap.
    pub fn keeps_gaps(&self) -> bool {
        self.0.adjustment.fillers.is_some()
    }

    /// [`Marginals::range_starts`], if the fit had a numeric outcome.
    pub fn range_starts(&self) -> Option<&[f64]> {
        self.0.adjustment.outcome.as_ref().map(|own| &own.starts[..])
    }

    /// Moves labelled rows of the source domain into the target domain.
    ///
    /// A class that had no mass has no destinations; its rows are shifted and scaled as the
    /// whole domain is. A label may be [`Marginals::UNLABELLED`].
    pub fn transform(
        &self,
        points: ArrayView2<f64>,
        labels: &[u32],
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        self.moved(points, labels, true, monitor)
    }

    pub(crate) fn moved(
        &self,
        points: ArrayView2<f64>,
        labels: &[u32],
        keeps_gaps: bool,
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        let Shared { extension, adjustment, .. } = &*self.0;
        ensure!(
            labels.len() == points.nrows(),
            "there are {} labels for {} rows",
            labels.len(),
            points.nrows()
        );
        let is_unknown =
            |&class: &u32| class as usize >= self.class_count() && class != Marginals::UNLABELLED;
        if let Some(row) = labels.iter().position(is_unknown) {
            return Err(Error::Row {
                side: Side::Source,
                row,
                fault: "is of a class that was not fitted",
            });
        }
        self.in_batches(Side::Source, points, self.width(), |rows, start| {
            let mut moved = start.clone();
            if adjustment.strength > 0.0 {
                let labels = self.with_every_label(&start, &labels[rows.clone()], monitor)?;
                if let Some(alignment) = &adjustment.alignment {
                    alignment.apply(&mut moved, &labels);
                }
                if adjustment.follows_plan {
                    moved = extension.transform(moved.view(), &labels, monitor)?;
                }
                adjustment.finish(&start, &mut moved);
            }
            if keeps_gaps && self.keeps_gaps() {
                restore_gaps(&mut moved, points.slice(s![rows, ..]));
            }
            Ok(moved)
        })
    }

    /// Moves rows of the target domain back into the source domain.
    ///
    /// With [`Settings::model_drift`](crate::Settings::model_drift), rows keep their differences.
    /// Otherwise each goes to the mean of the source rows that it draws on.
    pub fn inverse_transform(
        &self,
        points: ArrayView2<f64>,
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        let Shared { extension, adjustment, .. } = &*self.0;
        let released = adjustment.alignment.as_ref().filter(|_| adjustment.records.is_none());
        let ways = released.map(|alignment| released::ways_back(extension, alignment));
        self.in_batches(Side::Target, points, self.width(), |rows, start| {
            let mut back = start.clone();
            if adjustment.strength > 0.0 {
                let [source, target] = &extension.fitted;
                match (&adjustment.alignment, &ways) {
                    (None, _) => {
                        back = self.ask_plan(&start, |rows| {
                            extension.average(rows, &source.points, Some(&target.images), monitor)
                        })?
                    }
                    (Some(alignment), None) => {
                        if adjustment.follows_plan {
                            back -= &self.shares(&start, monitor)?.dot(alignment.offsets());
                            back /= &aview1(&alignment.stretch);
                        } else {
                            alignment.undo(&mut back, &vec![0; start.nrows()]);
                        }
                    }
                    (Some(alignment), Some(ways)) => {
                        let ways = self.ask_plan(&start, |rows| {
                            extension.average(rows, ways, None, monitor)
                        })?;
                        released::go_back(&mut back, &ways, extension, alignment);
                    }
                }
                adjustment.weaken(&start, &mut back);
                if let Some(values) = &adjustment.values {
                    parallel::each_row(&mut back, |row, back| {
                        values.admit_to_source(point(&start, row), back)
                    });
                }
                if let Some(records) = &adjustment.records {
                    records.settle_all(&start, &mut back, adjustment.values.is_none());
                }
            }
            restore_gaps(&mut back, points.slice(s![rows, ..]));
            Ok(back)
        })
    }

    /// For each row of the target domain, the share of its mass that comes from each class.
    ///
    /// Under [`Settings::model_drift`](crate::Settings::model_drift), these are its class
    /// probabilities. Otherwise, at a strength below 1, they are the shares among its nearest moved rows.
    pub fn class_shares(
        &self,
        points: ArrayView2<f64>,
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        self.in_batches(Side::Target, points, self.class_count(), |_, points| {
            self.shares(&points, monitor)
        })
    }

    /// For each row of the target domain, the class with the largest share; the lowest in a tie.
    pub fn predict(&self, points: ArrayView2<f64>, monitor: &dyn Monitor) -> Result<Vec<u32>> {
        let classes = self.one_each(points, |points| {
            let classes = if self.plan_predicts() && self.0.adjustment.given_labels.is_none() {
                self.ask_plan(points, |rows| self.0.extension.predict(rows, monitor))?
            } else {
                winners(&self.shares(points, monitor)?)
            };
            Ok(classes.into_iter().map(f64::from).collect())
        })?;
        Ok(classes.into_iter().map(|class| class as u32).collect())
    }

    /// For each row of the target domain, the numeric outcome that the moved rows suggest.
    pub fn predict_outcome(
        &self,
        points: ArrayView2<f64>,
        monitor: &dyn Monitor,
    ) -> Result<Vec<f64>> {
        let outcome = self
            .0
            .adjustment
            .outcome
            .as_ref()
            .ok_or(Error::Invalid("the fit had no numeric outcome".into()))?;
        let regression = cached(&self.0.regression, || {
            let (limits, gains) = (self.limits(Side::Target), self.gains(Side::Target));
            outcome.corrected(outcome.regression(&self.fitted_moved(), limits, gains)?, monitor)
        })?;
        self.one_each(points, |points| {
            let mut outcomes = regression.predict(points, monitor)?;
            if let Some(given) = &self.0.adjustment.given_labels {
                given.impose_outcomes(points, &mut outcomes);
            }
            Ok(outcomes)
        })
    }

    /// For each row of the target domain, from 0 if it is like the source's rows to 1. Above a
    /// half, it has no counterpart among them.
    pub fn novelty(&self, points: ArrayView2<f64>, monitor: &dyn Monitor) -> Result<Vec<f64>> {
        let novelty = match &self.0.novelty {
            Some(novelty) => novelty,
            None => cached(&self.0.late_novelty, || released::novelty(&self.0.extension, monitor))?,
        };
        self.one_each(points, |points| {
            Ok(in_batches(&all_rows(points), monitor, |rows| novelty.scores(points, rows))?
                .concat())
        })
    }

    /// Gives `each` the rows a batch at a time, complete, and gathers its `width` results for each.
    fn in_batches(
        &self,
        side: Side,
        points: ArrayView2<f64>,
        width: usize,
        each: impl Fn(Range<usize>, Array2<f64>) -> Result<Array2<f64>> + Sync,
    ) -> Result<Array2<f64>> {
        let (found, fitted) = (points.ncols(), self.width());
        ensure!(
            found == fitted,
            "the rows have {found} features, but the model was fitted on {fitted}"
        );
        let (size, mut results) =
            (rows_at_once(fitted.max(self.class_count())), vec![0.0; points.nrows() * width]);
        let batches = results.par_chunks_mut(size * width).enumerate().map(|(index, out)| {
            let rows = index * size..points.nrows().min((index + 1) * size);
            let complete = self.0.adjustment.complete(side, points.slice(s![rows.clone(), ..]));
            let own = complete.and_then(|complete| each(rows, complete));
            own.map(|own| out.copy_from_slice(flat(&own)))
                .map_err(|error| error.at_rows(|_, row| index * size + row))
        });
        batches.find_map_first(Result::err).map_or(Ok(()), Err)?;
        Ok(Array2::from_shape_vec((points.nrows(), width), results).expect("sized above"))
    }

    pub(super) fn one_each(
        &self,
        points: ArrayView2<f64>,
        each: impl Fn(&Array2<f64>) -> Result<Vec<f64>> + Sync,
    ) -> Result<Vec<f64>> {
        let column = self.in_batches(Side::Target, points, 1, |_, points| {
            Ok(Array1::from(each(&points)?).insert_axis(Axis(1)))
        })?;
        Ok(column.into_raw_vec_and_offset().0)
    }

    /// Puts target rows into the coordinates of the solve.
    fn ask_plan<T>(
        &self,
        points: &Array2<f64>,
        ask: impl FnOnce(TargetRows) -> Result<T>,
    ) -> Result<T> {
        let mut points = Cow::Borrowed(points);
        if let Some(limits) = self.limits(Side::Target) {
            limits.clip_all(points.to_mut());
        }
        let tags = match (&self.0.extension.tags, &self.0.classifier) {
            (Some(tags), Some(TargetClassifier::Tags(reader))) => Some(reader.tags(&points, tags)),
            _ => None,
        };
        ask(TargetRows { points: &points, tags: tags.as_ref() })
    }

    /// Whether the plan describes the moved rows, and nothing knows the target's classes better.
    fn plan_predicts(&self) -> bool {
        let Shared { adjustment, classifier, .. } = &*self.0;
        adjustment.strength == 1.0
            && adjustment.follows_plan
            && !matches!(classifier, Some(TargetClassifier::Committee(_)))
    }

    fn shares(&self, points: &Array2<f64>, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        let (mut shares, adjustment) =
            (self.estimated_shares(points, monitor)?, &self.0.adjustment);
        if let Some(given) =
            adjustment.given_labels.as_ref().filter(|_| adjustment.outcome.is_none())
        {
            given.impose_classes(points, &mut shares);
        }
        Ok(shares)
    }

    fn estimated_shares(&self, points: &Array2<f64>, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        let extension = &self.0.extension;
        if let Some(TargetClassifier::Committee(committee)) = &self.0.classifier {
            let batches = in_batches(&all_rows(points), monitor, |rows| {
                committee.probabilities(points, rows)
            })?;
            let views: Vec<_> = batches.iter().map(Array2::view).collect();
            return Ok(in_standard_layout(
                concatenate(Axis(0), &views).expect("the widths are equal"),
            ));
        }
        if self.plan_predicts() {
            return self.ask_plan(points, |rows| extension.class_shares(rows, monitor));
        }
        let neighbours = cached(&self.0.moved_rows, || {
            Ok(NearestRows::new(
                &self.fitted_moved(),
                self.limits(Side::Target),
                self.gains(Side::Target),
            ))
        })?;
        let (labels, masses) =
            (extension.row_labels(), extension.of_each_row(&extension.constants.row_masses));
        neighbours.vote(points, &labels, &masses, self.class_count(), monitor)
    }

    /// The cost's gains, for source rows that are not aligned.
    pub(super) fn source_gains(&self) -> Vec<f64> {
        let mut gains = self.gains(Side::Source).to_vec();
        if let Some(Alignment { stretch, .. }) = &self.0.adjustment.alignment {
            gains.iter_mut().zip(stretch).for_each(|(gain, stretch)| *gain *= stretch);
        }
        gains
    }

    pub(super) fn limits(&self, side: Side) -> Option<&OutlierLimits> {
        self.0.adjustment.alignment.as_ref().map(|alignment| &alignment.limits[side as usize])
    }

    pub(super) fn gains(&self, side: Side) -> &[f64] {
        self.0.extension.constants.placement.gains(side)
    }

    pub(super) fn fitted_moved(&self) -> Array2<f64> {
        let Shared { extension, adjustment, .. } = &*self.0;
        let mut moved = adjustment.images(extension).clone();
        adjustment.finish(&adjustment.unaligned(extension), &mut moved);
        moved
    }

    /// The labels, with that of its nearest fitted row for each row that has none.
    fn with_every_label<'a>(
        &self,
        points: &Array2<f64>,
        labels: &'a [u32],
        monitor: &dyn Monitor,
    ) -> Result<Cow<'a, [u32]>> {
        let Shared { extension, adjustment, .. } = &*self.0;
        let unknown: Vec<usize> =
            (0..labels.len()).filter(|&row| labels[row] == Marginals::UNLABELLED).collect();
        let mut labels = Cow::Borrowed(labels);
        if !unknown.is_empty() {
            let (mut fitted, mut classes) =
                (adjustment.unaligned(extension), extension.row_labels());
            if let Some((points, labels)) = &adjustment.absent {
                fitted.append(Axis(0), points.view()).expect("the widths are equal");
                classes.extend(labels);
            }
            let neighbours =
                NearestRows::new(&fitted, self.limits(Side::Source), &self.source_gains());
            for (&row, nearest) in
                unknown.iter().zip(neighbours.nearest(&select(points, &unknown), 1, monitor)?)
            {
                labels.to_mut()[row] = nearest.first().map_or(classes[0], |&k| classes[k]);
            }
        }
        Ok(labels)
    }
}
