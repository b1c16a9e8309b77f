//! The rows that the test for a shift is given: more of the rare ones, or runs of consecutive ones.
//!
//! Both tables are drawn from by one rule, so their samples are alike whenever they are.

use ndarray::Array2;

use crate::geometry::domains::Domains;
use crate::geometry::points::flat;
use crate::support::Side;
use crate::support::constants::{LARGE_SAMPLE, ROUNDING, SLIGHT, SMALL_SAMPLE, TINY};
use crate::support::selection::{normalised, pick, spread_over, thinned};
use crate::table::distribution::sorted;
use crate::table::sampler::Sampler;
use crate::table::tails;

/// A block's rows are alike, so more blocks tell more than more rows.
const ROWS_A_BLOCK: usize = 40;

/// About `count` of each side's `rows`. Half go by how far they lie out in some column, so a kind of row
/// that an even sample would miss is there in numbers.
pub fn favouring_rare(
    domains: &Domains,
    rows: &[Vec<usize>; 2],
    columns: &[usize],
    count: usize,
) -> [Vec<usize>; 2] {
    // Both are drawn from at one rate, so the longer is cut first.
    let most = count.max(rows[0].len().min(rows[1].len()));
    let [source, target] = rows.each_ref().map(|rows| thinned(rows, most));
    if most == count {
        return [source, target];
    }
    let points = |side: Side| flat(&domains[side]).chunks(domains.width());
    let mut moments = vec![Moments::default(); columns.len()];
    for point in Side::BOTH.into_iter().flat_map(points) {
        moments.iter_mut().zip(columns).for_each(|(moments, &k)| moments.add(point[k]));
    }
    let rarity = |point: &[f64]| {
        let deviations =
            moments.iter().zip(columns).map(|(moments, &k)| moments.surprise(point[k]));
        // The cap keeps a few wild rows from taking the whole share.
        deviations.fold(0.0, f64::max).min(1.0 / SLIGHT).powi(2)
    };
    let [of_source, of_target] =
        Side::BOTH.map(|side| points(side).map(rarity).collect::<Vec<_>>());
    let mut masses = normalised([pick(&of_source, &source), pick(&of_target, &target)].concat());
    masses.iter_mut().for_each(|mass| *mass += 0.5 / most as f64);
    let (drawn, _) = Sampler::as_given(2 * most).stratified(|_| Some(0), &masses, 2 * count);
    let (of_source, of_target) = drawn.split_at(drawn.partition_point(|&k| k < most));
    [
        of_source.iter().map(|&k| source[k]).collect(),
        of_target.iter().map(|&k| target[k - most]).collect(),
    ]
}

/// Of one column, by Welford's method.
#[derive(Clone, Default)]
struct Moments {
    count: f64,
    gaps: f64,
    mean: f64,
    squares: f64,
}

impl Moments {
    fn add(&mut self, value: f64) {
        if value.is_nan() {
            return self.gaps += 1.0;
        }
        let deviation = value - self.mean;
        self.count += 1.0;
        self.mean += deviation / self.count;
        self.squares += deviation * (value - self.mean);
    }

    /// The squared deviations of a value from the mean, or of a gap's flag.
    fn surprise(&self, value: f64) -> f64 {
        if value.is_nan() {
            return self.count / self.gaps;
        }
        self.count * ((value - self.mean).powi(2) / self.squares.max(TINY * TINY))
    }
}

