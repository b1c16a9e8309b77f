//! Reading a table column by column, which its rows would otherwise push out of the cache.

use ndarray::Array2;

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
    let work = 16 * width * tables[0].1.len();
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
        let column = |k: usize| values.each_ref().map(|(own, len)| &own[k * len..][..*len]);
        (0..columns.len()).map(|k| each(columns.start + k, column(k))).collect::<Vec<_>>()
    });
    bands.into_iter().flatten().collect()
}
