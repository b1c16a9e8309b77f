//! The call without options in formats 2 and 3, where a row moves by its label: it is aligned with
//! its class, and then goes on to its partners in the plan.

use std::borrow::Cow;

use ndarray::{Array2, Axis, aview1};

use super::alignment::Alignment;
use super::parts::{classifier, committee, constraints, given_labels};
use super::store::Store;
use super::tags::Tags;
use crate::adapt::committee::Committee;
use crate::adapt::novelty::Novelty;
use crate::adapt::row_model::{Metadata, RowModel};
use crate::adapt::stated::model::Stated;
use crate::adapt::stated::nearest_rows::NearestRows;
use crate::adapt::stated::outcome::NeighbourRegression;
use crate::geometry::points::{all_rows, point, stacked};
use crate::learn::classifier::{Classifier, mean};
use crate::learn::ensemble::Ensemble;
use crate::learn::residuals::{MOST_LABELS, Prior, Residuals};
use crate::model::validation::Shape;
use crate::solver::marginals::Marginals;
use crate::support::hashing::{cell_word, mixed};
use crate::support::parallel::{Cache, in_batches};
use crate::support::{Monitor, Result, Side, ensure, parallel};
use crate::table::constraints::Constraints;
use crate::table::coordinates::Coordinates;
use crate::table::given_labels::GivenLabels;
use crate::transport::extension::fitted::{Extension, Support};

/// The errors that format 3 expects of a regression on the target's labelled rows.
const PRIOR: Prior = Prior { ridges: &[0.1, 0.5, 2.0], local: 1.0, shared: 0.0 };

pub struct Released {
    /// The arrays that it was read from, in which it is saved again.
    pub store: Store,
    /// The transport between the aligned rows and the target's.
    pub stated: Stated,
    alignment: Alignment,
    /// `None` in format 2.
    constraints: Option<Constraints>,
    /// Whether aligned rows go on to their partners in the plan, or have arrived.
    follows_plan: bool,
    committee: Option<Committee>,
    /// What a committee that had target labels is blended with.
    retrained: Option<Ensemble>,
    /// With the extensions for either side's new rows.
    tags: Option<(Tags, [Extension; 2])>,
    given_labels: Option<GivenLabels>,
    /// Target rows with their outcomes.
    labelled: Option<(Array2<f64>, Vec<f64>)>,
    moved_rows: Cache<NearestRows>,
    regression: Cache<(NeighbourRegression, Option<Residuals>)>,
    ways_back: Cache<Array2<f64>>,
}

impl Released {
    /// `rest` is what is left of `store` once `stated` has been read.
    pub fn load(
        store: Store,
        stated: Stated,
        tags: Option<Tags>,
        rest: &mut Store,
    ) -> Result<Self> {
        let shape @ Shape { width, classes } = Shape::of(&stated.metadata);
        let labelled = |store: &mut Store| {
            let values = store.floats("outcome.target_values")?;
            ensure!(values.len() <= MOST_LABELS, "outcome.target_values has the wrong size");
            Ok((store.matrix("outcome.target_points", values.len(), width)?, values))
        };
        let committee =
            rest.optional("committee.axes", |store| committee(store, width, classes))?;
        let depth = committee.as_ref().map_or(0, |committee| committee.axes.ncols());
        let is_corrected =
            committee.as_ref().is_some_and(|committee| committee.correction.is_some());
        let retrained = is_corrected
            .then(|| classifier(rest, "committee.correction.retrained", depth, classes))
            .transpose()?;
        ensure!(
            committee.iter().all(|committee| shape.committee(committee))
                && retrained.iter().all(|retrained| shape.classifier(retrained, depth)),
            "the committee does not match the features and classes"
        );
        let released = Self {
            alignment: Alignment::load(rest, width, classes)?,
            constraints: rest.optional("kinds", |store| constraints(store, width))?,
            follows_plan: !rest.has("aligned_only"),
            committee,
            retrained,
            tags: tags.map(|tags| {
                let extensions = [
                    tags.for_source_rows(&stated.extension),
                    tags.for_target_rows(&stated.extension),
                ];
                (tags, extensions)
            }),
            given_labels: rest.optional("labelled.values", given_labels)?,
            labelled: rest.optional("outcome.target_values", labelled)?,
            moved_rows: Cache::default(),
            regression: Cache::default(),
            ways_back: Cache::default(),
            store,
            stated,
        };
        ensure!(
            released.stated.outcomes.is_some()
                || released.given_labels.iter().all(|given| shape.given_classes(given)),
            "labelled.values does not match the rows"
        );
        Ok(released)
    }

