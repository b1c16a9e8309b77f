//! Weighted samples that keep what is rare, and do not depend on the order of the rows.

use std::cmp::Ordering;
use std::collections::HashMap;

use ndarray::Array2;
use rayon::prelude::*;

use crate::geometry::points::point;
use crate::solver::layout::with_mass;
use crate::support::hashing::{row_hash, scrambled};
use crate::support::parallel;
use crate::support::selection::{pick, thinned};

/// One part in so many of a sample is shared equally among the strata, so a rare class has several rows.
pub const EQUAL_PART: usize = 5;

/// What tells rows apart that are equal in the columns.
#[derive(Default)]
pub struct Annotation {
    pub class: Option<u32>,
    pub outcome: Option<f64>,
    pub weight: f64,
}

/// Draws from one table. It holds every row once, in the order in which they are drawn.
pub struct Sampler {
    rows: Vec<usize>,
    is_by_content: bool,
}

impl Sampler {
    /// By position, as a stated problem draws.
    pub fn as_given(rows: usize) -> Self {
        Self { rows: (0..rows).collect(), is_by_content: false }
    }

    /// By a hash of the given columns, so that the same rows are drawn however the table is sorted
    /// and whatever its classes are called.
    pub fn by_content(
        points: &Array2<f64>,
        columns: &[usize],
        annotation: impl Fn(usize) -> Annotation + Sync,
    ) -> Self {
        let values = |row: usize| {
            let values = point(points, row);
            // Adding zero makes −0 and 0 the same bits.
            columns.iter().map(move |&k| (values[k] + 0.0).to_bits())
        };
        let mut keyed =
            parallel::map(points.nrows(), points.len(), |row| (row_hash(values(row)), row));
        let break_tie = |x: usize, y: usize| -> Ordering {
            let bits = |row: usize| {
                let Annotation { class, outcome, weight } = annotation(row);
                let class = class.map_or(0, |class| u64::from(class) + 1);
                std::iter::once(class)
                    .chain(values(row))
                    .chain([outcome.unwrap_or(0.0), weight].map(f64::to_bits))
            };
            bits(x).cmp(bits(y)).then(x.cmp(&y))
        };
        keyed.par_sort_unstable_by(|x, y| x.0.cmp(&y.0).then_with(|| break_tie(x.1, y.1)));
        order_classes_by_content(&mut keyed, annotation);
        Self { rows: keyed.into_iter().map(|(_, row)| row).collect(), is_by_content: true }
    }

    /// That of a sample which was drawn in this order, and stands in it.
    pub fn of_sample(&self, rows: usize) -> Self {
        Self { is_by_content: self.is_by_content, ..Self::as_given(rows) }
    }

    pub fn rows(&self) -> &[usize] {
        &self.rows
    }

    /// At most `count` of the rows that have mass, whatever its size.
    pub fn thinned(&self, masses: &[f64], count: usize) -> Vec<usize> {
        pick(&self.rows, &thinned(&with_mass(&pick(masses, &self.rows)), count))
    }

    /// A [`stratified`] sample of the rows that have a stratum, in this order, and its masses.
    pub fn stratified(
        &self,
        stratum_of: impl Fn(usize) -> Option<usize>,
        masses: &[f64],
        count: usize,
    ) -> (Vec<usize>, Vec<f64>) {
        let mut strata: Vec<Option<usize>> = self.rows.iter().map(|&row| stratum_of(row)).collect();
        if self.is_by_content {
            // Numbered as they first appear, the strata draw the same rows whatever the classes are called.
            let (mut numbers, mut count) =
                (vec![None; strata.iter().flatten().max().map_or(0, |last| last + 1)], 0);
            for stratum in strata.iter_mut().flatten() {
                *stratum = *numbers[*stratum].get_or_insert_with(|| {
                    count += 1;
                    count - 1
                });
            }
        }
        let members: Vec<usize> = (0..strata.len()).filter(|&k| strata[k].is_some()).collect();
        let stratum = |k: usize| strata[k].unwrap_or(0);
        let (drawn, masses) = stratified(&members, stratum, &pick(masses, &self.rows), count);
        (pick(&self.rows, &drawn), masses)
    }

