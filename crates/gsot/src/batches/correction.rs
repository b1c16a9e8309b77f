//! A correction that is kept: it takes each row by itself, and holds none.

use ndarray::{Array2, Axis};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::covariates::Covariates;
use super::design::{Batches, RowDesign};
use super::space::Space;
use crate::geometry::points::{in_standard_layout, select};
use crate::geometry::projection::project;
use crate::map::Map;
use crate::map::field::Assignment;
use crate::solver::marginals::Marginals;
use crate::support::{Error, Monitor, Result, Side, ensure, proceed};
use crate::table::gaps::restore_gaps;

/// Enough that each of many batches has several of them.
pub const ROWS_AT_ONCE: usize = 2_048;

/// Removes the effects of the batches that it was [fitted](Self::fit) to, from those rows or from later ones.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Correction {
    pub(crate) embedding: Embedding,
    /// `None` for a batch that stays as it is.
    pub(crate) maps: Vec<Option<Map>>,
    pub(crate) keeps_gaps: bool,
}

/// Says where a row lies among its batch's prototypes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Embedding {
    pub space: Space,
    pub covariates: Covariates,
    /// What each of their terms adds on the axes.
    pub effects: Array2<f64>,
    /// For each batch, what takes a place on the axes to one in which all directions count alike.
    pub metrics: Vec<Array2<f64>>,
}

impl Embedding {
    /// Some of the `points`, of one batch, on the axes and without the covariates' effects. The
    /// first of the points is row `first` of what is known.
    pub fn on_axes(
        &self,
        points: &Array2<f64>,
        rows: &[usize],
        known: &RowDesign,
        first: usize,
    ) -> Array2<f64> {
        let in_table: Vec<usize> = rows.iter().map(|row| first + row).collect();
        let places = self.space.place(points, known.batches[in_table[0]] as usize, rows);
        match self.covariates.count() {
            0 => places,
            _ => places - project(&self.covariates.terms(known, &in_table), &self.effects),
        }
    }

    /// Each batch that the points have, with its rows among them and what those look like.
    pub fn assign(
        &self,
        points: &Array2<f64>,
        known: &RowDesign,
        first: usize,
    ) -> Vec<(usize, Vec<usize>, Assignment)> {
        let (batches, mut rows) = (&known.batches[first..], Vec::from_iter(0..points.nrows()));
        rows.sort_by_key(|&row| batches[row]);
        let of_batch = |rows: &[usize]| {
            let batch = batches[rows[0]] as usize;
            let classes =
                rows.iter().map(|row| known.class(first + row).unwrap_or(Marginals::UNLABELLED));
            let places = project(&self.on_axes(points, rows, known, first), &self.metrics[batch]);
            (batch, rows.to_vec(), Assignment { classes: classes.collect(), places })
        };
        rows.chunk_by(|&x, &y| batches[x] == batches[y]).map(of_batch).collect()
    }
}

impl Correction {
    /// The number of features.
    pub fn width(&self) -> usize {
        self.embedding.space.centre.len()
    }

    /// The number of batches, with any reference.
    pub fn batch_count(&self) -> usize {
        self.maps.len()
    }

    /// The number of covariates.
    pub fn covariate_count(&self) -> usize {
        self.embedding.covariates.means.len()
    }

    /// Whether NaN is taken as a gap.
    pub fn keeps_gaps(&self) -> bool {
        self.keeps_gaps
    }

    /// The rows without their batches' effects. `numbers` are their batches as the fit numbered them, and
    /// of `batches` only the labels and the covariates are used.
    pub fn apply(
        &self,
        points: Array2<f64>,
        numbers: &[u32],
        batches: &Batches,
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        let (mut points, known) = (in_standard_layout(points), RowDesign::of(numbers, batches));
        ensure!(
            points.ncols() == self.width() && known.covariates.len() == self.covariate_count(),
            "the rows do not have the features and the covariates of the fit"
        );
        ensure!(
            known.has_rows(points.nrows())
                && numbers.iter().all(|&number| (number as usize) < self.batch_count()),
            "each row needs a batch that was fitted, and its label and covariates"
        );
        let parts: Vec<_> = points.axis_chunks_iter_mut(Axis(0), ROWS_AT_ONCE).collect();
        let results = parts.into_par_iter().enumerate().map(|(part, mut out)| {
            proceed(monitor)?;
            let (given, first) = (out.to_owned(), part * ROWS_AT_ONCE);
            for (batch, rows, assignment) in self.embedding.assign(&given, &known, first) {
                let Some(map) = &self.maps[batch] else { continue };
                let start = select(&given, &rows);
                let mut moved = map.apply(&start, &assignment);
                restore_gaps(&mut moved, start.view());
                rows.iter().zip(moved.rows()).for_each(|(&row, values)| out.row_mut(row).assign(&values));
            }
            let is_lost = |(moved, start): (&f64, &f64)| !(moved.is_finite() || start.is_nan() && self.keeps_gaps);
            let fault = "has no finite result, as it is too large or the model is damaged; correct or drop it";
            let cell = out.iter().zip(&given).position(is_lost);
            cell.map_or(Ok(()), |cell| Err(Error::Row { side: Side::Source, row: first + cell / self.width(), fault }))
        });
        results.find_map_first(Result::err).map_or(Ok(()), Err)?;
        Ok(points)
    }
}
