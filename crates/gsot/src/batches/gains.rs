//! Each batch's gain in each column.
//!
//! A gain widens each population and the gaps between them alike. A noisier instrument widens only
//! the first, and an offset of one population only the second, so a batch loses what both show.

use std::collections::BTreeMap;

use ndarray::Array2;

use super::design::Design;
use crate::support::constants::{EVIDENCE, HANDFUL, SWEEPS};
use crate::support::parallel;
use crate::support::selection::order_statistic;

/// The rows of one batch and population, in one column.
#[derive(Clone, Copy, Default)]
struct Cell {
    batch: usize,
    population: usize,
    rows: f64,
    mean: f64,
    squares: f64,
}

/// What each batch's columns are to be multiplied by. `values` may have gaps.
pub fn slopes(
    values: &Array2<f64>,
    design: &Design,
    populations: &[u32],
    reference: Option<usize>,
) -> Array2<f64> {
    let (mut numbers, mut cells, mut of_rows) = (BTreeMap::new(), Vec::new(), Vec::new());
    for (&batch, &population) in design.batches.iter().zip(populations) {
        of_rows.push(*numbers.entry((batch, population)).or_insert_with(|| {
            cells.push(Cell {
                batch: batch as usize,
                population: population as usize,
                ..Cell::default()
            });
            cells.len() - 1
        }));
    }
    let columns = parallel::map(values.ncols(), parallel::SEARCH_WORK * values.len(), |k| {
        let known = values.column(k).into_iter().zip(&of_rows).filter(|entry| !entry.0.is_nan());
        let known: Vec<(f64, usize)> = known.map(|(&value, &cell)| (value, cell)).collect();
        log_gains(&known, cells.clone(), design.count())
    });
    Array2::from_shape_fn((design.count(), values.ncols()), |(batch, k)| {
        (reference.map_or(0.0, |reference| columns[k][reference]) - columns[k][batch]).exp()
    })
}

