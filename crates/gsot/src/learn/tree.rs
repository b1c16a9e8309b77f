//! Growing one extremely randomised tree.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::support::hashing::mixed;
use crate::support::vectorized;

/// A leaf of one row would repeat that row's noise.
const SMALLEST_LEAF: usize = 2;
/// A node's values are read this many at a time, so most nodes take the same number of turns.
const STRETCH: usize = 8;
/// The sides that one word holds.
const WORD: usize = u64::BITS as usize;
pub const LEAF: u32 = u32::MAX;

/// A row above the threshold goes on to the node after `first`. In a leaf, the votes start at
/// `first`, and the threshold is their number.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(from = "(u32, f32, u32)", into = "(u32, f32, u32)")]
pub struct Node {
    pub column: u32,
    pub threshold: f32,
    pub first: u32,
}

impl From<(u32, f32, u32)> for Node {
    fn from((column, threshold, first): (u32, f32, u32)) -> Self {
        Self { column, threshold, first }
    }
}

impl From<Node> for (u32, f32, u32) {
    fn from(node: Node) -> Self {
        (node.column, node.threshold, node.first)
    }
}

impl Node {
    pub fn votes(self) -> Range<usize> {
        self.first as usize..(self.first as usize).saturating_add(self.threshold as u32 as usize)
    }
}

#[derive(Clone, Default)]
pub struct Tree {
    pub nodes: Vec<Node>,
    /// The classes in the leaves, with their weights.
    pub votes: Vec<(u32, f32)>,
}

#[derive(Default)]
pub struct Buffers {
    tree: Tree,
    /// Positions in `columns`, shuffled as they are drawn.
    candidates: Vec<usize>,
    /// A node's rows stay sorted by class, so each class is counted as one run.
    rows: Vec<u32>,
    /// Where each class's run ends among the node's rows.
    runs: Vec<u32>,
    /// The node's rows, of which the first fills up the last stretch.
    stretches: Vec<[u32; STRETCH]>,
    gathered: Vec<[f32; STRETCH]>,
    /// A bit for each of the node's rows that is above the threshold: of the last split, and the best.
    sides: [Vec<u64>; 2],
    above: Vec<u32>,
    pending: Vec<(usize, Range<usize>)>,
}

pub struct Grower<'a> {
    /// Column after column.
    values: &'a [f32],
    /// Ascending.
    labels: &'a [u32],
    columns: &'a [usize],
    /// The columns to try at each node.
    wanted: usize,
    state: u64,
    buffers: &'a mut Buffers,
}

impl<'a> Grower<'a> {
    pub fn new(
        values: &'a [f32],
        labels: &'a [u32],
        columns: &'a [usize],
        seed: usize,
        buffers: &'a mut Buffers,
    ) -> Self {
        buffers.candidates.clear();
        buffers.candidates.extend(0..columns.len());
        buffers.rows.clear();
        buffers.rows.extend(0..labels.len() as u32);
        buffers.runs.resize(labels.len() + 1, 0);
        buffers.above.resize(labels.len(), 0);
        buffers.gathered.resize(labels.len().div_ceil(STRETCH), [0.0; STRETCH]);
        buffers.sides.iter_mut().for_each(|bits| bits.resize(labels.len() / WORD + 1, 0));
        Self {
            values,
            labels,
            columns,
            wanted: columns.len().isqrt(),
            state: mixed(seed as u64),
            buffers,
        }
    }

    /// A row's vote counts by its class's factor.
    pub fn tree(mut self, factors: &[f64]) -> Tree {
        let unset = Node { column: LEAF, threshold: 0.0, first: 0 };
        self.buffers.tree.nodes.clear();
        self.buffers.tree.votes.clear();
        self.buffers.tree.nodes.push(unset);
        self.buffers.pending.push((0, 0..self.labels.len()));
        vectorized!(|_simd| while let Some((node, span)) = self.buffers.pending.pop() {
            let classes = self.find_runs(span.clone());
            let split = self.best_split(span.clone(), classes);
            let Buffers { tree, rows, runs, pending, above, sides: [_, sides], .. } = self.buffers;
            let Some((column, threshold)) = split else {
                let (first, mut start) = (tree.votes.len() as u32, 0);
                for &end in &runs[..classes] {
                    let class = self.labels[rows[span.start + start as usize] as usize];
                    let weight = factors[class as usize] * f64::from(end - start);
                    tree.votes.push((class, (weight / span.len() as f64) as f32));
                    start = end;
                }
                tree.nodes[node] = Node { first, threshold: classes as f32, ..unset };
                continue;
            };
            let (rows, mut counts) = (&mut rows[span.clone()], [0, 0]);
            for position in 0..rows.len() {
                // Always writing, and advancing on a hit, avoids a branch that cannot be predicted.
                let (row, side) = (rows[position], sides[position / WORD] >> (position % WORD) & 1);
                (rows[counts[0]], above[counts[1]]) = (row, row);
                counts = [counts[0] + 1 - side as usize, counts[1] + side as usize];
            }
            rows[counts[0]..].copy_from_slice(&above[..counts[1]]);
            let (first, middle) = (tree.nodes.len(), span.start + counts[0]);
            tree.nodes[node] =
                Node { column: self.columns[column] as u32, threshold, first: first as u32 };
            tree.nodes.extend([unset; 2]);
            pending.extend([(first, span.start..middle), (first + 1, middle..span.end)]);
        });
        self.buffers.tree.clone()
    }

