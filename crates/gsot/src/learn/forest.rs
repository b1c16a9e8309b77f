//! Extremely randomised trees (Geurts, Ernst and Wehenkel 2006), for what no smooth model sees:
//! thresholds, interactions, and a few useful columns among many.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::classifier::{Classifier, Projected};
use super::tree::{Grower, LEAF, Node, Tree};
use crate::geometry::points::{flat, point};
use crate::support::constants::BATCH_ROWS;
use crate::support::parallel;
use crate::support::parallel::Spares;
use crate::table::samples::Labelled;

/// The steps that rows take down the trees before those that have arrived are set aside.
const STRIDE: usize = 4;

#[derive(Clone, Copy)]
struct Walker {
    place: u32,
    /// Where its leaf is noted.
    slot: u32,
    /// Where its row's values start.
    row: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Forest {
    pub roots: Vec<u32>,
    /// The nodes, of which a leaf leads to itself.
    pub steps: Vec<Node>,
    /// Where each leaf's votes start and end.
    pub spans: Vec<[u32; 2]>,
    /// The classes in the leaves, with their weights.
    pub votes: Vec<(u32, f32)>,
    pub classes: usize,
}

impl Forest {
    /// On the given columns. A row's vote counts by its class's factor, which is at most 1.
    pub fn grow(rows: &Labelled, columns: &[usize], factors: &[f64], trees: usize) -> Self {
        // In the order of their sizes, the same columns are drawn however the table arranges them.
        let (mut columns, mut sizes) = (columns.to_vec(), vec![0.0; rows.points.ncols()]);
        for row in flat(&rows.points).chunks(sizes.len()) {
            sizes.iter_mut().zip(row).for_each(|(size, value)| *size += value.abs());
        }
        columns.sort_by(|&x, &y| (sizes[x] as f32).total_cmp(&(sizes[y] as f32)));
        let columns = &columns[..];
        let mut order: Vec<usize> = (0..rows.labels.len()).collect();
        order.sort_by_key(|&row| rows.labels[row]);
        let labels: Vec<u32> = order.iter().map(|&row| rows.labels[row]).collect();
        let mut values = vec![0.0; columns.len() * order.len()];
        for (position, &row) in order.iter().enumerate() {
            let row = point(&rows.points, row);
            let outputs = values[position..].iter_mut().step_by(order.len());
            outputs.zip(columns).for_each(|(value, &k)| *value = row[k] as f32);
        }
        let spares = Spares::default();
        let trees = parallel::map(trees, trees * parallel::SEARCH_WORK * values.len(), |seed| {
            spares
                .with(|buffers| Grower::new(&values, &labels, columns, seed, buffers).tree(factors))
        });
        let (mut roots, mut all) = (Vec::with_capacity(trees.len()), Tree::default());
        all.nodes.reserve(trees.iter().map(|tree| tree.nodes.len()).sum());
        all.votes.reserve(trees.iter().map(|tree| tree.votes.len()).sum());
        for Tree { nodes, votes } in trees {
            let offsets = [all.nodes.len() as u32, all.votes.len() as u32];
            roots.push(offsets[0]);
            all.nodes.extend(nodes.into_iter().map(|node| {
                let offset = offsets[usize::from(node.column == LEAF)];
                Node { first: node.first + offset, ..node }
            }));
            all.votes.extend(votes);
        }
        Self::new(roots, all.nodes, all.votes, factors.len())
    }

    pub fn new(roots: Vec<u32>, nodes: Vec<Node>, votes: Vec<(u32, f32)>, classes: usize) -> Self {
        let step = |(&node, first): (&Node, u32)| match node.column {
            LEAF => Node { column: 0, threshold: f32::MAX, first },
            _ => node,
        };
        let span = |node: &Node| {
            if node.column == LEAF {
                [node.votes().start, node.votes().end].map(|end| end as u32)
            } else {
                [0; 2]
            }
        };
        let steps = nodes.iter().zip(0..).map(step).collect();
        Self { roots, steps, spans: nodes.iter().map(span).collect(), votes, classes }
    }

    /// Takes the walkers to their leaves. They go in step and without branches, so that none waits
    /// for its node.
    fn descend(&self, walkers: &mut Vec<Walker>, values: &[f32], leaves: &mut Vec<u32>) {
        leaves.resize(walkers.len(), 0);
        while !walkers.is_empty() {
            let (all, mut left) = (&mut walkers[..], 0);
            for _ in 0..STRIDE {
                for Walker { place, row, .. } in &mut *all {
                    let Node { column, threshold, first } = self.steps[*place as usize];
                    *place = first + u32::from(values[*row + column as usize] > threshold);
                }
            }
            for position in 0..all.len() {
                let walker = all[position];
                (leaves[walker.slot as usize], all[left]) = (walker.place, walker);
                left += usize::from(self.steps[walker.place as usize].first != walker.place);
            }
            walkers.truncate(left);
        }
    }
}

impl Classifier for Forest {
    fn probabilities(&self, Projected { points, .. }: &Projected) -> Array2<f64> {
        let ((count, width), classes) = (points.dim(), self.classes);
        let values: Vec<f32> = flat(points).iter().map(|&value| value as f32).collect();
        let (mut sums, mut walkers, mut leaves) =
            (vec![0.0; count * classes], Vec::new(), Vec::new());
        // Few trees at a time, so that their nodes stay in the cache.
        for roots in self.roots.chunks((BATCH_ROWS / 2).div_ceil(count.max(1))) {
            for (tree, &place) in roots.iter().enumerate() {
                let walker =
                    |row| Walker { place, slot: (tree * count + row) as u32, row: row * width };
                walkers.extend((0..count).map(walker));
            }
            self.descend(&mut walkers, &values, &mut leaves);
            for leaves in leaves.chunks(count.max(1)) {
                for (&leaf, sums) in leaves.iter().zip(sums.chunks_exact_mut(classes)) {
                    let [start, end] = self.spans[leaf as usize];
                    for &(class, weight) in &self.votes[start as usize..end as usize] {
                        sums[class as usize] += f64::from(weight);
                    }
                }
            }
        }
        for sums in sums.chunks_mut(classes) {
            let total = sums.iter().sum::<f64>().max(f64::MIN_POSITIVE);
            sums.iter_mut().for_each(|sum| *sum /= total);
        }
        Array2::from_shape_vec((count, classes), sums).expect("sized above")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::learn::classifier::winners;

    fn chequered(seed: u64) -> Labelled {
        let mut random = fastrand::Rng::with_seed(seed);
        let points = Array2::from_shape_fn((800, 4), |_| random.f64() - 0.5);
        let labels =
            points.rows().into_iter().map(|row| u32::from(row[0] * row[3] > 0.0)).collect();
        Labelled { points, labels, masses: Vec::new() }
    }

    #[test]
    fn a_forest_knows_an_interaction() {
        let (forest, new) =
            (Forest::grow(&chequered(0), &[0, 1, 3], &[1.0, 1.0], 24), chequered(1));
        let guesses = winners(&forest.probabilities(&Projected::new(new.points, &Array2::eye(4))));
        assert!(
            guesses.iter().zip(&new.labels).filter(|(guess, label)| guess != label).count() < 40
        );
    }
}
