//! A tree of boxes over narrow points, which finds a query's largest `α − c` without seeing most rows.
//!
//! Within a box, `α` lies under a plane `a + 2 s·x`. So `α − |x − y|²` is at most
//! `a + |s|² + 2 s·y − |x − s − y|²`, and the last term is least at the box's nearest point to `s + y`.

use std::ops::Range;

use pulp::Simd;

use super::comparison::Comparison;
pub use super::shortlist::LEAF;
use super::shortlist::Shortlist;
use crate::geometry::tile::TILE;
use crate::support::selection::ones;
use crate::support::vectorized;

/// The children of a node.
pub const FANOUT: usize = 16;
/// With more features, nearly every box is near every query.
pub const NARROW: usize = 16;

#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Line<const N: usize>(pub [f32; N]);

/// A run of rows, in units in which the cost is the squared distance.
pub struct Regions {
    pub(super) rows: Range<usize>,
    pub(super) width: usize,
    /// For each leaf, a line of `α − |x|²` and then one for each feature.
    pub(super) leaves: Vec<Line<LEAF>>,
    /// From the leaves' parents up to the root. For each node's children, a line of `a + |s|²`, and then
    /// for each feature one of `s` and two of the box's ends less `s`.
    pub(super) levels: Vec<Vec<Line<FANOUT>>>,
}

/// A point in the same units.
pub(super) struct Query {
    pub point: [f32; NARROW],
    pub doubled: [f32; NARROW],
    /// What takes a node's bound to the terms of the query's list.
    pub shift: f32,
}

/// At most a tile of queries. Neighbours need the same nodes, so they go down the tree together.
#[derive(Default)]
pub struct Search {
    pub(super) queries: Vec<Query>,
    /// What each query adds to the bounds in its list.
    pub offsets: Vec<f64>,
    /// Whether the lists have no bars yet. They get tight ones soonest from the nearest boxes.
    pub is_blind: bool,
    tops: Vec<Line<FANOUT>>,
    /// Queries, each with a leaf that its bound has not ruled out.
    pending: Vec<(u32, u32)>,
}

impl Regions {
    /// About the largest `α − c` that the middle query will find.
    pub fn promise(&self, Search { queries, .. }: &Search) -> f32 {
        let root = self.node(self.levels.len() - 1, 0);
        promises(root, &queries[queries.len() / 2]).into_iter().fold(f32::NEG_INFINITY, f32::max)
    }

    /// Offers the lists of the queries in the mask `wanted` every row that may be above their bars, and
    /// gives each a bound on its largest `α − c`.
    pub fn sift(&self, search: &mut Search, wanted: u64, lists: &mut [Shortlist]) -> [f64; TILE] {
        let mut tops = [0.0; TILE];
        if wanted != 0 {
            search.tops.clear();
            search.tops.resize(lists.len(), Line([f32::NEG_INFINITY; FANOUT]));
            self.visit(search, wanted, lists, self.levels.len() - 1, 0);
            vectorized!(|simd| for lane in ones(wanted) {
                tops[lane] = f64::from(highest(simd, &search.tops[lane])) + search.offsets[lane];
            });
        }
        tops
    }

    fn node(&self, level: usize, node: usize) -> &[Line<FANOUT>] {
        let size = 1 + 3 * self.width;
        &self.levels[level][node * size..][..size]
    }

    fn visit(
        &self,
        search: &mut Search,
        wanted: u64,
        lists: &mut [Shortlist],
        level: usize,
        node: usize,
    ) {
        let (Search { queries, tops, pending, .. }, lines) = (&mut *search, self.node(level, node));
        let mut nears = [0; TILE];
        vectorized!(|simd| for lane in ones(wanted) {
            let (bounds, bar) = (children(simd, lines, &queries[lane]), lists[lane].bar);
            nears[lane] = above(simd, &bounds, bar);
            for k in 0..FANOUT {
                let (top, bound) = (&mut tops[lane].0[k], bounds.0[k]);
                let far = if bound > bar { f32::NEG_INFINITY } else { bound };
                *top = if far > *top { far } else { *top };
            }
        });
        if level == 0 {
            pending.clear();
            vectorized!(|_simd| for lane in ones(wanted) {
                pending
                    .extend(ones(nears[lane]).map(|k| (lane as u32, (node * FANOUT + k) as u32)));
            });
            return self.offer_pending(search, lists);
        }
        let (mut masks, mut order) = ([0; FANOUT], std::array::from_fn::<_, FANOUT, _>(|k| k));
        ones(wanted).for_each(|lane| ones(nears[lane]).for_each(|k| masks[k] |= 1 << lane));
        if search.is_blind {
            let middle = ones(wanted).nth(wanted.count_ones() as usize / 2).unwrap_or(0);
            let promises = promises(lines, &search.queries[middle]);
            order.sort_unstable_by(|&x, &y| promises[y].total_cmp(&promises[x]));
        }
        for k in order.into_iter().filter(|&k| masks[k] != 0) {
            self.visit(search, masks[k], lists, level - 1, node * FANOUT + k);
        }
    }