    /// Returns their number.
    #[inline(always)]
    fn find_runs(&mut self, span: Range<usize>) -> usize {
        let (rows, runs) = (&self.buffers.rows[span], &mut self.buffers.runs);
        let label = |row: u32| self.labels[row as usize];
        let Some((&first, &last)) = rows.first().zip(rows.last()) else { return 0 };
        let mut count = 0;
        if label(first) != label(last) {
            for (end, pair) in (1..).zip(rows.windows(2)) {
                runs[count] = end;
                count += usize::from(label(pair[0]) != label(pair[1]));
            }
        }
        runs[count] = rows.len() as u32;
        count + 1
    }

    /// Of one random threshold in each of a few random columns, that with the least Gini impurity.
    #[inline(always)]
    fn best_split(&mut self, span: Range<usize>, classes: usize) -> Option<(usize, f32)> {
        if classes < 2 || span.len() < 2 * SMALLEST_LEAF {
            return None;
        }
        let (mut best, mut purest, mut tried) = (None, 0.0, 0);
        let rows = &self.buffers.rows[span.clone()];
        self.buffers.stretches.clear();
        self.buffers.stretches.resize(rows.len().div_ceil(STRETCH), [rows[0]; STRETCH]);
        self.buffers.stretches.as_flattened_mut()[..rows.len()].copy_from_slice(rows);
        // In a sparse table most columns are constant in a node, and those do not count.
        const DRAWS_A_COLUMN: usize = 4;
        for draw in 0..self.columns.len().min(DRAWS_A_COLUMN * self.wanted) {
            self.state = mixed(self.state);
            let other = draw
                + (((self.state >> u32::BITS) * (self.columns.len() - draw) as u64) >> u32::BITS)
                    as usize;
            self.buffers.candidates.swap(draw, other);
            let (low, high) = self.gather(self.buffers.candidates[draw]);
            if low >= high {
                continue;
            }
            let threshold = low + (high - low) * (self.state as u32 as f32 / u32::MAX as f32);
            let purity = self.purity(span.len(), classes, threshold);
            if purity > purest {
                (best, purest) = (Some((self.buffers.candidates[draw], threshold)), purity);
                self.buffers.sides.swap(0, 1);
            }
            tried += 1;
            if tried >= self.wanted && best.is_some() {
                break;
            }
        }
        best
    }

    /// Gives the least value and the largest.
    #[inline(always)]
    fn gather(&mut self, column: usize) -> (f32, f32) {
        let values = &self.values[column * self.labels.len()..][..self.labels.len()];
        let (mut lows, mut highs) = ([f32::MAX; STRETCH], [f32::MIN; STRETCH]);
        let least = |x: f32, y: f32| if y < x { y } else { x };
        let largest = |x: f32, y: f32| if y > x { y } else { x };
        for (stretch, rows) in self.buffers.gathered.iter_mut().zip(&self.buffers.stretches) {
            *stretch = rows.map(|row| values[row as usize]);
            for k in 0..STRETCH {
                (lows[k], highs[k]) = (least(lows[k], stretch[k]), largest(highs[k], stretch[k]));
            }
        }
        (lows.into_iter().fold(f32::MAX, least), highs.into_iter().fold(f32::MIN, largest))
    }

    /// The rows less the Gini impurity of both sides; 0 if a side is too small.
    #[inline(always)]
    fn purity(&mut self, rows: usize, classes: usize, threshold: f32) -> f32 {
        let Buffers { gathered, runs, sides: [sides, _], .. } = self.buffers;
        let words = gathered[..rows.div_ceil(STRETCH)].chunks(WORD / STRETCH);
        for (word, stretches) in sides.iter_mut().zip(words) {
            *word = 0;
            for (index, stretch) in stretches.iter().enumerate() {
                let mut bits = 0u32;
                (0..STRETCH).for_each(|k| bits |= u32::from(stretch[k] > threshold) << k);
                *word |= u64::from(bits) << (STRETCH * index);
            }
        }
        let (mut start, mut sizes, mut squares) = (0, [0; 2], [0; 2]);
        let (mut word, mut in_words) = (0, 0);
        for end in runs[..classes].iter().map(|&end| end as usize) {
            while word < end / WORD {
                (word, in_words) = (word + 1, in_words + sides[word].count_ones() as usize);
            }
            let so_far = in_words + (sides[word] & ((1 << (end % WORD)) - 1)).count_ones() as usize;
            let above = so_far - sizes[1];
            for (side, count) in [end - start - above, above].into_iter().enumerate() {
                sizes[side] += count;
                squares[side] += count * count;
            }
            start = end;
        }
        if sizes[0].min(sizes[1]) < SMALLEST_LEAF {
            return 0.0;
        }
        squares[0] as f32 / sizes[0] as f32 + squares[1] as f32 / sizes[1] as f32
    }
}
