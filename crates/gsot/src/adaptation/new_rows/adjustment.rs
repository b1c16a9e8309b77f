//! What is done to rows before and after the transport itself.

use std::borrow::Cow;

use ndarray::{Array2, ArrayView2};

use super::extension::{Extension, Support};
use super::given_labels::GivenLabels;
use super::outcome::Outcome;
use super::records::Records;
use crate::adaptation::alignment::Alignment;
use crate::adaptation::columns::scales::Scales;
use crate::adaptation::columns::values::{ValueMap, Weighted};
use crate::adaptation::sample::gaps::{Filler, restore_gaps};
use crate::adaptation::sample::order::RowOrder;
use crate::adaptation::settings::{Feature, Settings};
use crate::adaptation::store::Store;
use crate::adaptation::transport::Transport;
use crate::geometry::domains::Domains;
use crate::geometry::points::{all_rows, point, require_finite, select};
use crate::solver::layout::Layout;
use crate::solver::plan::sparse::Plan;
use crate::support::selection::{pick, thinned};
use crate::support::{Result, Side, ensure, parallel};

#[derive(Debug)]
pub struct Adjustment {
    pub fillers: Option<[Filler; 2]>,
    pub alignment: Option<Alignment>,
    pub strength: f64,
    pub values: Option<ValueMap>,
    /// The features that are not moved.
    pub kept: Vec<usize>,
    pub outcome: Option<Outcome>,
    /// Some rows of the classes that have no share, as they were given, with their classes.
    pub absent: Option<(Array2<f64>, Vec<u32>)>,
    /// `None` in a stated problem, and in a model of format 2.
    pub records: Option<Records>,
    /// Whether aligned rows go on to their partners in the plan, or have arrived.
    pub follows_plan: bool,
    pub given_labels: Option<GivenLabels>,
}

impl Adjustment {
    pub const NONE: Self = Self {
        fillers: None,
        alignment: None,
        strength: 1.0,
        values: None,
        kept: Vec::new(),
        outcome: None,
        absent: None,
        records: None,
        follows_plan: true,
        given_labels: None,
    };

    pub fn is_none(&self) -> bool {
        self.fillers.is_none()
            && self.alignment.is_none()
            && self.strength == 1.0
            && self.outcome.is_none()
    }

    /// A copy of the rows with their gaps filled. Any other value that is not finite is refused.
    pub fn complete(&self, side: Side, points: ArrayView2<f64>) -> Result<Array2<f64>> {
        let mut points = points.as_standard_layout().into_owned();
        if let Some(fillers) = &self.fillers {
            fillers[side as usize].fill(&mut points);
        }
        (0..points.nrows()).try_for_each(|row| require_finite(side, row, point(&points, row)))?;
        Ok(points)
    }

    /// Takes `moved` back to the share of the way from `start` that the strength gives.
    pub fn weaken(&self, start: &Array2<f64>, moved: &mut Array2<f64>) {
        if self.strength < 1.0 {
            moved.zip_mut_with(start, |moved, start| {
                *moved = start + self.strength * (*moved - start)
            });
        }
        self.kept.iter().for_each(|&k| moved.column_mut(k).assign(&start.column(k)));
    }

    /// Turns the transport's results for the rows `start` into the final ones.
    pub fn finish(&self, start: &Array2<f64>, moved: &mut Array2<f64>) {
        let Some((records, alignment)) = self.records.as_ref().zip(self.alignment.as_ref()) else {
            self.weaken(start, moved);
            return self.values.iter().for_each(|values| values.apply(moved));
        };
        self.weaken(&self.within_range(start), moved);
        let averaged = (!records.relations.is_empty()).then(|| moved.clone());
        self.values.iter().for_each(|values| values.apply(moved));
        let limits = &alignment.limits[0];
        parallel::each_row(moved, |row, values| {
            let start = point(start, row);
            for (k, (value, clipped)) in values.iter_mut().zip(limits.clipped(start)).enumerate() {
                // What lies beyond the fitted rows is carried along, so an extreme stays extreme.
                let beyond = start[k] - clipped;
                *value += beyond * (1.0 + self.strength * (alignment.stretch[k] - 1.0));
                if beyond != 0.0 || self.values.is_none() {
                    *value = records.kinds[k].settle(start[k], *value);
                }
            }
            self.kept.iter().for_each(|&k| values[k] = start[k]);
            if let Some(averaged) = &averaged {
                records.relations.restore(start, point(averaged, row), &records.kinds, values);
            }
        });
    }