    /// At most `count` different rows that stand for the table when they count equally.
    pub fn unweighted(&self, masses: &[f64], count: usize) -> Vec<usize> {
        let (total, largest) =
            (masses.iter().sum::<f64>(), masses.iter().copied().fold(0.0, f64::max));
        // One row for each step of the running mass, which no row is large enough to take twice.
        let (step, mut reached) = (largest.max(total / count as f64), 0.5);
        let is_drawn = |&row: &usize| {
            let before = f64::floor(reached);
            reached += masses[row] / step;
            reached >= before + 1.0
        };
        self.rows.iter().copied().filter(is_drawn).collect()
    }

    /// The given rows' positions among themselves, in this order.
    pub fn arrange(&self, rows: &[usize]) -> Vec<usize> {
        let mut positions = vec![None; self.rows.len()];
        rows.iter().enumerate().for_each(|(position, &row)| positions[row] = Some(position));
        self.rows.iter().filter_map(|&row| positions[row]).collect()
    }
}

/// At most `count` of the ascending `rows` (or one of each stratum, if those are more), with
/// masses that add up to each stratum's own.
///
/// What is not [shared equally](EQUAL_PART) goes by the sizes of the strata.
fn stratified(
    rows: &[usize],
    stratum_of: impl Fn(usize) -> usize,
    masses: &[f64],
    count: usize,
) -> (Vec<usize>, Vec<f64>) {
    if rows.len() <= count {
        return (rows.to_vec(), pick(masses, rows));
    }
    let mut strata: Vec<Vec<usize>> = Vec::new();
    for &row in rows {
        let stratum = stratum_of(row);
        strata.resize(strata.len().max(stratum + 1), Vec::new());
        strata[stratum].push(row);
    }
    strata.retain(|members| !members.is_empty());
    let floor = (count / (EQUAL_PART * strata.len())).max(1);
    let assured: usize = strata.iter().map(|members| members.len().min(floor)).sum();
    let (spare, others) = (count.saturating_sub(assured), (rows.len() - assured).max(1));
    let (mut passed, mut sample) = (0, Vec::with_capacity(count));
    for members in &strata {
        let (equal, before) = (members.len().min(floor), passed);
        passed += members.len() - equal;
        let quota = equal + passed * spare / others - before * spare / others;
        sample.extend(by_mass(members, masses, quota));
    }
    sample.sort_unstable_by_key(|&(row, _)| row);
    sample.into_iter().unzip()
}

/// A sample whose masses sum to 1, with each row as often as it would be among `total` rows.
pub fn repeated((rows, masses): (Vec<usize>, Vec<f64>), total: f64) -> (Vec<usize>, Vec<f64>) {
    let copies = |(row, mass): (usize, f64)| {
        let count = (mass * total).round().max(1.0);
        std::iter::repeat_n((row, mass / count), count as usize)
    };
    rows.into_iter().zip(masses).flat_map(copies).unzip()
}

/// `count` of the rows: the heavy ones as they are, and the others by chances that follow their mass.
fn by_mass(rows: &[usize], masses: &[f64], count: usize) -> Vec<(usize, f64)> {
    let (mut light, mut drawn) = (rows.to_vec(), Vec::with_capacity(count));
    let step = loop {
        let left = count - drawn.len();
        let step = light.iter().map(|&row| masses[row]).sum::<f64>() / left as f64;
        let is_heavy = |row: &usize| left >= light.len() || masses[*row] > step;
        let (heavy, rest): (Vec<usize>, Vec<usize>) = light.iter().copied().partition(is_heavy);
        if heavy.is_empty() || (heavy.len() >= left && !rest.is_empty()) {
            break step;
        }
        drawn.extend(heavy.into_iter().map(|row| (row, masses[row])));
        light = rest;
    };
    // One row from each stretch of equal mass.
    let (mut reached, mut stretch, left) = (0.0, 0, count - drawn.len());
    for (k, &row) in light.iter().enumerate() {
        reached += masses[row];
        let is_due = reached >= step * (stretch as f64 + scrambled(stretch + rows[0]));
        if stretch < left && (is_due || light.len() - k <= left - stretch) {
            drawn.push((row, step));
            stretch += 1;
        }
    }
    drawn
}

