//! What makes a row a valid record of both tables.

use ndarray::Array2;

use crate::adaptation::columns::kinds::ValueKind;
use crate::adaptation::columns::relations::Relations;
use crate::adaptation::columns::scales::Scales;
use crate::adaptation::sample::samples::Samples;
use crate::adaptation::settings::{Choice, Feature, Settings};
use crate::adaptation::store::Store;
use crate::geometry::columns::map_columns;
use crate::geometry::domains::Domains;
use crate::geometry::points::point;
use crate::support::{Result, Side, parallel};

#[derive(Debug)]
pub struct Records {
    pub kinds: Vec<ValueKind>,
    pub relations: Relations,
}

impl Records {
    pub fn any(width: usize) -> Self {
        Self { kinds: vec![ValueKind::ANY; width], relations: Relations::default() }
    }

    /// From the samples' rows, as they were given.
    pub fn of(observed: &Domains, samples: &Samples, scales: &Scales, settings: &Settings) -> Self {
        let tables = Side::BOTH.map(|side| (&observed[side], &samples.rows[side as usize][..]));
        let is_category = |k: usize| settings.feature(k) == Feature::Indicator;
        let kind = |k: usize, [source, target]: [&[f64]; 2]| {
            let values = |side: &[f64]| {
                let mut values = side.to_vec();
                values.retain(|own| own.is_finite());
                values
            };
            let is_free = is_category(k) || settings.match_values == Choice::Given(false);
            let both = (!is_free).then(|| [values(source), values(target)]);
            let both = both.filter(|both| both.iter().all(|side| !side.is_empty()));
            let kind = both.as_ref().map_or(ValueKind::ANY, ValueKind::of);
            let spread = scales.spreads[1][k].max(f64::MIN_POSITIVE);
            ValueKind { spread: if scales.kept.contains(&k) { 0.0 } else { spread }, ..kind }
        };
        let shape = (samples.rows.iter().map(Vec::len).sum(), observed.width());
        let mut values = Vec::with_capacity(shape.0 * shape.1);
        for (points, rows) in tables {
            rows.iter().for_each(|&row| values.extend_from_slice(point(points, row)));
        }
        let rows = Array2::from_shape_vec(shape, values).expect("just filled");
        let varies = |k: usize| scales.spreads.iter().any(|spreads| spreads[k] > 0.0);
        let columns: Vec<usize> =
            (0..observed.width()).filter(|&k| varies(k) && !is_category(k)).collect();
        Self { kinds: map_columns(tables, kind), relations: Relations::find(&rows, &columns) }
    }

    /// Restores the relations in rows that were moved from `start`, and if asked their kinds of values.
    pub fn settle_all(&self, start: &Array2<f64>, moved: &mut Array2<f64>, settles_values: bool) {
        parallel::each_row(moved, |row, values| {
            let (start, averaged) = (point(start, row), values.to_vec());
            for ((value, kind), &start) in
                values.iter_mut().zip(&self.kinds).zip(start).filter(|_| settles_values)
            {
                *value = kind.settle(start, *value);
            }
            self.relations.restore(start, &averaged, &self.kinds, values);
        });
    }

    pub fn save(&self, store: &mut Store) {
        store.put(
            "kinds",
            &self.kinds.iter().flat_map(|kind| kind.to_numbers()).collect::<Vec<_>>(),
        );
        self.relations.save(store);
    }

    pub fn load(store: &mut Store, width: usize) -> Result<Self> {
        let numbers = store.vector("kinds", width * ValueKind::ANY.to_numbers().len())?;
        Ok(Self {
            kinds: numbers.as_chunks().0.iter().copied().map(ValueKind::from_numbers).collect(),
            relations: Relations::load(store, width)?,
        })
    }
}