/// Runs of each side's consecutive `rows`, so far apart that they are nearly independent, and how many rows
/// each has. A side has at most `most_rows`.
pub fn in_blocks(
    domains: &Domains,
    rows: &[Vec<usize>; 2],
    columns: &[usize],
    most_rows: Option<usize>,
) -> ([Vec<usize>; 2], usize) {
    // Blocks are as long as leaves so many in the shorter table and in both. With more, the test would
    // gain little, and a slow wander under noise would pass for independence.
    const BLOCKS: [usize; 2] = [4, 32];
    let [m, n] = rows.each_ref().map(Vec::len);
    let (shorter, longer) = (m.min(n), if m > n { Side::Source } else { Side::Target });
    let usual = (shorter / BLOCKS[0]).min((m + n) / BLOCKS[1]).max(1);
    let of_column = |&k: &usize| memory(&domains[longer], &rows[longer as usize], k, usual);
    let memory = columns.iter().map(of_column).fold(0.0, f64::max);
    let period = usual.max((2.0 * memory) as usize);
    // The last third of each period parts it from the next.
    let (length, most) = ((period - period / 3).min(shorter), most_rows.unwrap_or(LARGE_SAMPLE));
    let taken = length.min(ROWS_A_BLOCK).min(most.div_ceil(BLOCKS[1]));
    let blocks = |rows: &Vec<usize>| {
        let starts = spread_over((rows.len() - length) / period + 1, most / taken).into_iter();
        let block = |start: usize| (0..taken).map(move |k| start * period + k * length / taken);
        starts.flat_map(block).map(|position| rows[position]).collect()
    };
    (rows.each_ref().map(blocks), taken)
}

/// For how many rows a column remembers its level or its spread: the sum of its autocorrelations, if they fall
/// on as they do from one run of `step` rows to the next.
fn memory(points: &Array2<f64>, rows: &[usize], column: usize, step: usize) -> f64 {
    let (taken, runs) = (step.min(ROWS_A_BLOCK), rows.chunks_exact(step).take(SMALL_SAMPLE));
    let values: Vec<f64> = runs
        .flat_map(|run| (0..taken).map(move |k| points[[run[k * step / taken], column]]))
        // Gaps come in runs too.
        .map(|value| if value.is_nan() { f64::INFINITY } else { value })
        .collect();
    let ascending = sorted(values.iter().copied());
    let scores: Vec<f64> = values.iter().map(|&value| tails::score(value, &ascending)).collect();
    let of_view = |view: fn(f64) -> f64| {
        let sums = scores.chunks(taken).map(|run| run.iter().copied().map(view).sum::<f64>());
        let mut sums = ndarray::Array1::from_iter(sums);
        sums -= sums.mean().unwrap_or_default();
        let lagged: f64 = sums.iter().zip(sums.iter().skip(1)).map(|(x, y)| x * y).sum();
        let correlation = lagged / (sums.dot(&sums) + ROUNDING);
        2.0 * step as f64 * correlation / (1.0 - correlation)
    };
    of_view(|score| score).max(of_view(f64::abs))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::hashing::normal;

    #[test]
    fn blocks_grow_with_the_memory_of_the_slowest_column() {
        let periods = [0.0, 0.98].map(|kept| {
            let (mut random, mut level) = (fastrand::Rng::with_seed(0), 0.0);
            let points = Array2::from_shape_fn((20_000, 2), |(_, k)| {
                level = if k == 0 { level } else { kept * level + normal(&mut random) };
                if k == 0 { normal(&mut random) } else { level }
            });
            let domains = Domains::new(points.clone(), points).unwrap();
            let rows = [400, 20_000].map(|count| (0..count).collect());
            let ([window, _], block) = in_blocks(&domains, &rows, &[0, 1], None);
            window[block]
        });
        // The autocorrelations of the slow column sum to 98.
        assert!(periods[0] == 100 && (120..400).contains(&periods[1]), "{periods:?}");
    }

    #[test]
    fn a_rare_kind_is_drawn_whole_and_the_others_evenly() {
        let table = |every: usize| {
            Array2::from_shape_fn((50_000, 1), |(row, _)| f64::from(row % every == 0))
        };
        let domains = Domains::new(table(500), table(250)).unwrap();
        let rows = [(); 2].map(|()| (0..50_000).collect());
        let [source, target] = favouring_rare(&domains, &rows, &[0], 1_000);
        let rare = |rows: &[usize], every| rows.iter().filter(|&row| row % every == 0).count();
        assert_eq!([rare(&source, 500), rare(&target, 250)], [100, 200]);
        assert!(source.len().abs_diff(950) < 5 && target.len().abs_diff(1_050) < 5);
    }
}
