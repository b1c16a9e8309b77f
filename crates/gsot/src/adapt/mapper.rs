//! Everything that a fit can say about a row.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView2, Axis, s};
use rayon::prelude::*;

use super::given_rows::GivenRows;
use super::row_model::RowModel;
use crate::geometry::points::{all_rows, flat};
use crate::solver::marginals::Marginals;
use crate::support::parallel::in_batches;
use crate::support::{Error, Monitor, Result, Side, ensure, proceed};
use crate::table::gaps::restore_gaps;

/// Maps rows one by one, without the plan. Clones share their data.
///
/// A row equal to a fitted one gets its fitted result.
#[derive(Clone)]
pub struct Mapper {
    pub(crate) model: Arc<dyn RowModel>,
    /// Only for judging the fit.
    pub(crate) given: Option<Arc<GivenRows>>,
}

impl std::fmt::Debug for Mapper {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Mapper of {} features and {} classes", self.width(), self.class_count())
    }
}

impl Mapper {
    pub(crate) fn of(model: impl RowModel) -> Self {
        Self { model: Arc::new(model), given: None }
    }

    /// The number of features.
    pub fn width(&self) -> usize {
        self.model.metadata().width
    }

    /// The number of classes.
    pub fn class_count(&self) -> usize {
        self.model.metadata().classes
    }

    /// Whether NaN is taken as a gap.
    pub fn keeps_gaps(&self) -> bool {
        self.model.metadata().imputers.is_some()
    }

    /// Whether a row's label decides where it goes, as in a stated problem. Such a mapper is made of
    /// the fitted rows; any other holds none.
    pub fn moves_by_label(&self) -> bool {
        self.model.extension().is_some()
    }

    /// [`Marginals::range_starts`], if the fit had a numeric outcome.
    pub fn range_starts(&self) -> Option<&[f64]> {
        self.model.metadata().range_starts.as_deref()
    }

    /// Moves rows of the source domain into the target domain.
    ///
    /// A label may be [`Marginals::UNLABELLED`], and matters only if [`Self::moves_by_label`]. Then a
    /// class that had no mass has no destinations; its rows are shifted and scaled as the whole domain is.
    pub fn transform(
        &self,
        points: ArrayView2<f64>,
        labels: &[u32],
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        self.moved(points, labels, monitor).map(|moved| self.with_gaps(moved, points))
    }

    /// As [`Self::transform`], with the gaps filled.
    pub(crate) fn moved(
        &self,
        points: ArrayView2<f64>,
        labels: &[u32],
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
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
        self.batched(Side::Source, points, self.width(), monitor, |rows, start| {
            self.model.transform(&start, &labels[rows], monitor)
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
        let back = self.batched(Side::Target, points, self.width(), monitor, |_, rows| {
            self.model.inverse_transform(&rows, monitor)
        })?;
        Ok(self.with_gaps(back, points))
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
        self.batched(Side::Target, points, self.class_count(), monitor, |_, rows| {
            self.model.class_shares(&rows, monitor)
        })
    }

    /// For each row of the target domain, the class with the largest share; the lowest in a tie.
    pub fn predict(&self, points: ArrayView2<f64>, monitor: &dyn Monitor) -> Result<Vec<u32>> {
        let classes = self.one_each(points, monitor, |rows| {
            Ok(self.model.predict(rows, monitor)?.into_iter().map(f64::from).collect())
        })?;
        Ok(classes.into_iter().map(|class| class as u32).collect())
    }

    /// For each row of the target domain, the numeric outcome that the moved rows suggest.
    pub fn predict_outcome(
        &self,
        points: ArrayView2<f64>,
        monitor: &dyn Monitor,
    ) -> Result<Vec<f64>> {
        let refusal = || Error::Invalid("the fit had no numeric outcome".into());
        self.range_starts().ok_or_else(refusal)?;
        self.one_each(points, monitor, |rows| {
            self.model.outcomes(rows, monitor)?.ok_or_else(refusal)
        })
    }

    /// For each row of the target domain, from 0 if it is like the source's rows to 1. Above a
    /// half, it has no counterpart among them.
    pub fn novelty(&self, points: ArrayView2<f64>, monitor: &dyn Monitor) -> Result<Vec<f64>> {
        let novelty = self.model.novelty(monitor)?;
        self.one_each(points, monitor, |points| {
            Ok(in_batches(&all_rows(points), monitor, |rows| novelty.scores(points, rows))?
                .concat())
        })
    }

    fn with_gaps(&self, mut moved: Array2<f64>, points: ArrayView2<f64>) -> Array2<f64> {
        if self.keeps_gaps() {
            restore_gaps(&mut moved, points);
        }
        moved
    }

    /// Gives `each` the rows a batch at a time, complete, and gathers its `width` results for each.
    pub(crate) fn batched(
        &self,
        side: Side,
        points: ArrayView2<f64>,
        width: usize,
        monitor: &dyn Monitor,
        each: impl Fn(Range<usize>, Array2<f64>) -> Result<Array2<f64>> + Sync,
    ) -> Result<Array2<f64>> {
        let (found, fitted) = (points.ncols(), self.width());
        ensure!(
            found == fitted,
            "the rows have {found} features, but the model was fitted on {fitted}"
        );
        let (size, mut results) = (self.model.batch_size(), vec![0.0; points.nrows() * width]);
        let fill = |rows: Range<usize>, out: &mut [f64]| {
            proceed(monitor)?;
            let complete =
                self.model.metadata().complete(side, points.slice(s![rows.clone(), ..]))?;
            out.copy_from_slice(flat(&each(rows, complete)?));
            let fault = "has no finite result, as it is too large or the model is damaged; correct or drop it";
            let row = out
                .chunks(width)
                .position(|result| !result.iter().fold(true, |all, value| all & value.is_finite()));
            row.map_or(Ok(()), |row| Err(Error::Row { side, row, fault }))
        };
        let batches = results.par_chunks_mut(size * width).enumerate().map(|(index, out)| {
            let rows = index * size..points.nrows().min((index + 1) * size);
            fill(rows, out).map_err(|error| error.at_rows(|_, row| index * size + row))
        });
        batches.find_map_first(Result::err).map_or(Ok(()), Err)?;
        Ok(Array2::from_shape_vec((points.nrows(), width), results).expect("sized above"))
    }

    pub(crate) fn one_each(
        &self,
        points: ArrayView2<f64>,
        monitor: &dyn Monitor,
        each: impl Fn(&Array2<f64>) -> Result<Vec<f64>> + Sync,
    ) -> Result<Vec<f64>> {
        let column = self.batched(Side::Target, points, 1, monitor, |_, points| {
            Ok(Array1::from(each(&points)?).insert_axis(Axis(1)))
        })?;
        Ok(column.into_raw_vec_and_offset().0)
    }
}
