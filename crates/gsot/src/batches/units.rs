//! Batches that were recorded in other units, which no offset can mend.

use ndarray::Array2;

use crate::support::parallel;
use crate::support::selection::{order_statistic, thinned};
use crate::table::profile::Profile;
use crate::table::scales::is_other_unit;

/// With fewer, chance alone could make one spread ten times another.
const FEWEST_ROWS: usize = 10;
const MOST_ROWS: usize = 500;

/// What each batch's columns are multiplied by, from some rows of each; `None` if all are 1.
pub fn conversions(
    points: &Array2<f64>,
    sample: &[Vec<usize>],
    columns: &[usize],
    reference: Option<usize>,
) -> Option<Array2<f64>> {
    let work = 8 * columns.len() * sample.iter().map(Vec::len).sum::<usize>();
    let sizes = parallel::map(sample.len(), work, |batch| {
        let rows = thinned(&sample[batch], MOST_ROWS);
        columns.iter().map(|&k| sizes(rows.iter().map(|&row| points[[row, k]]))).collect::<Vec<_>>()
    });
    // Each column takes the unit of the reference, or that of the batch with the middle spread.
    let standard = |k: usize| {
        let mut known: Vec<[f64; 2]> = sizes.iter().filter_map(|own| own[k]).collect();
        known.sort_by(|x, y| x[0].total_cmp(&y[0]));
        reference.map_or(known.get(known.len() / 2).copied(), |batch| sizes[batch][k])
    };
    let standards: Vec<_> = (0..columns.len()).map(standard).collect();
    let mut factors = Array2::ones((sample.len(), points.ncols()));
    for (mut factors, sizes) in factors.rows_mut().into_iter().zip(&sizes) {
        let ratio = |k: usize| {
            let (to, from) = (standards[k]?, sizes[k]?);
            Some((to[0] / from[0], (to[1] > 0.0 && from[1] > 0.0).then(|| to[1] / from[1])))
        };
        let ratios = || (0..columns.len()).filter_map(ratio);
        let overall = [
            order_statistic(ratios().map(|own| own.0), 0.5),
            order_statistic(ratios().map(|own| own.1.unwrap_or(own.0)), 0.5),
        ];
        let common = if overall[0] > 0.0 && differ(overall) { overall[0] } else { 1.0 };
        for (position, &k) in columns.iter().enumerate() {
            factors[k] = match ratio(position) {
                Some((spread, Some(step))) if differ([spread / common, step / common]) => spread,
                _ => common,
            }
            .clamp(1e-100, 1e100);
        }
    }
    factors.iter().any(|&factor| factor != 1.0).then_some(factors)
}

/// A batch with more populations is wider too, but its values lie as close within each of them.
fn differ([spread, step]: [f64; 2]) -> bool {
    is_other_unit(spread) && is_other_unit(step) && (spread > 1.0) == (step > 1.0)
}

/// The spread of a column that varies, and the usual length of a tenth of its sorted values.
fn sizes(values: impl Iterator<Item = f64>) -> Option<[f64; 2]> {
    let mut values: Vec<f64> = values.filter(|value| !value.is_nan()).collect();
    if values.len() < FEWEST_ROWS {
        return None;
    }
    values.sort_unstable_by(f64::total_cmp);
    let spread = Profile::new(values.iter().copied()).spread;
    let steps = values.iter().zip(&values[values.len() / 10..]).map(|(low, high)| high - low);
    (spread > 0.0).then(|| [spread, order_statistic(steps, 0.5)])
}