/// Against the middle batch, from each value and its cell.
fn log_gains(values: &[(f64, usize)], mut cells: Vec<Cell>, batches: usize) -> Vec<f64> {
    for &(value, cell) in values {
        let cell = &mut cells[cell];
        let step = value - cell.mean;
        cell.rows += 1.0;
        cell.mean += step / cell.rows;
        cell.squares += step * (value - cell.mean);
    }
    // Only a population that varies in two batches can compare them.
    let mut holders = vec![0; cells.iter().map(|cell| cell.population + 1).max().unwrap_or(0)];
    cells.iter().for_each(|cell| holders[cell.population] += usize::from(cell.squares > 0.0));
    let is_shared = |cell: &Cell| cell.rows > 1.0 && holders[cell.population] > 1;
    let shared: Vec<Cell> = cells.iter().copied().filter(is_shared).collect();
    // The weighted mean of a value over each batch's cells, or else over each population's.
    let mean =
        |of_batches: bool, weight: fn(&Cell) -> f64, value: &dyn Fn(&Cell) -> f64| -> Vec<f64> {
            let mut sums =
                vec![[0.0, f64::MIN_POSITIVE]; if of_batches { batches } else { holders.len() }];
            for cell in &shared {
                let sum = &mut sums[if of_batches { cell.batch } else { cell.population }];
                *sum = [sum[0] + weight(cell) * value(cell), sum[1] + weight(cell)];
            }
            sums.iter().map(|[sum, total]| sum / total).collect()
        };
    let (freedom, rows) = (|cell: &Cell| cell.rows - 1.0, |cell: &Cell| cell.rows);
    let over = |value: f64, unit: f64| if unit > 0.0 { value / unit } else { 0.0 };

    let (mut within, mut noises) = (vec![1.0; batches], Vec::new());
    for _ in 0..SWEEPS {
        noises =
            mean(false, freedom, &|cell| over(cell.squares / freedom(cell), within[cell.batch]));
        within = mean(true, freedom, &|cell| {
            over(cell.squares / freedom(cell), noises[cell.population])
        });
    }
    let place = |cell: &Cell| over(cell.mean, within[cell.batch].sqrt());
    let (middles, mut places) = (mean(true, rows, &place), Vec::new());
    let mut offsets = middles.clone();
    for _ in 0..SWEEPS {
        places = mean(false, rows, &|cell| place(cell) - offsets[cell.batch]);
        offsets = mean(true, rows, &|cell| place(cell) - places[cell.population]);
    }
    let found = mean(true, rows, &|cell| {
        (place(cell) - middles[cell.batch]).powi(2) + noises[cell.population]
    });
    let expected = mean(true, rows, &|cell| {
        (places[cell.population] + offsets[cell.batch] - middles[cell.batch]).powi(2)
            + noises[cell.population]
    });

    let (mut second, mut fourth, mut sizes) = (0.0, 0.0, vec![0.0; batches]);
    shared.iter().for_each(|cell| sizes[cell.batch] += freedom(cell));
    for (value, cell) in
        values.iter().map(|&(value, cell)| (value, &cells[cell])).filter(|entry| is_shared(entry.1))
    {
        let square =
            over(over((value - cell.mean).powi(2), noises[cell.population]), within[cell.batch]);
        (second, fourth) = (second + square, fourth + square * square);
    }
    // A batch's rows over the kurtosis: its variance is as sure as a mean of so many equal squares,
    // of which a handful say nothing.
    let squares = |batch: usize| sizes[batch] * second / fourth - HANDFUL as f64;
    let told: Vec<usize> =
        (0..batches).filter(|&batch| within[batch] > 0.0 && squares(batch) > 0.0).collect();
    let logs = |variance: &dyn Fn(usize) -> f64| {
        about_the_median(told.iter().map(|&batch| variance(batch).ln()).collect())
    };
    let logs = [
        logs(&|batch| within[batch]),
        logs(&|batch| within[batch] * found[batch] / expected[batch]),
    ];
    let mut gains = vec![0.0; batches];
    for ((&batch, &inner), &whole) in told.iter().zip(&logs[0]).zip(&logs[1]) {
        // A gain within chance of 1 is left, and one far beyond it is removed whole.
        let (log, chance) =
            (inner.clamp(whole.min(0.0), whole.max(0.0)), EVIDENCE * EVIDENCE / squares(batch));
        let doubt = chance / (log * log);
        gains[batch] = if doubt < 1.0 { 0.5 * log * (1.0 - doubt * doubt) } else { 0.0 };
    }
    gains
}

fn about_the_median(values: Vec<f64>) -> Vec<f64> {
    let upper = order_statistic(values.iter().copied(), 0.5);
    let lower = -order_statistic(values.iter().map(|value| -value), 0.5);
    values.iter().map(|value| value - 0.5 * (lower + upper)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::batches::design::Batches;
    use crate::support::hashing::normal;

    #[test]
    fn a_gain_is_found_and_more_noise_or_one_population_s_offset_is_none() {
        let (rows, mut random) = (0..3_000_u32, fastrand::Rng::with_seed(0));
        let batches: Vec<u32> = rows.clone().map(|row| row % 3).collect();
        let kinds: Vec<u32> = rows.map(|row| u32::from(row % 7 < 2 + row % 3)).collect();
        let values = Array2::from_shape_fn((3_000, 4), |(row, k)| {
            let (place, noise) = (10.0 * f64::from(kinds[row]), normal(&mut random));
            let changed = [
                4.0 * (place + noise),
                place + 0.1 * noise,
                2.0 * place + noise,
                place + noise + 50.0,
            ];
            if batches[row] == 0 { changed[k] } else { place + noise }
        });
        let design = Design::new(&Batches::new(batches), 3_000).unwrap();
        let mut expected = Array2::ones((3, 4));
        expected[[0, 0]] = 0.25;
        let found = slopes(&values, &design, &kinds, Some(1));
        assert!((&found / expected).iter().all(|ratio| (ratio - 1.0).abs() < 0.06), "{found}");
    }
}
