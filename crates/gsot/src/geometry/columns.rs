//! Reading a table column by column, which its rows would otherwise push out of the cache.

use ndarray::Array2;
use rayon::prelude::*;

use super::points::point;
use crate::support::parallel;

/// What `each` makes of every column's position, and of its values in the given rows of each table.
pub fn map_columns<const N: usize, T: Send>(
    tables: [(&Array2<f64>, &[usize]); N],
    each: impl Fn(usize, [&[f64]; N]) -> T + Sync,
) -> Vec<T> {
    let width = tables[0].0.ncols();
    // A band is a few cache lines of each row, unless that would leave too few for the threads.
    let band = (width / 8).clamp(1, 32);
    let work = parallel::SEARCH_WORK * width * tables[0].1.len();
    let bands = parallel::map(width.div_ceil(band), work, |index| {
        let columns = index * band..width.min((index + 1) * band);
        let values = tables.map(|(points, rows)| {
            let mut values = vec![0.0; columns.len() * rows.len()];
            for (position, &row) in rows.iter().enumerate() {
                for (k, &value) in point(points, row)[columns.clone()].iter().enumerate() {
                    values[k * rows.len() + position] = value;
                }
            }
            (values, rows.len())
        });
        let column = |k: usize| values.each_ref().map(|(band, len)| &band[k * len..][..*len]);
        (0..columns.len()).map(|k| each(columns.start + k, column(k))).collect::<Vec<_>>()
    });
    bands.into_iter().flatten().collect()
}

/// Lets `each` change the values of every column, a stretch of rows at a time. It is also given the
/// column's position, and a buffer as long as the stretch.
pub fn change_columns(
    points: &mut Array2<f64>,
    each: impl Fn(usize, &mut [f64], &mut [usize]) + Sync,
) {
    const ROWS: usize = 256;
    // A cache line of each row.
    const BAND: usize = 8;
    let (width, work) = (points.ncols(), parallel::SEARCH_WORK * points.len());
    let values = points.as_slice_mut().expect("points are kept in standard layout");
    let grain = parallel::grain(values.len().div_ceil(ROWS * width), work);
    values.par_chunks_mut(ROWS * width).with_min_len(grain).for_each(|rows| {
        let count = rows.len() / width;
        let (mut band, mut buffer) = (vec![0.0; BAND * count], vec![0; count]);
        for first in (0..width).step_by(BAND) {
            let columns = first..width.min(first + BAND);
            for (position, row) in rows.chunks(width).enumerate() {
                for (k, &value) in row[columns.clone()].iter().enumerate() {
                    band[k * count + position] = value;
                }
            }
            for (k, values) in columns.clone().zip(band.chunks_mut(count)) {
                each(k, values, &mut buffer);
            }
            for (position, row) in rows.chunks_mut(width).enumerate() {
                for (k, value) in row[columns.clone()].iter_mut().enumerate() {
                    *value = band[k * count + position];
                }
            }
        }
    });
}
