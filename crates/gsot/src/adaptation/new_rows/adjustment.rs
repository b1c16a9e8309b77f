//! What is done to rows before and after the transport itself.

use ndarray::{Array2, ArrayView2};

use super::extension::Extension;
use super::outcome::Outcome;
use crate::adaptation::alignment::Alignment;
use crate::adaptation::columns::scales::Scales;
use crate::adaptation::columns::values::{ValueMap, Weighted};
use crate::adaptation::preparation::gaps::{Filler, restore_gaps};
use crate::adaptation::settings::{Feature, Settings};
use crate::adaptation::store::Store;
use crate::adaptation::transport::Transport;
use crate::geometry::domains::Domains;
use crate::geometry::points::{all_rows, point, require_finite, select};
use crate::solver::layout::Layout;
use crate::solver::plan::sparse::Plan;
use crate::support::selection::{pick, thinned};
use crate::support::{Result, Side, ensure};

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
        self.weaken(start, moved);
        if let Some(values) = &self.values {
            values.apply(moved);
        }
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
        observed: &Domains,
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
        let (start, mut moved) =
            (select(&observed[Side::Source], rows), extension.fitted[0].images.clone());
        // This leaves gaps as gaps, so that only the cells that will be shown are ranked.
        self.weaken(&start, &mut moved);
        restore_gaps(&mut moved, start.view());
        let all = all_rows(&moved);
        let tables = [
            Weighted { points: &moved, rows: &all, masses: a },
            Weighted { points: &start, rows: &all, masses: a },
            Weighted { points: &observed[Side::Target], rows: columns, masses: b },
        ];
        let is_matched = |k| settings.feature(k) != Feature::Indicator && !self.kept.contains(&k);
        ValueMap::new(
            tables,
            scales.views.each_ref().map(|view| &view.fences),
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
        if let Some((points, labels)) = &self.absent {
            store.put("absent.points", points);
            store.put_indices("absent.classes", labels.iter().copied());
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
        Ok(Self {
            absent: store.optional("absent.classes", absent)?,
            fillers: store.optional("source_gaps.centre", fillers)?,
            alignment: store
                .optional("alignment.stretch", |store| Alignment::load(store, width, classes))?,
            values: store.optional("values.from", |store| ValueMap::load(store, width))?,
            outcome: store.optional("outcome.starts", |store| {
                Outcome::load(store, extension.fitted[0].points.nrows(), classes)
            })?,
            kept: kept.into_iter().map(|k| k as usize).collect(),
            strength,
        })
    }
}
