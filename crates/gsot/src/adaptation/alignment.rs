//! Laying each class over its estimated place in the target.

use ndarray::{Array2, Axis, aview1};

use super::columns::fences::Fences;
use super::columns::scales::Scales;
use super::store::Store;
use super::survey::findings::Findings;
use super::survey::shares::Census;
use crate::geometry::points::point;
use crate::solver::layout::Layout;
use crate::support::selection::effective_count;
use crate::support::{Result, ensure, parallel};

/// The rows' worth of belief that a class drifted just as the others did.
const PRIOR_ROWS: f64 = 5.0;

/// The map `x ↦ stretch · x + offset of its class`, with wild values pulled in first.
#[derive(Debug)]
pub struct Alignment {
    pub fences: [Fences; 2],
    stretch: Vec<f64>,
    offsets: Array2<f64>,
}

impl Alignment {
    /// One that only pulls wild values in.
    pub fn none(scales: &Scales, classes: usize) -> Self {
        let fences = scales.views.each_ref().map(|view| view.fences.clone());
        let width = fences[0].lower.len();
        Self { fences, stretch: vec![1.0; width], offsets: Array2::zeros((classes, width)) }
    }

    pub fn new(
        source: &Array2<f64>,
        layout: &Layout,
        scales: &Scales,
        findings: &Findings,
        census: &Census,
    ) -> Self {
        let Self { fences, mut offsets, .. } = Self::none(scales, layout.shares.len());
        let mut means = Array2::<f64>::zeros(offsets.dim());
        for (rows, &class) in layout.classes.iter().zip(&layout.labels) {
            let (mut mean, total) = (means.row_mut(class as usize), layout.shares[class as usize]);
            for row in rows {
                for (k, (mean, &value)) in
                    mean.iter_mut().zip(point(source, layout.rows[row])).enumerate()
                {
                    *mean += layout.a[row] / total * findings.stretch[k] * fences[0].clip(k, value);
                }
            }
        }
        let shares = if findings.is_pooled { &layout.shares } else { &census.shares };
        let common = census.sums.sum_axis(Axis(0)) - aview1(shares).dot(&means);
        let prior = PRIOR_ROWS / effective_count(&census.masses)
            + findings.model.overlap / layout.classes.count() as f64;
        for (class, mut offset) in offsets.rows_mut().into_iter().enumerate() {
            let own = &census.sums.row(class) - &means.row(class) * shares[class];
            offset.assign(&if findings.is_pooled {
                common.clone()
            } else {
                (own + &common * prior) / (shares[class] + prior)
            });
        }
        Self { fences, stretch: findings.stretch.clone(), offsets }
    }

    pub fn offset(&self, class: u32) -> &[f64] {
        point(&self.offsets, class as usize)
    }

    pub fn apply(&self, points: &mut Array2<f64>, labels: &[u32]) {
        parallel::each_row(points, |row, values| {
            for (k, (value, offset)) in values.iter_mut().zip(self.offset(labels[row])).enumerate()
            {
                *value = self.stretch[k] * self.fences[0].clip(k, *value) + offset;
            }
        });
    }

    pub fn stretch(&self, values: &mut [f64]) {
        values.iter_mut().zip(&self.stretch).for_each(|(value, stretch)| *value *= stretch);
    }

    /// Undoes the stretch, once the offset is gone.
    pub fn unstretch(&self, values: &mut [f64]) {
        values.iter_mut().zip(&self.stretch).for_each(|(value, stretch)| *value /= stretch);
    }

    pub fn undo(&self, points: &mut Array2<f64>, labels: &[u32]) {
        parallel::each_row(points, |row, values| {
            values
                .iter_mut()
                .zip(self.offset(labels[row]))
                .for_each(|(value, offset)| *value -= offset);
            self.unstretch(values);
        });
    }

    pub fn save(&self, store: &mut Store) {
        self.fences[0].save(store, "alignment.source_fences");
        self.fences[1].save(store, "alignment.target_fences");
        store.put("alignment.stretch", &self.stretch);
        store.put("alignment.offsets", &self.offsets);
    }

    pub fn load(store: &mut Store, width: usize, classes: usize) -> Result<Self> {
        let stretch = store.vector("alignment.stretch", width)?;
        ensure!(stretch.iter().all(|&own| own > 0.0), "alignment.stretch has a value out of range");
        Ok(Self {
            fences: [
                Fences::load(store, "alignment.source_fences", width)?,
                Fences::load(store, "alignment.target_fences", width)?,
            ],
            offsets: store.matrix("alignment.offsets", classes, width)?,
            stretch,
        })
    }
}
