//! The source before and after it moved, and what a simple learner makes of either.

use ndarray::{Array1, Array2, ArrayView2, Axis};

use super::given_rows::without_rows;
use super::mapper::Mapper;
use crate::geometry::points::{all_rows, select, side_by_side, stacked};
use crate::geometry::projection::principal_axes;
use crate::learn::classifier::winners;
use crate::learn::classifier::{Classifier, Projected, Task};
use crate::learn::cross_fitting::CrossFitted;
use crate::learn::regression::Regression;
use crate::solver::marginals::{Marginals, class_totals};
use crate::support::constants::SAMPLE_ROWS;
use crate::support::{Monitor, Result, Side, ensure};
use crate::table::sampler::{Annotation, Sampler};
use crate::table::samples::AXES;
use crate::table::scales::Scales;
use crate::transport::settings::Settings;

impl Mapper {
    /// The solved source rows that have a label, sorted by class, before and after they moved. Their
    /// gaps are filled. There are none if the mapper was stored without its rows.
    pub fn fitted_rows(&self) -> [Array2<f64>; 2] {
        self.training_sets(&()).map_or_else(
            |_| [(); 2].map(|()| Array2::zeros((0, self.width()))),
            |(tables, _)| tables,
        )
    }

    /// What one simple learner predicts for each target row, trained on the source as it was given
    /// and as it was moved: two columns of classes, or of outcomes. Labelled target rows then show
    /// whether moving helped.
    pub fn before_and_after(
        &self,
        points: ArrayView2<f64>,
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        let decided = |scores: Array2<f64>| match self.range_starts() {
            Some(_) => scores,
            None => Array1::from(winners(&scores)).mapv(f64::from).insert_axis(Axis(1)),
        };
        Ok(side_by_side(&self.scores_before_and_after(points, monitor)?.map(decided)))
    }

    /// The class probabilities behind [`Self::before_and_after`], or its outcomes as one column.
    pub fn scores_before_and_after(
        &self,
        points: ArrayView2<f64>,
        monitor: &dyn Monitor,
    ) -> Result<[Array2<f64>; 2]> {
        let (tables, known) = self.training_sets(monitor)?;
        let sample = self.sample_of(&tables[0], &known)?;
        let [before, after] = tables.map(|table| self.scores(&table, &sample, points, monitor));
        Ok([before?, after?])
    }

    /// The same scores, if target rows of known classes or outcomes simply join the unmoved source.
    ///
    /// A class that the source lacks gets a column of its own.
    pub fn scores_after_adding(
        &self,
        (added, truths): (ArrayView2<f64>, &[f64]),
        points: ArrayView2<f64>,
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        ensure!(added.dim() == (truths.len(), self.width()), "the added rows have the wrong size");
        let (source, mut known) = self.labelled_source()?;
        known.labels.extend(truths.iter().map(|&truth| match self.range_starts() {
            Some(starts) => Marginals::class_of_outcome(starts, truth),
            None => truth as u32,
        }));
        known.outcomes.iter_mut().for_each(|outcomes| outcomes.extend(truths));
        if let Some(weights) = &mut known.weights {
            let usual = weights.iter().sum::<f64>() / weights.len() as f64;
            weights.resize(known.labels.len(), usual);
        }
        let table = stacked(&[source, self.model.metadata().complete(Side::Target, added)?]);
        self.scores(&table, &self.sample_of(&table, &known)?, points, monitor)
    }

    fn sample_of(&self, table: &Array2<f64>, known: &Marginals) -> Result<Sample> {
        ensure!(table.nrows() > 0, "no row in the solve has a label; raise max_rows");
        let kept = &self.model.metadata().kept;
        let columns: Vec<usize> = (0..self.width()).filter(|k| !kept.contains(k)).collect();
        let [masses, _] =
            Marginals { weights: known.weights.clone(), ..Marginals::new(vec![0; table.nrows()]) }
                .masses([table.nrows(), 1])?;
        let order = Sampler::by_content(table, &columns, |row| Annotation {
            class: Some(known.labels[row]),
            outcome: None,
            weight: masses[row],
        });
        let (rows, masses) =
            order.stratified(|row| Some(known.labels[row] as usize), &masses, SAMPLE_ROWS);
        Ok(Sample { known: known.select([&rows, &[]]), rows, masses })
    }

    /// What the learner says of the points, once it is trained on the table's sample.
    fn scores(
        &self,
        table: &Array2<f64>,
        Sample { rows, known, masses }: &Sample,
        points: ArrayView2<f64>,
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        let (table, kept) = (select(table, rows), &self.model.metadata().kept);
        let [coordinates, _] =
            Scales::of_one(&table, &known.labels, kept, &Settings::automatic())?.coordinates;
        if let Some(outcomes) = &known.outcomes {
            let regression = Regression::fit(&table, outcomes, &coordinates);
            return self.batched(Side::Target, points, 1, monitor, |_, rows| {
                Ok(regression.predict(&rows).insert_axis(Axis(1)))
            });
        }
        let (placed, classes) =
            (coordinates.of_all(&table), self.class_count().max(known.class_count()));
        let axes = principal_axes(&[&placed], AXES);
        let columns: Vec<usize> =
            (0..self.width()).filter(|&k| coordinates.gains[k] > 0.0).collect();
        let shares = &class_totals(&known.labels, masses, classes);
        let task = Task { labels: &known.labels, masses, shares, columns: &columns };
        let (folds, _) = CrossFitted::train(&Projected::new(placed, &axes), task);
        self.batched(Side::Target, points, classes, monitor, |_, rows| {
            Ok(folds.probabilities(&Projected::new(coordinates.of_all(&rows), &axes)))
        })
    }

    /// [`Self::fitted_rows`], with their labels.
    fn training_sets(&self, monitor: &dyn Monitor) -> Result<([Array2<f64>; 2], Marginals)> {
        let (before, known) = self.labelled_source()?;
        let after = self.moved(before.view(), &known.labels, monitor)?;
        Ok(([before, after], known))
    }

    fn labelled_source(&self) -> Result<(Array2<f64>, Marginals)> {
        let (points, known) = match &self.given {
            Some(given) => given.labelled_source()?,
            None => self.model.source_rows().ok_or_else(without_rows)?,
        };
        let mut rows = all_rows(&points);
        rows.retain(|&row| known.labels[row] != Marginals::UNLABELLED);
        rows.sort_by_key(|&row| known.labels[row]);
        let points = self.model.metadata().complete(Side::Source, select(&points, &rows).view())?;
        Ok((points, known.select([&rows, &[]])))
    }
}

/// The rows on which a learner is trained.
struct Sample {
    rows: Vec<usize>,
    known: Marginals,
    masses: Vec<f64>,
}
