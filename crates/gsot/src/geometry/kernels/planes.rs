//! The regions of some rows at one `α`: their boxes, and a plane over `α` in each.

use std::ops::Range;

use pulp::Simd;

use super::regions::{FANOUT, LEAF, Line, NARROW, Query, Regions, Search, highest, vectors};
use super::sieve::{LARGEST, LEAST_ALLOWANCE, rounding, row_offset};
use crate::support::vectorized;

/// Any slope is safe, but a steep one costs digits. Points of unit variance need none beyond this.
const STEEPEST: f32 = 4.0;

impl Regions {
    /// Of some of the `points`, which follow one another, for a cost of `factor` times the squared
    /// distance. `None` if a number is too large for single precision.
    pub fn new(points: &[f64], alpha: &[f64], rows: Range<usize>, factor: f64) -> Option<Self> {
        let (width, root) = (points.len() / alpha.len(), factor.sqrt());
        let count = rows.len().div_ceil(LEAF);
        let mut leaves = vec![Line([f32::NEG_INFINITY; LEAF]); count * (1 + width)];
        let mut heights = vec![Line([0.0; LEAF]); count];
        for position in 0..count * LEAF {
            // The last row fills its leaf, but is offered once.
            let (leaf, lane) = (position / LEAF, position % LEAF);
            let (row, lines) =
                ((rows.start + position).min(rows.end - 1), &mut leaves[leaf * (1 + width)..]);
            let point = &points[row * width..][..width];
            let norm = factor * point.iter().map(|x| x * x).sum::<f64>();
            if alpha[row].max(norm) >= LARGEST * LARGEST {
                return None;
            }
            heights[leaf].0[lane] = alpha[row].max(-LARGEST * LARGEST) as f32;
            if position < rows.len() {
                lines[0].0[lane] = row_offset(alpha[row], norm, rounding(width));
            }
            for (line, x) in lines[1..].iter_mut().zip(point) {
                line.0[lane] = (root * x) as f32;
            }
        }
        let mut regions = Regions { rows, width, leaves, levels: Vec::new() };
        for span in std::iter::successors(Some(1), |span| Some(span * FANOUT)) {
            let size = 1 + 3 * width;
            let mut level = vec![Line([0.0; FANOUT]); count.div_ceil(span * FANOUT) * size];
            level.iter_mut().step_by(size).for_each(|line| line.0.fill(f32::NEG_INFINITY));
            let mut residuals = heights.clone();
            let children =
                regions.leaves.chunks(span * (1 + width)).zip(residuals.chunks_mut(span));
            vectorized!(|simd| for (child, (leaves, residuals)) in children.enumerate() {
                let node = &mut level[child / FANOUT * size..][..size];
                fit(simd, leaves, residuals, STEEPEST * root as f32, node, child % FANOUT);
            });
            regions.levels.push(level);
            if count <= span * FANOUT {
                break;
            }
        }
        Some(regions)
    }
}

/// Fills one lane of a node. The slopes are fitted one by one, each to what the others leave of `α`.
#[inline(always)]
fn fit<S: Simd>(
    simd: S,
    leaves: &[Line<LEAF>],
    residuals: &mut [Line<LEAF>],
    steepest: f32,
    node: &mut [Line<FANOUT>],
    lane: usize,
) {
    let (width, count) = (node.len() / 3, (residuals.len() * LEAF) as f32);
    // The size of all that is summed, which rounding is a share of.
    let mut size = 0.0;
    let mut constant = 0.0;
    for (feature, [slopes, lows, highs]) in node[1..].as_chunks_mut().0.iter_mut().enumerate() {
        let lines = || leaves.chunks(1 + width).map(move |leaf| &leaf[1 + feature].0);
        let (origin, level) = (leaves[1 + feature].0[0], residuals[0].0[0]);
        let [mut sums, mut squares, mut products, mut totals] = [Line([0.0; LEAF]); 4];
        let [mut negated, mut tops] = [Line([f32::NEG_INFINITY; LEAF]); 2];
        for (xs, residuals) in lines().zip(residuals.iter()) {
            for (k, &value) in xs.iter().enumerate() {
                let (x, residual) = (value - origin, residuals.0[k] - level);
                sums.0[k] += x;
                squares.0[k] += x * x;
                products.0[k] += x * residual;
                totals.0[k] += residual;
                negated.0[k] = if -value > negated.0[k] { -value } else { negated.0[k] };
                tops.0[k] = if value > tops.0[k] { value } else { tops.0[k] };
            }
        }
        let mean = total(simd, &sums) / count;
        let slope = (total(simd, &products) - mean * total(simd, &totals))
            / (2.0 * (total(simd, &squares) - count * mean * mean));
        let slope = if slope.is_finite() { slope.clamp(-steepest, steepest) } else { 0.0 };
        for (xs, residuals) in lines().zip(residuals.iter_mut()) {
            residuals.0.iter_mut().zip(xs).for_each(|(residual, x)| *residual -= 2.0 * slope * x);
        }
        let (low, high) = (-highest(simd, &negated), highest(simd, &tops));
        (slopes.0[lane], lows.0[lane], highs.0[lane]) = (slope, low - slope, high - slope);
        constant += f64::from(slope).powi(2);
        size += (f64::from(slope.abs()) + f64::from(high.max(-low))).powi(2);
    }
    let mut top = f32::NEG_INFINITY;
    for residuals in residuals.iter() {
        top = top.max(highest(simd, residuals));
    }
    let allowance = rounding(width) * (2.0 * f64::from(top.abs()) + 4.0 * size);
    node[0].0[lane] = (f64::from(top) + constant + allowance) as f32;
}

impl Search {
    /// Makes these the queries. One that is too long gets an infinite offset, as in a sieve.
    pub fn aim(&mut self, points: impl Iterator<Item = impl Iterator<Item = f64>>, factor: f64) {
        self.queries.clear();
        self.offsets.clear();
        for point in points {
            let (mut scaled, mut width) = ([0.0; NARROW], 0);
            point.for_each(|y| (scaled[width], width) = (factor.sqrt() * y, width + 1));
            let norm: f64 = scaled.iter().map(|y| y * y).sum();
            let (allowance, is_short) = (2.0 * rounding(width) * norm, norm < LARGEST * LARGEST);
            let single = |value: f64| if is_short { value as f32 } else { 0.0 };
            let (point, shift) = (scaled.map(single), single(norm + allowance));
            self.queries.push(Query { point, doubled: point.map(|y| 2.0 * y), shift });
            self.offsets.push(if is_short {
                LEAST_ALLOWANCE + allowance - norm
            } else {
                f64::INFINITY
            });
        }
    }
}

#[inline(always)]
fn total<S: Simd>(simd: S, line: &Line<LEAF>) -> f32 {
    let mut sum = simd.splat_f32s(0.0);
    for &vector in vectors(simd, line) {
        sum = simd.add_f32s(sum, vector);
    }
    simd.reduce_sum_f32s(sum)
}
