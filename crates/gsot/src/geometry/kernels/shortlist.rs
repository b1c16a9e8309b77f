//! The best rows that the sieve has found for one query.

use std::cmp::Ordering;
use std::ops::Range;

/// The rows that are offered at once.
pub const ROWS: usize = 4;

#[derive(Clone, Default)]
pub struct Shortlist {
    /// Room for bounds, less the query's offset, and their rows. The first `count` are taken.
    entries: Vec<(f32, u32)>,
    count: usize,
    /// No row that is left out lies above this.
    pub(super) bar: f32,
    most: usize,
    offset: f64,
    buffer: Vec<f32>,
}

impl Shortlist {
    /// Starts again, for at most `most` rows whose `α − c` may be above `least`.
    /// `offset` is that of the query.
    pub fn reset(&mut self, offset: f64, least: f64, most: usize) {
        self.entries.resize(self.entries.len().max(2 * most + ROWS), (0.0, 0));
        (self.offset, self.most, self.count) = (offset, most, 0);
        self.bar = (least - self.offset) as f32;
    }

    /// The rows, in the order in which they came, and a bound on the `α − c` of all others.
    pub fn finish(&mut self, rows: &mut Vec<u32>) -> f64 {
        self.shorten();
        rows.clear();
        rows.extend(self.entries[..self.count].iter().map(|&(_, row)| row));
        if self.offset.is_finite() { f64::from(self.bar) + self.offset } else { f64::INFINITY }
    }

    #[inline(always)]
    pub(super) fn offer(&mut self, bounds: [f32; ROWS], rows: Range<usize>) {
        let (slots, mut taken) = (&mut self.entries[self.count..][..ROWS], 0);
        for (bound, row) in bounds.into_iter().zip(rows.start..) {
            // Always writing, and advancing on a hit, avoids a branch that cannot be predicted.
            slots[taken] = (bound, row as u32);
            taken += usize::from((bound > self.bar) & (row < rows.end));
        }
        self.count += taken;
        if self.count > 2 * self.most {
            self.shorten();
        }
    }

    fn shorten(&mut self) {
        if self.count <= self.most {
            return;
        }
        self.buffer.clear();
        self.buffer.extend(self.entries[..self.count].iter().map(|&(bound, _)| bound));
        let falling = |x: &f32, y: &f32| {
            if x > y {
                Ordering::Less
            } else if x < y {
                Ordering::Greater
            } else {
                Ordering::Equal
            }
        };
        self.bar = *self.buffer.select_nth_unstable_by(self.most, falling).1;
        for position in 0..std::mem::take(&mut self.count) {
            let entry = self.entries[position];
            self.entries[self.count] = entry;
            self.count += usize::from(entry.0 > self.bar);
        }
    }
}