    /// Multiplies all the leaves before it offers any row, so that no branch holds up the products.
    /// The few that have a row above the bar are then multiplied again.
    fn offer_pending(&self, search: &mut Search, lists: &mut [Shortlist]) {
        let Search { queries, tops, pending, .. } = search;
        // Each sum waits for its last term, so two leaves take turns.
        let (len, mut count) = (pending.len(), 0);
        pending.extend(pending.last().copied().filter(|_| len % 2 == 1));
        vectorized!(|simd| {
            let pending = &mut pending[..];
            for first in (0..len).step_by(2) {
                let pair = [pending[first], pending[first + 1]];
                for (k, line) in self.rows_bounds(simd, queries, pair).iter().enumerate() {
                    let (lane, best) = (pair[k].0 as usize, folded(simd, line));
                    let top = &mut vectors_mut(simd, &mut tops[lane])[0];
                    *top = simd.max_f32s(*top, best);
                    let is_hit = simd.above(best, simd.splat_f32s(lists[lane].bar)) != 0;
                    pending[count] = pair[k];
                    count += usize::from(is_hit & (first + k < len));
                }
            }
            for &(lane, leaf) in &pending[..count] {
                let ([line], list) =
                    (self.rows_bounds(simd, queries, [(lane, leaf)]), &mut lists[lane as usize]);
                let first = self.rows.start as u32 + leaf * LEAF as u32;
                list.offer_some(&line.0, ones(above(simd, &line, list.bar)), first);
            }
        });
    }

    /// For each query and leaf, bounds on `α − c` in the leaf's rows, less the query's offset.
    #[inline(always)]
    fn rows_bounds<S: Simd, const N: usize>(
        &self,
        simd: S,
        queries: &[Query],
        pairs: [(u32, u32); N],
    ) -> [Line<LEAF>; N] {
        let width = self.width;
        let (mut sums, mut terms) = ([Line([0.0; LEAF]); N], [(&self.leaves[..0], &[][..]); N]);
        for (k, (lane, leaf)) in pairs.into_iter().enumerate() {
            let lines = &self.leaves[leaf as usize * (1 + width)..];
            (sums[k], terms[k]) =
                (lines[0], (&lines[1..][..width], &queries[lane as usize].doubled[..width]));
        }
        for feature in 0..width {
            for (sums, (xs, ys)) in sums.iter_mut().zip(terms) {
                for (sum, &x) in vectors_mut(simd, sums).iter_mut().zip(vectors(simd, &xs[feature]))
                {
                    *sum = simd.mul_add_e_f32s(x, simd.splat_f32s(ys[feature]), *sum);
                }
            }
        }
        sums
    }
}

/// For each child of a node, about the query's `α − c` at the centre of its box.
fn promises(node: &[Line<FANOUT>], query: &Query) -> [f32; FANOUT] {
    let mut values = node[0].0;
    for ([slopes, lows, highs], &y) in node[1..].as_chunks().0.iter().zip(&query.point) {
        for (k, value) in values.iter_mut().enumerate() {
            *value += 2.0 * slopes.0[k] * y - (0.5 * (lows.0[k] + highs.0[k]) - y).powi(2);
        }
    }
    values
}

/// Bounds on `α − c` in the children of a node, less the query's offset.
#[inline(always)]
fn children<S: Simd>(simd: S, node: &[Line<FANOUT>], query: &Query) -> Line<FANOUT> {
    let (mut planes, mut squares) = (node[0], Line([0.0; FANOUT]));
    let (sums, distances) = (vectors_mut(simd, &mut planes), vectors_mut(simd, &mut squares));
    let terms = node[1..].as_chunks().0.iter().zip(&query.point).zip(&query.doubled);
    for (([slopes, lows, highs], &y), &doubled) in terms {
        let (y, doubled) = (simd.splat_f32s(y), simd.splat_f32s(doubled));
        let [slopes, lows, highs] = [slopes, lows, highs].map(|line| vectors(simd, line));
        for k in 0..sums.len() {
            let gap = simd.sub_f32s(simd.min_f32s(simd.max_f32s(y, lows[k]), highs[k]), y);
            distances[k] = simd.mul_add_e_f32s(gap, gap, distances[k]);
            sums[k] = simd.mul_add_e_f32s(slopes[k], doubled, sums[k]);
        }
    }
    for (sum, &distance) in sums.iter_mut().zip(&*distances) {
        *sum = simd.add_f32s(simd.sub_f32s(*sum, distance), simd.splat_f32s(query.shift));
    }
    planes
}

#[inline(always)]
pub(super) fn vectors<S: Simd, const N: usize>(_: S, line: &Line<N>) -> &[S::f32s] {
    S::as_simd_f32s(&line.0).0
}

#[inline(always)]
fn vectors_mut<S: Simd, const N: usize>(_: S, line: &mut Line<N>) -> &mut [S::f32s] {
    S::as_mut_simd_f32s(&mut line.0).0
}

/// A bit for each value above the bar.
#[inline(always)]
fn above<S: Comparison, const N: usize>(simd: S, line: &Line<N>, bar: f32) -> u64 {
    let mut bits = 0;
    for (k, &vector) in vectors(simd, line).iter().enumerate() {
        bits |= simd.above(vector, simd.splat_f32s(bar)) << (k * S::F32_LANES);
    }
    bits
}

/// The highest value in each lane of a vector.
#[inline(always)]
fn folded<S: Simd, const N: usize>(simd: S, line: &Line<N>) -> S::f32s {
    let mut best = vectors(simd, line)[0];
    for &vector in &vectors(simd, line)[1..] {
        best = simd.max_f32s(best, vector);
    }
    best
}

#[inline(always)]
pub(super) fn highest<S: Simd, const N: usize>(simd: S, line: &Line<N>) -> f32 {
    simd.reduce_max_f32s(folded(simd, line))
}
