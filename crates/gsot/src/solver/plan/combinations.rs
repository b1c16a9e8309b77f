//! Many weighted sums of the same few points.
//!
//! The points are copied in strips of a few features, and one strip serves all the sums while it
//! lies in the fastest cache.

use crate::geometry::kernels::combination::add_combination;

/// The most points that fit there.
pub const MOST: usize = 96;
const STRIP: usize = 32;

#[derive(Default)]
pub struct Combinations {
    strips: Vec<f64>,
    points: usize,
    width: usize,
    terms: Vec<(usize, f64)>,
    counts: Vec<usize>,
}

impl Combinations {
    /// Makes these the points; there must be some.
    pub fn pack<'a>(&mut self, points: impl ExactSizeIterator<Item = &'a [f64]>, width: usize) {
        (self.points, self.width) = (points.len(), width);
        let (stride, size) = (self.stride(), self.points * self.stride());
        self.strips.resize(width.div_ceil(STRIP) * size, 0.0);
        for (position, point) in points.enumerate() {
            for (strip, part) in self.strips.chunks_mut(size).zip(point.chunks(STRIP)) {
                strip[position * stride..][..part.len()].copy_from_slice(part);
            }
        }
    }

    /// Begins this many empty sums.
    pub fn begin(&mut self, sums: usize) {
        self.terms.resize(self.terms.len().max(sums * self.points), (0, 0.0));
        self.counts.clear();
        self.counts.resize(sums, 0);
    }

    /// Gives a point a weight in a sum, at most once.
    #[inline(always)]
    pub fn weigh(&mut self, sum: usize, point: usize, weight: f64) {
        // Always writing, and advancing on a hit, avoids a branch that cannot be predicted.
        self.terms[sum * self.points + self.counts[sum]] = (point * self.stride(), weight);
        self.counts[sum] += usize::from(weight > 0.0);
    }

    /// Adds each sum to the one of the `outputs` that `place` names for it.
    pub fn add_to(&self, outputs: &mut [&mut [f64]], place: impl Fn(usize) -> usize) {
        for (index, strip) in self.strips.chunks(self.points * self.stride()).enumerate() {
            let features = index * STRIP..self.width.min((index + 1) * STRIP);
            for (sum, &count) in self.counts.iter().enumerate().filter(|(_, count)| **count > 0) {
                let out = &mut outputs[place(sum)][features.clone()];
                add_combination(&self.terms[sum * self.points..][..count], strip, out);
            }
        }
    }

    fn stride(&self) -> usize {
        self.width.min(STRIP)
    }
}
