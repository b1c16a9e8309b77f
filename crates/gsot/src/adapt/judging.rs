//! The source before and after it moved, and what a simple learner makes of either.

use ndarray::{Array1, Array2, ArrayView2, Axis};

use super::given_rows::without_rows;
use super::mapper::Mapper;
use crate::geometry::points::{all_rows, select, side_by_side};
use crate::geometry::projection::principal_axes;
use crate::learn::classifier::{Projected, Task};
use crate::learn::folds::Folds;
use crate::learn::regression::Regression;
use crate::learn::winners;
use crate::solver::marginals::{Marginals, class_totals};
use crate::support::{Monitor, Result, Side, ensure};
use crate::table::coordinates::Coordinates;
use crate::table::order::{RowOrder, SAMPLE_ROWS};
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
        let columns = if self.range_starts().is_some() {
            self.learned(points, 1, monitor, |lesson| {
                let outcomes = lesson.known.outcomes.as_ref().expect("the outcome is numeric");
                let regression = Regression::fit(&lesson.points, outcomes, &lesson.coordinates);
                move |rows: &Array2<f64>| regression.predict(rows).insert_axis(Axis(1))
            })?
        } else {
            let classes = |shares: Array2<f64>| {
                Array1::from(winners(&shares)).mapv(f64::from).insert_axis(Axis(1))
            };
            self.probabilities_before_and_after(points, monitor)?.map(classes)
        };
        Ok(side_by_side(&columns))
    }

    /// The class probabilities behind [`Self::before_and_after`].
    pub fn probabilities_before_and_after(
        &self,
        points: ArrayView2<f64>,
        monitor: &dyn Monitor,
    ) -> Result<[Array2<f64>; 2]> {
        self.learned(
            points,
            self.class_count(),
            monitor,
            |Lesson { points, known, masses, coordinates }| {
                let placed = coordinates.of_all(&points);
                let (axes, shares) = (
                    principal_axes(&[&placed], AXES),
                    class_totals(&known.labels, &masses, self.class_count()),
                );
                let columns: Vec<usize> =
                    (0..self.width()).filter(|&k| coordinates.gains[k] > 0.0).collect();
                let task = Task {
                    labels: &known.labels,
                    masses: &masses,
                    shares: &shares,
                    columns: &columns,
                };
                let (folds, _) = Folds::train(&Projected::new(placed, &axes), task);
                move |rows: &Array2<f64>| {
                    folds.probabilities(&Projected::new(coordinates.of_all(rows), &axes))
                }
            },
        )
    }

    /// What the learners that `train` makes of either table say of the points.
    fn learned<Learner: Fn(&Array2<f64>) -> Array2<f64> + Sync>(
        &self,
        points: ArrayView2<f64>,
        width: usize,
        monitor: &dyn Monitor,
        train: impl Fn(Lesson) -> Learner,
    ) -> Result<[Array2<f64>; 2]> {
        let ([before, after], known) = self.training_sets(monitor)?;
        ensure!(before.nrows() > 0, "no row in the solve has a label; raise max_rows");
        let kept = &self.model.outline().kept;
        let columns: Vec<usize> = (0..self.width()).filter(|k| !kept.contains(k)).collect();
        let [masses, _] =
            Marginals { weights: known.weights.clone(), ..Marginals::new(vec![0; before.nrows()]) }
                .masses([before.nrows(), 1])?;
        let order =
            RowOrder::by_content(&before, &columns, |row| [known.labels[row].into(), masses[row]]);
        let (rows, masses) =
            order.stratified(|row| Some(known.labels[row] as usize), &masses, SAMPLE_ROWS);
        let judge = |table: &Array2<f64>| {
            let (table, known) = (select(table, &rows), known.select([&rows, &[]]));
            let [coordinates, _] =
                Scales::of_one(&table, &known.labels, kept, &Settings::automatic())?.coordinates;
            let learner =
                train(Lesson { points: table, known, masses: masses.clone(), coordinates });
            self.batched(Side::Target, points, width, monitor, |_, rows| Ok(learner(&rows)))
        };
        Ok([judge(&before)?, judge(&after)?])
    }

    /// [`Self::fitted_rows`], with their labels.
    fn training_sets(&self, monitor: &dyn Monitor) -> Result<([Array2<f64>; 2], Marginals)> {
        let (points, known) = match &self.given {
            Some(given) => given.labelled_source()?,
            None => self.model.source_rows().ok_or_else(without_rows)?,
        };
        let mut rows = all_rows(&points);
        rows.retain(|&row| known.labels[row] != Marginals::UNLABELLED);
        rows.sort_by_key(|&row| known.labels[row]);
        let known = known.select([&rows, &[]]);
        let before = self.model.outline().complete(Side::Source, select(&points, &rows).view())?;
        let after = self.moved(before.view(), &known.labels, monitor)?;
        Ok(([before, after], known))
    }
}

/// A sample of one table, on which a learner is trained.
struct Lesson {
    points: Array2<f64>,
    known: Marginals,
    masses: Vec<f64>,
    coordinates: Coordinates,
}
