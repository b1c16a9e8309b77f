//! Extremely randomised trees (Geurts, Ernst and Wehenkel 2006), for what no smooth model sees:
//! thresholds, interactions, and a few useful columns among many.

use ndarray::Array2;

use super::tree::{Grower, LEAF, Node, Tree};
use crate::adaptation::sample::samples::Labelled;
use crate::adaptation::store::Store;
use crate::geometry::points::{flat, point};
use crate::support::parallel::{self, Spares};
use crate::support::{Result, ensure};

const TREES: usize = 24;
/// About how many rows walk at once, counted in each tree.
const WALKERS: usize = 256;
/// The steps that they take before those that have arrived are set aside.
const STRIDE: usize = 4;

#[derive(Clone, Copy)]
struct Walker {
    place: u32,
    /// Where its leaf is noted.
    slot: u32,
    /// Where its row's values start.
    row: usize,
}

#[derive(Clone, Debug)]
pub struct Forest {
    roots: Vec<u32>,
    /// The nodes, of which a leaf leads to itself.
    steps: Vec<Node>,
    /// Where each leaf's votes start and end.
    spans: Vec<[u32; 2]>,
    /// The classes in the leaves, with their weights.
    votes: Vec<(u32, f32)>,
}

impl Forest {
    /// On the given columns. A row's vote counts by its class's factor, which is at most 1.
    pub fn grow(rows: &Labelled, columns: &[usize], factors: &[f64]) -> Self {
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
        let trees = parallel::map(TREES, TREES * 64 * order.len(), |seed| {
            spares
                .with(|buffers| Grower::new(&values, &labels, columns, seed, buffers).tree(factors))
        });
        let (mut roots, mut all) = (Vec::with_capacity(TREES), Tree::default());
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
        Self::new(roots, all.nodes, all.votes)
    }

    fn new(roots: Vec<u32>, nodes: Vec<Node>, votes: Vec<(u32, f32)>) -> Self {
        let step = |(&node, first): (&Node, u32)| match node.column {
            LEAF => Node { column: 0, threshold: f32::INFINITY, first },
            _ => node,
        };
        let span = |node: &Node| [node.votes().start, node.votes().end].map(|end| end as u32);
        let steps = nodes.iter().zip(0..).map(step).collect();
        Self { roots, steps, spans: nodes.iter().map(span).collect(), votes }
    }

    pub fn probabilities(&self, points: &Array2<f64>, classes: usize) -> Array2<f64> {
        let (count, width) = points.dim();
        let values: Vec<f32> = flat(points).iter().map(|&value| value as f32).collect();
        let (mut sums, mut walkers, mut leaves) =
            (vec![0.0; count * classes], Vec::new(), Vec::new());
        // Few trees at a time, so that their nodes stay in the cache.
        for roots in self.roots.chunks(WALKERS.div_ceil(count.max(1))) {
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

    /// Numbers of single precision are stored as their bits.
    pub fn save(&self, store: &mut Store, name: &str) {
        store.put_indices(&format!("{name}.roots"), self.roots.iter().copied());
        let nodes = self.steps.iter().zip(&self.spans).zip(0..).flat_map(
            |((node, span), place)| match node.first == place {
                true => [LEAF, ((span[1] - span[0]) as f32).to_bits(), span[0]],
                false => [node.column, node.threshold.to_bits(), node.first],
            },
        );
        store.put_indices(&format!("{name}.nodes"), nodes);
        let votes = self.votes.iter().flat_map(|&(class, weight)| [class, weight.to_bits()]);
        store.put_indices(&format!("{name}.votes"), votes);
    }

    pub fn load(store: &mut Store, name: &str, width: usize, classes: usize) -> Result<Self> {
        let node = |&[column, bits, first]: &[u32; 3]| Node {
            column,
            threshold: f32::from_bits(bits),
            first,
        };
        let nodes: Vec<Node> =
            store.indices(&format!("{name}.nodes"))?.as_chunks().0.iter().map(node).collect();
        let vote = |&[class, bits]: &[u32; 2]| (class, f32::from_bits(bits));
        let votes: Vec<_> =
            store.indices(&format!("{name}.votes"))?.as_chunks().0.iter().map(vote).collect();
        // Children come after their parent, so every walk ends.
        let is_sound = |(position, node): (usize, &Node)| match node.column {
            LEAF => node.votes().end <= votes.len(),
            column => {
                (column as usize) < width
                    && (position + 1..nodes.len() - 1).contains(&(node.first as usize))
            }
        };
        let is_vote = |&(class, weight): &(u32, f32)| {
            (class as usize) < classes && (0.0..=1.0).contains(&weight)
        };
        ensure!(
            nodes.iter().enumerate().all(is_sound) && votes.iter().all(is_vote),
            "{name} is not a forest"
        );
        let roots = store.positions(&format!("{name}.roots"), nodes.len())?;
        Ok(Self::new(roots.into_iter().map(|root| root as u32).collect(), nodes, votes))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::adaptation::learners::winners;

    fn chequered(seed: u64) -> Labelled {
        let mut random = fastrand::Rng::with_seed(seed);
        let points = Array2::from_shape_fn((800, 4), |_| random.f64() - 0.5);
        let labels =
            points.rows().into_iter().map(|row| u32::from(row[0] * row[3] > 0.0)).collect();
        Labelled { points, labels, masses: Vec::new() }
    }

    #[test]
    fn a_stored_forest_knows_an_interaction() {
        let mut store = Store::default();
        Forest::grow(&chequered(0), &[0, 1, 3], &[1.0, 1.0]).save(&mut store, "forest");
        let (forest, new) = (Forest::load(&mut store, "forest", 4, 2).unwrap(), chequered(1));
        let guesses = winners(&forest.probabilities(&new.points, 2));
        assert!(
            guesses.iter().zip(&new.labels).filter(|(guess, label)| guess != label).count() < 40
        );
    }

    #[test]
    fn a_node_that_leads_back_is_refused() {
        let mut store = Store::default();
        Forest::grow(&chequered(0), &[0, 3], &[1.0, 1.0]).save(&mut store, "forest");
        store.indices.get_mut("forest.nodes").unwrap()[2] = 0;
        assert!(Forest::load(&mut store, "forest", 4, 2).is_err());
    }
}