/// Among rows of one hash, orders the classes by the rows that they hold, and not by their numbers.
/// A class is known by its distinct rows and its weight, which counted and repeated rows share.
fn order_classes_by_content(keyed: &mut [(u64, usize)], annotation: impl Fn(usize) -> Annotation) {
    let class = |row: usize| annotation(row).class;
    if !keyed.windows(2).any(|pair| pair[0].0 == pair[1].0 && class(pair[0].1) != class(pair[1].1))
    {
        return;
    }
    let mut contents: HashMap<Option<u32>, (u64, f64)> = HashMap::new();
    for run in keyed.chunk_by(|x, y| x.0 == y.0 && class(x.1) == class(y.1)) {
        let (hashes, weight) = contents.entry(class(run[0].1)).or_default();
        *hashes = hashes.wrapping_add(run[0].0);
        *weight += run.iter().map(|&(_, row)| annotation(row).weight).sum::<f64>();
    }
    for run in keyed.chunk_by_mut(|x, y| x.0 == y.0) {
        run.sort_by_cached_key(|&(_, row)| {
            let (hashes, weight) = contents[&class(row)];
            (hashes, weight.to_bits())
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::points::{all_rows, select};

    #[test]
    fn a_sample_has_its_size_and_keeps_each_stratum_whole_in_mass() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let (rows, power) = (random.usize(5..400), random.i32(0..30));
            let strata: Vec<usize> =
                (0..rows).map(|_| (5.0 * random.f64().powi(4)) as usize).collect();
            let masses: Vec<f64> = (0..rows).map(|_| (0.01 + random.f64()).powi(power)).collect();
            let count = random.usize(5..=rows);
            let (kept, weights) =
                stratified(&(0..rows).collect::<Vec<_>>(), |row| strata[row], &masses, count);
            assert!(kept.len() == count && kept.is_sorted_by(|x, y| x < y));
            for stratum in 0..5 {
                let all: f64 =
                    (0..rows).filter(|&row| strata[row] == stratum).map(|row| masses[row]).sum();
                let drawn: f64 =
                    (0..count).filter(|&k| strata[kept[k]] == stratum).map(|k| weights[k]).sum();
                assert!((drawn - all).abs() <= 1e-9 * all);
            }
        }
    }

    #[test]
    fn an_unweighted_sample_has_the_mix_that_the_masses_give() {
        let masses: Vec<f64> = (0..900).map(|row| [3.0, 1.0, 0.0][row / 300]).collect();
        let rows = Sampler::as_given(900).unweighted(&masses, 1_000);
        assert!(rows.len() == 400 && rows.is_sorted_by(|x, y| x < y) && rows[399] < 600);
        assert_eq!(rows.partition_point(|&row| row < 300), 300);
    }

    #[test]
    fn a_shuffled_table_gives_the_same_sample_and_repeated_rows_keep_their_share() {
        let mut random = fastrand::Rng::with_seed(0);
        let points = Array2::from_shape_fn((1_000, 3), |(row, _)| {
            if row < 700 { 1.0 } else { f64::from(random.u8(0..9)) }
        });
        let mut shuffled = all_rows(&points);
        random.shuffle(&mut shuffled);
        let sample = |points: &Array2<f64>| {
            let order = Sampler::by_content(points, &[0, 1, 2], |_| Annotation::default());
            select(points, &order.stratified(|_| Some(0), &[1e-3; 1_000], 100).0)
        };
        let drawn = sample(&points);
        assert_eq!(drawn, sample(&select(&points, &shuffled)));
        let repeated = drawn.rows().into_iter().filter(|row| row.iter().all(|&x| x == 1.0)).count();
        assert!((69..=72).contains(&repeated), "{repeated}");
    }

    #[test]
    fn equal_rows_of_different_classes_stand_in_one_order_whatever_the_classes_are_called() {
        let mut random = fastrand::Rng::with_seed(0);
        // With two values every class holds every row, and only its weight tells it apart.
        for values in [2, 12] {
            let points = Array2::from_shape_fn((400, 2), |_| f64::from(random.u8(0..values)));
            let classes: Vec<usize> = (0..400).map(|row| [0, 0, 0, 1, 1, 2][row % 6]).collect();
            let [first, second] = [[0, 1, 2], [2, 0, 1]].map(|names| {
                Sampler::by_content(&points, &[0, 1], |row| Annotation {
                    class: Some(names[classes[row]]),
                    outcome: None,
                    weight: 1.0,
                })
            });
            assert_eq!(first.rows(), second.rows());
        }
    }
}
