//! Draws of rows that are the same in every run, and in any order of the table.

use ndarray::Array2;

use crate::support::selection::{mixed, scrambled, thinned};
use crate::table::order::{Annotation, RowOrder};
use crate::transport::settings::Settings;

pub const ROWS: usize = 1_000;

/// Rows that count equally, and stand for a table with these masses.
pub fn sample(
    points: &Array2<f64>,
    class: impl Fn(usize) -> Option<u32> + Sync,
    masses: &[f64],
    bookkeeping: &[usize],
    settings: &Settings,
) -> Vec<usize> {
    let columns: Vec<usize> = (0..points.ncols()).filter(|k| !bookkeeping.contains(k)).collect();
    let order = RowOrder::by_content(points, &columns, |row| Annotation {
        class: class(row),
        outcome: None,
        weight: masses[row],
    });
    thinned(&by_mass(order.rows(), masses), settings.max_rows.unwrap_or(ROWS))
}

/// Keeps each row with a chance in proportion to its mass. Repeating rows would fool a test.
pub fn by_mass(rows: &[usize], masses: &[f64]) -> Vec<usize> {
    let largest = masses.iter().copied().fold(0.0, f64::max);
    let with_mass = rows.iter().copied().filter(|&row| masses[row] > 0.0);
    let stays = |&(k, row): &(usize, usize)| scrambled(!k) * largest < masses[row];
    with_mass.enumerate().filter(stays).map(|(_, row)| row).collect()
}

/// The positions below `len`, in the order that `round` names.
pub fn shuffled(len: usize, round: usize) -> Vec<usize> {
    let (mut positions, seed) = ((0..len).collect::<Vec<_>>(), mixed(round as u64) as usize);
    for k in 1..len {
        positions.swap(k, (scrambled(seed.wrapping_add(k)) * (k + 1) as f64) as usize);
    }
    positions
}
