//! The best rows that the sieve has found for one query.

use crate::support::vectorized;

/// The rows that are multiplied and offered at once. With more, their sums spill out of the registers.
pub const ROWS: usize = 3;
/// The rows of a leaf of the regions, which are offered at once too.
pub const LEAF: usize = 32;

#[derive(Clone, Default)]
pub struct Shortlist {
    /// Room for bounds, less the query's offset, and for their rows. The first `count` are taken.
    bounds: Vec<f32>,
    rows: Vec<u32>,
    count: usize,
    /// No row that is left out lies above this.
    pub(super) bar: f32,
    most: usize,
    offset: f64,
}

impl Shortlist {
    /// Starts again, for at most `most` rows whose `α − c` may be above `least`.
    /// `offset` is that of the query.
    pub fn reset(&mut self, offset: f64, least: f64, most: usize) {
        self.bounds.resize(self.bounds.len().max(2 * most + LEAF), 0.0);
        self.rows.resize(self.bounds.len(), 0);
        (self.offset, self.most, self.count) = (offset, most, 0);
        self.bar = ((least - self.offset) as f32).next_down();
    }

    /// The rows, ascending, and a bound on the `α − c` of all others.
    pub fn finish(&mut self, rows: &mut Vec<u32>) -> f64 {
        self.shorten();
        rows.clear();
        rows.extend(&self.rows[..self.count]);
        rows.sort_unstable();
        if self.offset.is_finite() { f64::from(self.bar) + self.offset } else { f64::INFINITY }
    }

    /// Offers the rows from `first` on.
    #[inline(always)]
    pub(super) fn offer(&mut self, bounds: [f32; ROWS], first: u32) {
        let slots = self.count..self.count + ROWS;
        let (kept, rows) = (&mut self.bounds[slots.clone()], &mut self.rows[slots]);
        let (bar, mut taken) = (self.bar, 0);
        for (bound, row) in bounds.into_iter().zip(first..) {
            // Always writing, and advancing on a hit, avoids a branch that cannot be predicted.
            (kept[taken], rows[taken]) = (bound, row);
            taken += usize::from(bound > bar);
        }
        self.count += taken;
        if self.count > 2 * self.most {
            self.shorten();
        }
    }

    /// Offers some of the rows of a leaf, which starts at `first`.
    #[inline(always)]
    pub(super) fn offer_some(
        &mut self,
        bounds: &[f32; LEAF],
        some: impl Iterator<Item = usize>,
        first: u32,
    ) {
        let (bar, mut count) = (self.bar, self.count);
        for position in some {
            let bound = bounds[position % LEAF];
            (self.bounds[count], self.rows[count]) = (bound, first + position as u32);
            count += usize::from(bound > bar);
        }
        self.count = count;
        if self.count > 2 * self.most {
            self.shorten();
        }
    }

    fn shorten(&mut self) {
        if self.count <= self.most {
            return;
        }
        let (bounds, rows) = (&mut self.bounds[..self.count], &mut self.rows[..self.count]);
        let (bar, mut count) = (vectorized!(|_simd| bar_for(bounds, self.most)), 0);
        for position in 0..bounds.len() {
            let bound = bounds[position];
            (bounds[count], rows[count]) = (bound, rows[position]);
            count += usize::from(bound > bar);
        }
        (self.bar, self.count) = (bar, count);
    }
}

/// A value that at most `most` of the bounds lie above, and unless they tie, nearly that many.
///
/// Counting takes vectors, so bisection is far quicker than a selection.
#[inline(always)]
fn bar_for(bounds: &[f32], most: usize) -> f32 {
    // Between a number's bits and an integer that sorts as it does, either way.
    let in_order = |bits: i32| bits ^ ((bits >> 31) as u32 >> 1) as i32;
    let key = |bound: &f32| in_order(bound.to_bits() as i32);
    let value = |key: i32| f32::from_bits(in_order(key) as u32);
    let widen = |(low, high): (i32, i32), key: i32| (low.min(key), high.max(key));
    let (mut low, mut high) = bounds.iter().map(key).fold((i32::MAX, i32::MIN), widen);
    while low < high {
        let middle = low + (low.abs_diff(high) / 2) as i32;
        let above: u32 = bounds.iter().map(|&bound| u32::from(bound > value(middle))).sum();
        match most.checked_sub(above as usize) {
            None => low = middle + 1,
            Some(spare) if spare <= most / 16 => return value(middle),
            Some(_) => high = middle,
        }
    }
    value(high)
}
