//! The order in which a table's rows are drawn into samples.

use std::cmp::Ordering;
use std::collections::HashMap;

use ndarray::Array2;
use rayon::prelude::*;

use super::strata::stratified;
use crate::geometry::points::point;
use crate::solver::layout::with_mass;
use crate::support::parallel;
use crate::support::selection::{mixed, pick, thinned};

/// The rows a side on which choices are made. More would barely change what simple learners find.
pub const SAMPLE_ROWS: usize = 1_500;

/// What tells rows apart that are equal in the columns.
#[derive(Default)]
pub struct Annotation {
    pub class: Option<u32>,
    pub outcome: Option<f64>,
    pub weight: f64,
}

/// Every row of one table, once.
pub struct RowOrder {
    rows: Vec<usize>,
    is_by_content: bool,
}

impl RowOrder {
    /// For stated problems, whose released samples were drawn by position.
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
        // A sum does not depend on the order of the columns either.
        let hash = |row: usize| values(row).map(mixed).fold(0, u64::wrapping_add);
        let mut keyed = parallel::map(points.nrows(), points.len(), |row| (hash(row), row));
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

    /// The given rows' positions among themselves, in this order.
    pub fn arrange(&self, rows: &[usize]) -> Vec<usize> {
        let mut positions = vec![None; self.rows.len()];
        rows.iter().enumerate().for_each(|(position, &row)| positions[row] = Some(position));
        self.rows.iter().filter_map(|&row| positions[row]).collect()
    }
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
    fn a_shuffled_table_gives_the_same_sample_and_repeated_rows_keep_their_share() {
        let mut random = fastrand::Rng::with_seed(0);
        let points = Array2::from_shape_fn((1_000, 3), |(row, _)| {
            if row < 700 { 1.0 } else { f64::from(random.u8(0..9)) }
        });
        let mut shuffled = all_rows(&points);
        random.shuffle(&mut shuffled);
        let sample = |points: &Array2<f64>| {
            let order = RowOrder::by_content(points, &[0, 1, 2], |_| Annotation::default());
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
                RowOrder::by_content(&points, &[0, 1], |row| Annotation {
                    class: Some(names[classes[row]]),
                    outcome: None,
                    weight: 1.0,
                })
            });
            assert_eq!(first.rows(), second.rows());
        }
    }
}
