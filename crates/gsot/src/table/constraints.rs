//! What makes a row a valid record of both tables.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::kinds::ValueKind;
use super::relations::Relations;
use super::relations::length::Length;
use super::samples::Samples;
use super::scales::Scales;
use crate::geometry::columns::map_columns;
use crate::geometry::domains::Domains;
use crate::geometry::points::point;
use crate::support::Side;
use crate::transport::settings::{Choice, Feature, Settings};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Constraints {
    pub kinds: Vec<ValueKind>,
    pub relations: Relations,
}

impl Constraints {
    /// From the samples' rows, as they were given.
    pub fn of(observed: &Domains, samples: &Samples, scales: &Scales, settings: &Settings) -> Self {
        let tables = Side::BOTH.map(|side| (&observed[side], &samples.rows[side as usize][..]));
        let is_category = |k: usize| settings.feature(k) == Feature::Indicator;
        let kind = |k: usize, [source, target]: [&[f64]; 2]| {
            let values = |side: &[f64]| {
                let mut values = side.to_vec();
                values.retain(|value| value.is_finite());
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
        let movable: Vec<usize> =
            columns.iter().copied().filter(|k| !scales.kept.contains(k)).collect();
        let relations =
            Relations { length: Length::find(&rows, &movable), ..Relations::find(&rows, &columns) };
        Self { kinds: map_columns(tables, kind), relations }
    }
}
