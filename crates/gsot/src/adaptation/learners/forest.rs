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
const WALKERS: usize = 8;

#[derive(Clone, Debug, Default)]
pub struct Forest {
    roots: Vec<u32>,
    nodes: Vec<Node>,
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
        let mut forest = Self::default();
        for Tree { nodes, votes } in trees {
            let offsets = [forest.nodes.len() as u32, forest.votes.len() as u32];
            forest.roots.push(offsets[0]);
            forest.nodes.extend(nodes.into_iter().map(|node| {
                let offset = offsets[usize::from(node.column == LEAF)];
                Node { first: node.first + offset, ..node }
            }));
            forest.votes.extend(votes);
        }
        forest
    }

    pub fn probabilities(&self, points: &Array2<f64>, classes: usize) -> Array2<f64> {
        let mut sums = Array2::<f64>::zeros((points.nrows(), classes));
        let (width, all) = (points.ncols(), sums.as_slice_mut().expect("just made"));
        let values: Vec<f32> = flat(points).iter().map(|&value| value as f32).collect();
        // Tree by tree, so that its nodes stay in the cache. A few rows walk several trees at once.
        let (mut tree, mut row, mut left) = (0, 0, self.roots.len() * points.nrows());
        while left > 0 {
            let (count, mut walkers) = (left.min(WALKERS), [(self.roots[tree], row); WALKERS]);
            for walker in &mut walkers[..count] {
                *walker = (self.roots[tree], row);
                (tree, row) =
                    if row + 1 < points.nrows() { (tree, row + 1) } else { (tree + 1, 0) };
            }
            self.descend(&mut walkers, &values, width);
            for &(leaf, row) in &walkers[..count] {
                for &(class, weight) in &self.votes[self.nodes[leaf as usize].votes()] {
                    all[row * classes + class as usize] += f64::from(weight);
                }
            }
            left -= count;
        }
        for mut row in sums.rows_mut() {
            row /= row.sum().max(f64::MIN_POSITIVE);
        }
        sums
    }

    /// Takes each pair of a node and a row to its leaf. They walk in step and without branches, so
    /// that none waits for its node.
    fn descend(&self, walkers: &mut [(u32, usize); WALKERS], values: &[f32], width: usize) {
        loop {
            let mut has_moved = false;
            for (place, row) in &mut *walkers {
                let node = self.nodes[*place as usize];
                let value = values[*row * width + (node.column as usize).min(width - 1)];
                let is_above = value > node.threshold;
                let next = node.first.wrapping_add(u32::from(is_above));
                *place = std::hint::select_unpredictable(node.column == LEAF, *place, next);
                has_moved |= node.column != LEAF;
            }
            if !has_moved {
                return;
            }
        }
    }

    /// Numbers of single precision are stored as their bits.
    pub fn save(&self, store: &mut Store, name: &str) {
        store.put_indices(&format!("{name}.roots"), self.roots.iter().copied());
        let nodes =
            self.nodes.iter().flat_map(|node| [node.column, node.threshold.to_bits(), node.first]);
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
        Ok(Self { roots: roots.into_iter().map(|root| root as u32).collect(), nodes, votes })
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
