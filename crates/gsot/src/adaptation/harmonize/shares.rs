//! How each row is shared among a few prototypes.

use ndarray::{Array1, Array2};

use crate::geometry::points::point;

/// Each row's prototypes and its share in each, which sum to 1.
#[derive(Default)]
pub struct Shares {
    ends: Vec<usize>,
    entries: Vec<(u32, f32)>,
}

impl Shares {
    /// What a plan with a quadratic penalty of 1 gives each row, from costs less any potentials.
    pub fn of_costs(costs: &Array2<f64>) -> Self {
        let (mut shares, mut near) = (Self::default(), Vec::new());
        for row in 0..costs.nrows() {
            let costs = point(costs, row);
            let least = smallest(costs);
            near.clear();
            // Which prototypes are near cannot be predicted, so they are found as bits.
            for (block, first) in costs.chunks(64).zip((0..).step_by(64)) {
                let mut bits = bits_below(block, least + 1.0);
                while bits != 0 {
                    let k = bits.trailing_zeros();
                    near.push((first + k, block[k as usize] - least));
                    bits &= bits - 1;
                }
            }
            // Michelot's projection onto the simplex.
            let (mut level, mut before) = (1.0, f64::INFINITY);
            loop {
                let add = |(count, sum): (f64, f64), &(_, cost): &(u32, f64)| {
                    let stays = f64::from(u8::from(cost < level));
                    (count + stays, sum + stays * cost)
                };
                let (count, sum) = near.iter().fold((0.0, 0.0), add);
                if count >= before {
                    break;
                }
                (level, before) = ((1.0 + sum) / count, count);
            }
            let kept = near.iter().filter(|own| own.1 < level);
            shares.push(kept.map(|&(k, cost)| (k, (level - cost) as f32)));
        }
        shares
    }

    pub fn push(&mut self, row: impl Iterator<Item = (u32, f32)>) {
        self.entries.extend(row);
        self.ends.push(self.entries.len());
    }

    pub fn append(&mut self, other: &Self) {
        (0..other.ends.len()).for_each(|row| self.push(other.entries_of(row).iter().copied()));
    }

    /// For each `(part, row)`, that row of that part.
    pub fn gathered(parts: &[Self], places: &[(usize, usize)]) -> Self {
        let mut shares = Self {
            ends: Vec::with_capacity(places.len()),
            entries: Vec::with_capacity(parts.iter().map(|own| own.entries.len()).sum()),
        };
        for &(part, row) in places {
            shares.push(parts[part].entries_of(row).iter().copied());
        }
        shares
    }

    pub fn entries_of(&self, row: usize) -> &[(u32, f32)] {
        &self.entries[row.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[row]]
    }

    /// Single precision is scaled back to a sum of exactly 1, or large offsets would scatter the rows.
    pub fn of_row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let entries = self.entries_of(row);
        let scale = 1.0 / entries.iter().map(|own| f64::from(own.1)).sum::<f64>();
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

/// A bit for each of up to 64 values that is at most `limit`.
fn bits_below(values: &[f64], limit: f64) -> u64 {
    let mut flags = [0u8; 64];
    flags.iter_mut().zip(values).for_each(|(flag, &value)| *flag = u8::from(value <= limit));
    // The product gathers the low bits of eight bytes in its top byte.
    let byte =
        |flags: &[u8; 8]| u64::from_le_bytes(*flags).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    flags.as_chunks().0.iter().rev().fold(0, |bits, flags| bits << 8 | byte(flags))
}

/// In lanes, which the compiler turns into vector instructions.
fn smallest(values: &[f64]) -> f64 {
    let lesser = |x: f64, &y: &f64| if y < x { y } else { x };
    let (mut lanes, (blocks, rest)) = ([f64::INFINITY; 8], values.as_chunks::<8>());
    for block in blocks {
        lanes = std::array::from_fn(|k| lesser(lanes[k], &block[k]));
    }
    lanes.iter().chain(rest).fold(f64::INFINITY, lesser)
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::Shares;

    #[test]
    fn shares_fall_with_the_cost_and_far_prototypes_get_none() {
        let costs = array![[0.0, 0.5, 0.9, f64::INFINITY], [7.0, 3.0, 3.0, -2.0]];
        let shares = Shares::of_costs(&costs);
        assert_eq!(shares.entries_of(0), [(0, 0.75), (1, 0.25)]);
        assert_eq!(shares.entries_of(1), [(3, 1.0)]);
    }
}
