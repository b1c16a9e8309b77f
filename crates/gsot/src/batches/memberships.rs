//! How each row is shared among a few prototypes.

use ndarray::{Array1, Array2};

use crate::geometry::points::point;
use crate::solver::kernels::block::{Moments, largest, moments, positions_above};
use crate::support::vectorized;

/// Each row's prototypes and its share in each, which sum to 1.
#[derive(Default)]
pub struct Memberships {
    ends: Vec<usize>,
    entries: Vec<(u32, f32)>,
}

impl Memberships {
    /// What a plan with a quadratic penalty of 1 gives each row, from costs less any potentials.
    pub fn of_costs(costs: &Array2<f64>) -> Self {
        let (mut shares, mut positions) = (Self::default(), Vec::new());
        let (mut scores, mut near) = (vec![0.0; costs.ncols()], Vec::new());
        vectorized!(|simd| for row in 0..costs.nrows() {
            scores.iter_mut().zip(point(costs, row)).for_each(|(score, cost)| *score = -cost);
            let top = largest(simd, &scores);
            positions.clear();
            positions_above(simd, &scores, (top - 1.0).next_down(), 0, &mut positions);
            near.clear();
            near.extend(positions.iter().map(|&k| scores[k as usize] - top));
            // Michelot's projection onto the simplex.
            let (mut level, mut before) = (1.0, f64::INFINITY);
            loop {
                let Moments { count, sum, .. } = moments(simd, &near, level);
                if count >= before || count == 0.0 {
                    break;
                }
                (level, before) = (level + (1.0 - sum) / count, count);
            }
            let kept = positions.iter().zip(&near).filter(|entry| entry.1 + level > 0.0);
            shares.push(kept.map(|(&k, score)| (k, (score + level) as f32)));
        });
        shares
    }

    pub fn push(&mut self, row: impl Iterator<Item = (u32, f32)>) {
        self.entries.extend(row);
        self.ends.push(self.entries.len());
    }

    pub fn append(&mut self, other: &Self) {
        (0..other.ends.len()).for_each(|row| self.push(other.entries_of(row).iter().copied()));
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn select(&self, rows: &[usize]) -> Self {
        let mut shares = Self::default();
        rows.iter().for_each(|&row| shares.push(self.entries_of(row).iter().copied()));
        shares
    }

    pub fn entries_of(&self, row: usize) -> &[(u32, f32)] {
        &self.entries[row.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[row]]
    }

    /// Single precision is scaled back to a sum of exactly 1, or large offsets would scatter the rows.
    pub fn of_row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let entries = self.entries_of(row);
        let scale = 1.0 / entries.iter().map(|entry| f64::from(entry.1)).sum::<f64>();
        entries.iter().map(move |&(k, share)| (k as usize, f64::from(share) * scale))
    }

    /// Adds `factor` times the row's mean of a table that has `out.len()` values for each prototype.
    pub fn add_mean(&self, row: usize, table: &[f64], factor: f64, out: &mut [f64]) {
        for (k, share) in self.of_row(row) {
            let values = &table[k * out.len()..][..out.len()];
            out.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * share * value);
        }
    }

    /// Each of `count` prototypes' total over all rows.
    pub fn totals(&self, count: usize) -> Array1<f64> {
        let mut totals = Array1::zeros(count);
        self.entries.iter().for_each(|&(k, share)| totals[k as usize] += f64::from(share));
        totals
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::Memberships;

    #[test]
    fn shares_fall_with_the_cost_and_far_prototypes_get_none() {
        let costs = array![[0.0, 0.5, 0.9, f64::INFINITY], [7.0, 3.0, 3.0, -2.0]];
        let shares = Memberships::of_costs(&costs);
        assert_eq!(shares.entries_of(0), [(0, 0.75), (1, 0.25)]);
        assert_eq!(shares.entries_of(1), [(3, 1.0)]);
    }
}
