//! Laying each class over its estimated place in the target.

use ndarray::{Array1, Array2, Axis, aview1};

use super::columns::outliers::OutlierLimits;
use super::columns::scales::Scales;
use super::harmonize::field::Field;
use super::linear_drift::LinearDrift;
use super::sample::samples::Samples;
use super::sample::tables::Tables;
use super::settings::Settings;
use super::store::Store;
use crate::geometry::points::{all_rows, point};
use crate::solver::marginals::class_totals;
use crate::support::selection::effective_count;
use crate::support::{Result, Side, ensure, parallel};

/// The map `x ↦ stretch · x + offset of its class`, with values pulled in to their limits first.
#[derive(Debug)]
pub struct Alignment {
    /// The source's are the range of its fitted rows, and in a model of format 2 its outlier limits.
    pub limits: [OutlierLimits; 2],
    pub stretch: Vec<f64>,
    offsets: Array2<f64>,
    /// For rows without labels, in place of the offsets.
    field: Option<Field>,
}

/// One table's rows, each with a class and a mass. The masses sum to 1.
#[derive(Clone, Copy)]
pub struct Classified<'a> {
    pub classes: &'a [u32],
    pub masses: &'a [f64],
}

impl Alignment {
    /// One that only pulls outliers in.
    pub fn none(tables: &Tables, scales: &Scales) -> Self {
        let ([from, to], source) = (&scales.coordinates, &tables.domains[Side::Source]);
        Self {
            limits: [from.limits.narrowed_to(source, &all_rows(source)), to.limits.clone()],
            stretch: vec![1.0; source.ncols()],
            offsets: Array2::zeros((tables.marginals.class_count(), source.ncols())),
            field: None,
        }
    }

    /// Takes each class to the mean of its rows in the target, and stretches all from the first
    /// of the `spreads` to the second.
    pub fn of_classes(
        tables: &Tables,
        scales: &Scales,
        spreads: &[Vec<f64>; 2],
        [source, target]: [Classified; 2],
        settings: &Settings,
    ) -> Self {
        // The rows' worth of belief that a class drifted just as the others did.
        const PRIOR_ROWS: f64 = 5.0;
        let Self { limits, mut offsets, .. } = Self::none(tables, scales);
        let count = offsets.nrows();
        let [before, after] =
            [source, target].map(|side| class_totals(side.classes, side.masses, count));
        let stretch = scales.ratios_of(spreads, settings);
        let sums = |side: Side, Classified { classes, masses }| {
            let mut sums = Array2::<f64>::zeros(offsets.dim());
            for (row, (&class, &mass)) in
                classes.iter().zip(masses).enumerate().filter(|(_, (_, mass))| **mass > 0.0)
            {
                let values = limits[side as usize].clipped(point(&tables.domains[side], row));
                let sums = sums.row_mut(class as usize).into_slice().expect("standard layout");
                sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += mass * value);
            }
            sums
        };
        let column = |values: &[f64]| aview1(values).insert_axis(Axis(1)).to_owned();
        let means =
            sums(Side::Source, source) / column(&before).mapv(|total| total.max(f64::MIN_POSITIVE));
        let pulls = sums(Side::Target, target) - means * aview1(&stretch) * column(&after);
        let prior = PRIOR_ROWS / effective_count(target.masses);
        offsets.assign(&((&pulls + pulls.sum_axis(Axis(0)) * prior) / (column(&after) + prior)));
        Self { limits, stretch, offsets, field: None }
    }

    /// Moves all classes by the drift alone, so the rest of the shift stays.
    ///
    /// A change of spread may be the instrument's or the rows', so half of it is taken.
    pub fn of_drift(
        tables: &Tables,
        scales: &Scales,
        samples: &Samples,
        drift: &LinearDrift,
    ) -> Self {
        let Self { limits, mut stretch, mut offsets, .. } = Self::none(tables, scales);
        let (Samples { source, target, units, .. }, [from, to]) = (samples, &scales.coordinates);
        let [before, after] = samples.spreads(&source.masses);
        let means = [
            aview1(&source.masses).dot(&source.points),
            aview1(&target.masses).dot(&target.points),
        ];
        let mut offset = Array1::zeros(stretch.len());
        for &k in samples.measured.iter().filter(|&&k| before[k] > 0.0) {
            stretch[k] = 0.5 * (units[k] + after[k] / before[k]);
            let start = from.centre[k] + means[0][k] / from.gains[k];
            let end = to.centre[k] + (means[1][k] - drift.explained[k]) * units[k] / to.gains[k];
            offset[k] = end - stretch[k] * start;
        }
        offsets.assign(&offset);
        Self { limits, stretch, offsets, field: None }
    }

    pub fn of_field(tables: &Tables, scales: &Scales, (stretch, field): (Vec<f64>, Field)) -> Self {
        Self { stretch, field: Some(field), ..Self::none(tables, scales) }
    }

    /// Moves every class this much further.
    pub fn shift(&mut self, by: &Array1<f64>) {
        self.offsets += by;
    }

    pub fn offsets(&self) -> &Array2<f64> {
        &self.offsets
    }

    pub fn offset(&self, class: u32) -> &[f64] {
        point(&self.offsets, class as usize)
    }

    pub fn apply(&self, points: &mut Array2<f64>, labels: &[u32]) {
        parallel::each_row(points, |row, values| {
            self.limits[0].clip_row(values);
            let terms = self.stretch.iter().zip(self.offset(labels[row]));
            for (value, (stretch, offset)) in values.iter_mut().zip(terms) {
                *value = stretch * *value + offset;
            }
        });
        self.field.iter().for_each(|field| field.apply(points));
    }

    /// Undoes the stretch, once the offset is gone.
    pub fn unstretch(&self, values: &mut [f64]) {
        values.iter_mut().zip(&self.stretch).for_each(|(value, stretch)| *value /= stretch);
    }

    pub fn undo(&self, points: &mut Array2<f64>, labels: &[u32]) {
        self.field.iter().for_each(|field| field.undo(points));
        parallel::each_row(points, |row, values| {
            values
                .iter_mut()
                .zip(self.offset(labels[row]))
                .for_each(|(value, offset)| *value -= offset);
            self.unstretch(values);
        });
    }

    pub fn save(&self, store: &mut Store) {
        self.limits[0].save(store, "alignment.source_fences");
        self.limits[1].save(store, "alignment.target_fences");
        store.put("alignment.stretch", &self.stretch);
        store.put("alignment.offsets", &self.offsets);
        self.field.iter().for_each(|field| field.save(store));
    }

    pub fn load(store: &mut Store, width: usize, classes: usize) -> Result<Self> {
        let stretch = store.vector("alignment.stretch", width)?;
        ensure!(
            stretch.iter().all(|&factor| factor > 0.0),
            "alignment.stretch has a value out of range"
        );
        Ok(Self {
            limits: [
                OutlierLimits::load(store, "alignment.source_fences", width)?,
                OutlierLimits::load(store, "alignment.target_fences", width)?,
            ],
            offsets: store.matrix("alignment.offsets", classes, width)?,
            field: store.optional("field.axes", |store| Field::load(store, width))?,
            stretch,
        })
    }
}