    /// The rows as the alignment takes them, where it keeps what it cuts off.
    fn within_range<'a>(&self, rows: &'a Array2<f64>) -> Cow<'a, Array2<f64>> {
        let mut rows = Cow::Borrowed(rows);
        if let Some(alignment) =
            self.alignment.as_ref().filter(|_| self.records.is_some() && self.strength < 1.0)
        {
            alignment.limits[0].clip_all(rows.to_mut());
        }
        rows
    }

    /// Where the transport takes the fitted source rows, before [`Self::finish`].
    pub fn images<'a>(&self, extension: &'a Extension) -> &'a Array2<f64> {
        let Support { points, images, .. } = &extension.fitted[0];
        if self.follows_plan { images } else { points }
    }

    /// The fitted source rows as they were before the alignment.
    pub fn unaligned(&self, extension: &Extension) -> Array2<f64> {
        let mut points = extension.fitted[0].points.clone();
        if let Some(alignment) = &self.alignment {
            alignment.undo(&mut points, &extension.row_labels());
        }
        points
    }

    /// Without these rows, nothing could show that a class was wrongly given no share.
    pub fn keep_absent_classes(&mut self, transport: &Transport, labels: &[u32]) {
        const MOST_ROWS: usize = 5_000;
        let shares = &transport.solution.report.class_shares;
        let rows: Vec<usize> =
            (0..labels.len()).filter(|&row| shares[labels[row] as usize] == 0.0).collect();
        let rows = thinned(&rows, MOST_ROWS);
        let (mut points, labels) =
            (select(&transport.domains[Side::Source], &rows), pick(labels, &rows));
        self.alignment.iter().for_each(|alignment| alignment.undo(&mut points, &labels));
        self.absent = (!rows.is_empty()).then_some((points, labels));
    }

    /// The map that gives the plan's moved rows the values of its target rows.
    pub fn value_map(
        &self,
        extension: &Extension,
        plan: &Plan,
        (observed, orders): (&Domains, &[RowOrder; 2]),
        scales: &Scales,
        settings: &Settings,
    ) -> ValueMap {
        let Layout { rows, columns, a, b, .. } = &plan.layout;
        // Rows that are mostly unmatched would otherwise still set the ends of the tables.
        let matched = |sums: &[f64], masses: &[f64]| -> Vec<f64> {
            let least = 0.5
                * sums
                    .iter()
                    .zip(masses)
                    .map(|(sum, mass)| sum / mass)
                    .fold(0.0, f64::max)
                    .min(1.0);
            sums.iter()
                .zip(masses)
                .map(|(&sum, mass)| if sum >= least * mass { sum } else { 0.0 })
                .collect()
        };
        let (a, b) = (&matched(&plan.sums[0], a), &matched(&plan.sums[1], b));
        let (source, mut moved) = (&observed[Side::Source], Cow::Borrowed(self.images(extension)));
        if self.strength < 1.0 || self.fillers.is_some() {
            let start = select(source, rows);
            self.weaken(&self.within_range(&start), moved.to_mut());
            // Only the cells that will be shown are ranked.
            restore_gaps(moved.to_mut(), start.view());
        }
        let [i, j] = if settings.model_drift {
            [orders[0].arrange(rows), orders[1].arrange(columns)]
        } else {
            [all_rows(&moved), (0..columns.len()).collect()]
        };
        let (a, b) = (&pick(a, &i), &pick(b, &j));
        let tables = [
            Weighted { points: &moved, rows: &i, masses: a },
            Weighted { points: source, rows: &pick(rows, &i), masses: a },
            Weighted { points: &observed[Side::Target], rows: &pick(columns, &j), masses: b },
        ];
        let is_matched = |k| settings.feature(k) != Feature::Indicator && !self.kept.contains(&k);
        ValueMap::new(
            tables,
            scales.coordinates.each_ref().map(|side| &side.limits),
            self.strength,
            is_matched,
        )
    }

    pub fn save(&self, store: &mut Store) {
        self.fillers
            .iter()
            .flatten()
            .zip(Side::BOTH)
            .for_each(|(filler, side)| filler.save(store, side));
        self.alignment.iter().for_each(|own| own.save(store));
        self.values.iter().for_each(|own| own.save(store));
        self.outcome.iter().for_each(|own| own.save(store));
        self.given_labels.iter().for_each(|own| own.save(store));
        if let Some((points, labels)) = &self.absent {
            store.put("absent.points", points);
            store.put_indices("absent.classes", labels.iter().copied());
        }
        self.records.iter().for_each(|records| records.save(store));
        if !self.follows_plan {
            store.put_indices("aligned_only", [1]);
        }
        if self.strength < 1.0 {
            store.put("strength", [&self.strength]);
        }
        if !self.kept.is_empty() {
            store.put_indices("kept_features", self.kept.iter().map(|&k| k as u32));
        }
    }

    pub fn load(store: &mut Store, extension: &Extension) -> Result<Self> {
        let (width, classes) = (extension.width(), extension.class_count());
        let [strength] =
            store.optional("strength", |store| store.numbers("strength"))?.unwrap_or([1.0]);
        let kept = store
            .optional("kept_features", |store| store.indices("kept_features"))?
            .unwrap_or_default();
        ensure!((0.0..=1.0).contains(&strength), "the strength is out of range");
        ensure!(
            kept.iter().all(|&k| (k as usize) < width),
            "kept_features does not match the features"
        );
        let fillers = |store: &mut Store| {
            Ok([
                Filler::load(store, Side::Source, width)?,
                Filler::load(store, Side::Target, width)?,
            ])
        };
        let absent = |store: &mut Store| {
            let labels = store.indices("absent.classes")?;
            ensure!(
                labels.iter().all(|&class| (class as usize) < classes),
                "absent.classes does not match the classes"
            );
            Ok((store.matrix("absent.points", labels.len(), width)?, labels))
        };
        let labels = (!store.has("outcome.starts")).then_some(classes);
        Ok(Self {
            given_labels: store
                .optional("labelled.values", |store| GivenLabels::load(store, labels))?,
            records: store.optional("kinds", |store| Records::load(store, width))?,
            follows_plan: !store.has("aligned_only"),
            absent: store.optional("absent.classes", absent)?,
            fillers: store.optional("source_gaps.centre", fillers)?,
            alignment: store
                .optional("alignment.stretch", |store| Alignment::load(store, width, classes))?,
            values: store.optional("values.from", |store| ValueMap::load(store, width))?,
            outcome: store.optional("outcome.starts", |store| {
                Outcome::load(store, extension.fitted[0].points.dim(), classes)
            })?,
            kept: kept.into_iter().map(|k| k as usize).collect(),
            strength,
        })
    }
}
