//! How far `α` has moved since each threshold was recorded.

use super::segments::Segments;
use crate::solver::bounds::headroom;
use crate::solver::kernels::block::{largest, moments};
use crate::solver::kernels::rows::Rows;
use crate::support::constants::UNBOUNDED;
use crate::support::parallel;
use crate::support::selection::normalised;
use crate::support::vectorized;

/// Older snapshots are dropped, and what rests on them is scanned again.
pub const SNAPSHOTS: usize = 32;

/// A `β` up to which, at a snapshot of `α`, nothing outside the working set in one segment of a column contributes.
#[derive(Clone, Copy)]
pub struct Threshold {
    level: f64,
    snapshot: u8,
    /// Whether the segment is one block whose norm is at most `l1 / 2` there. The other half
    /// absorbs a few rows that rise far, which would otherwise void the bound.
    has_slack: bool,
}

impl Threshold {
    pub const NEVER: Self = Self { level: f64::INFINITY, snapshot: 0, has_slack: false };
    pub const ALREADY: Self = Self { level: f64::NEG_INFINITY, ..Self::NEVER };
}

#[derive(Default)]
pub struct Snapshots {
    alphas: Vec<Vec<f64>>,
    /// The snapshot of the current `α`, and whether any threshold rests on it.
    current: (usize, bool),
    /// For each snapshot and segment, what to take off a threshold without slack and with it, and what
    /// to take off if it is to cover the restless rows too.
    shifts: Vec<[f64; 3]>,
    segments: usize,
}

impl Snapshots {
    /// Takes a snapshot and measures the others against it. Thresholds whose snapshot it replaces are
    /// voided.
    pub fn advance<'a>(
        &mut self,
        alpha: &[f64],
        restless: &[usize],
        segments: &Segments,
        l1: f64,
        thresholds: impl Iterator<Item = &'a mut Threshold>,
    ) {
        let (last, was_used) = self.current;
        let slot = (last + usize::from(was_used)) % SNAPSHOTS;
        if slot == self.alphas.len() {
            self.alphas.push(Vec::new());
        } else if was_used {
            let resting = thresholds.filter(|threshold| {
                threshold.snapshot as usize == slot && threshold.level.is_finite()
            });
            resting.for_each(|threshold| *threshold = Threshold::ALREADY);
        }
        self.alphas[slot] = alpha.to_vec();
        (self.current, self.segments) = ((slot, false), segments.all.len());
        let count = self.alphas.len();
        self.shifts = parallel::map(count, count * alpha.len(), |k| {
            // What is recorded now is checked for no row apart.
            shifts(&self.alphas[k], alpha, if k == slot { &[] } else { restless }, segments, l1)
        })
        .concat();
    }

    /// Each snapshot that some of the thresholds rest on, with their share.
    pub fn shares(
        &self,
        thresholds: impl Iterator<Item = Threshold>,
    ) -> impl Iterator<Item = (&[f64], f64)> {
        let mut counts = vec![0.0; self.alphas.len()];
        let resting = thresholds.filter(|threshold| threshold.level.is_finite());
        resting.for_each(|threshold| counts[threshold.snapshot as usize] += 1.0);
        self.alphas
            .iter()
            .map(Vec::as_slice)
            .zip(normalised(counts))
            .filter(|(_, share)| *share > 0.0)
    }

    /// Keeps the current snapshot, because thresholds were recorded at it.
    pub fn keep(&mut self) {
        self.current.1 = true;
    }

    /// A threshold recorded now.
    pub fn threshold(&self, level: f64, has_slack: bool) -> Threshold {
        Threshold { level, snapshot: self.current.0 as u8, has_slack }
    }

    /// The `β` up to which a threshold holds at the current `α`, the restless rows aside.
    #[inline(always)]
    pub fn level(&self, threshold: Threshold, segment: usize) -> f64 {
        threshold.level - self.shifts_of(threshold, segment)[usize::from(threshold.has_slack)]
    }

    /// The same for all rows, so that it can be recorded anew.
    #[inline(always)]
    pub fn whole_level(&self, threshold: Threshold, segment: usize) -> f64 {
        threshold.level - self.shifts_of(threshold, segment)[2]
    }

    #[inline(always)]
    fn shifts_of(&self, threshold: Threshold, segment: usize) -> &[f64; 3] {
        &self.shifts[threshold.snapshot as usize * self.segments + segment]
    }
}

/// For each segment, `max Δα` and a `t` with `|max(Δα − t, 0)|₂ ≤ l1 / 2`, both without the restless
/// rows, and `max Δα` with them.
fn shifts(
    snapshot: &[f64],
    alpha: &[f64],
    restless: &[usize],
    segments: &Segments,
    l1: f64,
) -> Vec<[f64; 3]> {
    let mut changes = vec![0.0; alpha.len()];
    let mut shifts = vec![[0.0; 3]; segments.all.len()];
    vectorized!(|simd| {
        Rows::From(0).subtract(alpha, snapshot, &mut changes);
        for (segment, [.., whole]) in segments.all.iter().zip(&mut shifts) {
            *whole = largest(simd, &changes[segment.rows.clone()]);
        }
        restless.iter().for_each(|&row| changes[row] = -UNBOUNDED);
        for (segment, [plain, with_slack, whole]) in segments.all.iter().zip(&mut shifts) {
            let changes = &changes[segment.rows.clone()];
            *plain = if restless.is_empty() { *whole } else { largest(simd, changes) };
            *with_slack = *plain;
            for _ in 0..if segment.can_have_slack(l1) { 8 } else { 0 } {
                let room = headroom(
                    moments(simd, changes, -*with_slack).norm,
                    l1 / 2.0,
                    segment.root_size,
                );
                *with_slack -= room.max(0.0);
            }
        }
    });
    shifts
}