    /// The fitted source rows as they were before the alignment.
    fn unaligned(&self) -> Array2<f64> {
        self.alignment.undo(
            self.stated.extension.fitted[0].points.clone(),
            &self.stated.extension.row_labels(),
        )
    }

    fn fitted_moved(&self) -> Array2<f64> {
        let Support { points, images, .. } = &self.stated.extension.fitted[0];
        self.finish(&self.unaligned(), if self.follows_plan { images } else { points }.clone())
    }

    /// Turns the transport's results for the rows `start` into the final ones.
    fn finish(&self, start: &Array2<f64>, mut moved: Array2<f64>) -> Array2<f64> {
        let (stated, Alignment { limits: [range, _], stretch, .. }) =
            (&self.stated, &self.alignment);
        let Some(constraints) = &self.constraints else { return stated.finish(start, moved) };
        let mut inside = start.clone();
        range.clip_all(&mut inside);
        stated.weaken(if stated.strength < 1.0 { &inside } else { start }, &mut moved);
        let averaged = moved.clone();
        stated.values.iter().for_each(|values| values.apply(&mut moved));
        parallel::each_row(&mut moved, |row, values| {
            let start = point(start, row);
            for (k, (value, inside)) in values.iter_mut().zip(point(&inside, row)).enumerate() {
                let beyond = start[k] - inside;
                *value += beyond * (1.0 + stated.strength * (stretch[k] - 1.0));
                if beyond != 0.0 || stated.values.is_none() {
                    *value = constraints.kinds[k].settle(start[k], *value);
                }
            }
            stated.metadata.kept.iter().for_each(|&k| values[k] = start[k]);
            constraints.relations.restore(start, point(&averaged, row), &constraints.kinds, values);
        });
        moved
    }

    /// Puts target rows into the coordinates of the solve.
    fn ask_plan<T>(
        &self,
        points: &Array2<f64>,
        ask: impl FnOnce(&Extension, &Array2<f64>) -> Result<T>,
    ) -> Result<T> {
        let mut points = points.clone();
        self.alignment.limits[1].clip_all(&mut points);
        if let Some((tags, _)) = &self.tags {
            points = tags.tagged(points, &self.stated.extension.fitted[1]);
        }
        ask(self.extension_for(Side::Target), &points)
    }

    fn extension_for(&self, side: Side) -> &Extension {
        self.tags
            .as_ref()
            .map_or(&self.stated.extension, |(_, extensions)| &extensions[side as usize])
    }

    fn estimated_shares(&self, points: &Array2<f64>, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        if let Some(committee) = &self.committee {
            return Ok(stacked(&in_batches(&all_rows(points), monitor, |rows| {
                let rows = committee.place(points, rows);
                let retrained =
                    self.retrained.iter().map(|retrained| (retrained.probabilities(&rows), 0.5));
                mean(retrained.chain([(committee.probabilities(&rows), 1.0)]))
                    .expect("there is a vote")
            })?));
        }
        if self.stated.strength == 1.0 && self.follows_plan {
            return self.ask_plan(points, |extension, rows| extension.class_shares(rows, monitor));
        }
        let gains = self.stated.gains(Side::Target);
        let moved = self.moved_rows.get(|| {
            Ok(NearestRows::new(&self.fitted_moved(), Some(&self.alignment.limits[1]), gains))
        })?;
        self.stated.vote(moved, points, monitor)
    }

    /// Before the strength and the kinds of values.
    fn way_back(&self, rows: &Array2<f64>, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        let (extension, alignment) = (&self.stated.extension, &self.alignment);
        if self.constraints.is_none() {
            let ways = self.ways_back.get(|| Ok(alignment.ways_back(extension)))?;
            let mut back = rows.clone();
            parallel::each_row(&mut back, |_, values| extension.constants.map.undo_moments(values));
            back += &self
                .ask_plan(rows, |extension, rows| extension.average(rows, ways, None, monitor))?;
            return Ok(back / aview1(&alignment.stretch));
        }
        if self.follows_plan {
            return Ok((rows - &self.class_shares(rows, monitor)?.dot(&alignment.offsets))
                / aview1(&alignment.stretch));
        }
        Ok(alignment.undo(rows.clone(), &vec![0; rows.nrows()]))
    }
}

