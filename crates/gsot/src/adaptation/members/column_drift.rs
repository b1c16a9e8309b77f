//! Each column has drifted by a rising map of its own, so a row keeps its rank in each.

use super::Member;
use crate::adaptation::choices::Explanation;
use crate::adaptation::sample::samples::Samples;
use crate::geometry::columns::map_columns;
use crate::geometry::points::all_rows;
use crate::support::selection::{from_sort_key, sort_key};

/// For each measured column, the rows of both samples in rising order, with their values.
pub struct Ranks(Vec<[Vec<(f64, u32)>; 2]>);

impl Ranks {
    pub fn of(samples: &Samples) -> Self {
        let sorted = |values: &[f64]| {
            let mut entries: Vec<_> = values.iter().copied().map(sort_key).zip(0..).collect();
            entries.sort_unstable_by_key(|&(key, _)| key);
            entries.into_iter().map(|(key, row)| (from_sort_key(key), row)).collect()
        };
        let sides = [&samples.source.points, &samples.target.points];
        let rows = sides.map(all_rows);
        let columns =
            map_columns([0, 1].map(|side| (sides[side], &rows[side][..])), |k, values| {
                samples.measured.binary_search(&k).is_ok().then(|| values.map(sorted))
            });
        Self(columns.into_iter().flatten().collect())
    }
}

/// The ranks are those that the source's rows have if its classes take the given shares.
pub fn member(
    samples: &Samples,
    ranks: &Ranks,
    explanation: Explanation,
    shares: Vec<f64>,
) -> Member {
    let (masses, target_masses) = (samples.source_masses(&shares), &samples.target.masses);
    // Categories cannot drift, so they stay as they are.
    let mut points = &samples.source.points - &samples.separation;
    for (&k, [source, target]) in samples.measured.iter().zip(&ranks.0) {
        let (mut passed, mut partner, mut reached) = (0.0, 0, target_masses[target[0].1 as usize]);
        for ties in source.chunk_by(|x, y| x.0 == y.0) {
            let mass: f64 = ties.iter().map(|&(_, row)| masses[row as usize]).sum();
            while reached < passed + 0.5 * mass && partner + 1 < target.len() {
                partner += 1;
                reached += target_masses[target[partner].1 as usize];
            }
            ties.iter().for_each(|&(_, row)| points[[row as usize, k]] = target[partner].0);
            passed += mass;
        }
    }
    Member { explanation, points, shares }
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;
    use crate::adaptation::testing::Case;

    /// The largest gap between a class's mean in the member and in the target, in its own column.
    fn gap(case: &Case, shares: Vec<f64>) -> f64 {
        let Case { samples, truth, .. } = case;
        let moved = member(samples, &Ranks::of(samples), Explanation::Drift, shares).points;
        let mean = |points: &Array2<f64>, labels: &[u32], class: usize| {
            let rows: Vec<usize> =
                (0..labels.len()).filter(|&row| labels[row] as usize == class).collect();
            rows.iter().map(|&row| points[[row, class]]).sum::<f64>() / rows.len() as f64
        };
        let gap = |class| {
            mean(&moved, &samples.source.labels, class) - mean(&samples.target.points, truth, class)
        };
        (0..3).map(|class| gap(class).abs()).fold(0.0, f64::max)
    }

    #[test]
    fn a_bent_scale_is_undone_under_the_right_shares() {
        let bend = |value: f64| (value / 4.0).exp();
        assert!(gap(&Case::new(&[100; 3], bend), vec![1.0 / 3.0; 3]) < 0.05);
        let skewed = Case::new(&[240, 30, 30], bend);
        assert!(gap(&skewed, vec![0.8, 0.1, 0.1]) < 0.05 && gap(&skewed, vec![1.0 / 3.0; 3]) > 0.2);
    }
}