/// What format 3 recognises a labelled row by.
fn chained_hash(row: &[f64]) -> u64 {
    row.iter().fold(0, |hash, &value| mixed(hash ^ cell_word(value)))
}

impl RowModel for Released {
    fn metadata(&self) -> &Metadata {
        &self.stated.metadata
    }

    fn transform(
        &self,
        rows: &Array2<f64>,
        labels: &[u32],
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        if self.stated.strength == 0.0 {
            return Ok(rows.clone());
        }
        let mut labels = Cow::Borrowed(labels);
        if labels.contains(&Marginals::UNLABELLED) {
            let (fitted, classes) = self.stated.with_absent(self.unaligned());
            let gains = (&aview1(self.stated.gains(Side::Source))
                * &aview1(&self.alignment.stretch))
                .to_vec();
            labels = NearestRows::new(&fitted, Some(&self.alignment.limits[0]), &gains)
                .complete_labels(rows, &labels, &classes, monitor)?
                .into();
        }
        let aligned = self.alignment.apply(rows.clone(), &labels);
        let moved = if self.follows_plan {
            self.extension_for(Side::Source).transform(aligned.view(), &labels, monitor)?
        } else {
            aligned
        };
        Ok(self.finish(rows, moved))
    }

    fn inverse_transform(&self, rows: &Array2<f64>, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        if self.stated.strength == 0.0 {
            return Ok(rows.clone());
        }
        let mut back = self.stated.finish_back(rows, self.way_back(rows, monitor)?);
        if let Some(Constraints { kinds, relations }) = &self.constraints {
            parallel::each_row(&mut back, |row, values| {
                let (start, averaged) = (point(rows, row), values.to_vec());
                if self.stated.values.is_none() {
                    values
                        .iter_mut()
                        .zip(kinds)
                        .zip(start)
                        .for_each(|((value, kind), &start)| *value = kind.settle(start, *value));
                }
                relations.restore(start, &averaged, kinds, values);
            });
        }
        Ok(back)
    }

    fn class_shares(&self, rows: &Array2<f64>, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        let mut shares = self.estimated_shares(rows, monitor)?;
        if let Some(given) = self.given_labels.as_ref().filter(|_| self.stated.outcomes.is_none()) {
            given.impose_classes(rows, chained_hash, &mut shares);
        }
        Ok(shares)
    }

    fn outcomes(&self, rows: &Array2<f64>, monitor: &dyn Monitor) -> Result<Option<Vec<f64>>> {
        let Some(outcomes) = &self.stated.outcomes else { return Ok(None) };
        let (regression, residuals) = self.regression.get(|| {
            let gains = self.stated.gains(Side::Target);
            let regression = NeighbourRegression::new(
                &self.fitted_moved(),
                outcomes,
                Some(&self.alignment.limits[1]),
                gains,
            )?;
            let Some((points, values)) = &self.labelled else { return Ok((regression, None)) };
            let errors =
                (&aview1(values) - regression.predict(points, monitor)?).insert_axis(Axis(1));
            let residuals =
                Residuals::fit(regression.fitted_rows.coordinates.of_all(points), &errors, &PRIOR)
                    .0;
            Ok((regression, Some(residuals)))
        })?;
        let mut predictions = regression.predict(rows, monitor)?;
        if let Some(residuals) = residuals {
            predictions +=
                &residuals.at(&regression.fitted_rows.coordinates.of_all(rows)).column(0);
        }
        let mut predictions = predictions.to_vec();
        self.given_labels
            .iter()
            .for_each(|given| given.impose_outcomes(rows, chained_hash, &mut predictions));
        Ok(Some(predictions))
    }

    fn novelty(&self, monitor: &dyn Monitor) -> Result<&Novelty> {
        RowModel::novelty(&self.stated, monitor)
    }

    fn committee(&self) -> Option<&Committee> {
        self.committee.as_ref()
    }

    fn target_coordinates(&self) -> Coordinates {
        Coordinates { limits: self.alignment.limits[1].clone(), ..self.stated.target_coordinates() }
    }

    fn extension(&self) -> Option<&Extension> {
        Some(self.extension_for(Side::Target))
    }

    fn source_rows(&self) -> Option<(Array2<f64>, Marginals)> {
        Some(self.stated.labelled(self.unaligned()))
    }
}
