//! Extremely randomised trees (Geurts, Ernst and Wehenkel 2006), for what no smooth model sees:
//! thresholds, interactions, and a few useful columns among many.

use std::ops::Range;

use ndarray::Array2;

use crate::adaptation::sample::samples::Labelled;
use crate::adaptation::store::Store;
use crate::geometry::points::{flat, point};
use crate::support::selection::mixed;
use crate::support::{Result, ensure, parallel};

const TREES: usize = 24;
/// A leaf of one row would repeat that row's noise.
const SMALLEST_LEAF: usize = 2;
const WALKERS: usize = 8;
const LEAF: u32 = u32::MAX;

#[derive(Clone, Debug, Default)]
pub struct Forest {
    roots: Vec<u32>,
    nodes: Vec<Node>,
    /// The classes in the leaves, with their weights.
    votes: Vec<(u32, f32)>,
}

/// A row above the threshold goes on to the node after `first`. In a leaf, the votes start at
/// `first`, and the threshold is their number.
#[derive(Clone, Copy, Debug)]
struct Node {
    column: u32,
    threshold: f32,
    first: u32,
}

impl Node {
    fn votes(self) -> Range<usize> {
        self.first as usize..(self.first as usize).saturating_add(self.threshold as usize)
    }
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
        let trees = parallel::map(TREES, TREES * 64 * order.len(), |seed| {
            Grower::new(&values, &labels, columns, seed).tree(factors)
        });
        let mut forest = Self::default();
        for Self { nodes, votes, .. } in trees {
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
        let values: Vec<f32> = flat(points).iter().map(|&value| value as f32).collect();
        let (width, all) = (points.ncols(), sums.as_slice_mut().expect("just made"));
        // Tree by tree, so that its nodes stay in the cache.
        for &root in &self.roots {
            for (values, sums) in
                values.chunks(WALKERS * width).zip(all.chunks_mut(WALKERS * classes))
            {
                for (leaf, sums) in
                    self.leaves(root, values, width).iter().zip(sums.chunks_mut(classes))
                {
                    let votes = &self.votes[self.nodes[*leaf as usize].votes()];
                    votes
                        .iter()
                        .for_each(|&(class, weight)| sums[class as usize] += f64::from(weight));
                }
            }
        }
        for mut row in sums.rows_mut() {
            row /= row.sum().max(f64::MIN_POSITIVE);
        }
        sums
    }

    /// Of up to [`WALKERS`] rows. They walk in step and without branches, so that none waits for its node.
    fn leaves(&self, root: u32, values: &[f32], width: usize) -> [u32; WALKERS] {
        let mut places = [root; WALKERS];
        loop {
            let mut has_moved = false;
            for (place, row) in places.iter_mut().zip(values.chunks_exact(width)) {
                let node = self.nodes[*place as usize];
                let is_above = row[(node.column as usize).min(width - 1)] > node.threshold;
                let next = node.first.wrapping_add(u32::from(is_above));
                *place = std::hint::select_unpredictable(node.column == LEAF, *place, next);
                has_moved |= node.column != LEAF;
            }
            if !has_moved {
                return places;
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

/// Grows one tree. A node's rows stay sorted by class, so each class is counted as one run.
struct Grower<'a> {
    /// Column after column.
    values: &'a [f32],
    labels: &'a [u32],
    columns: &'a [usize],
    /// Positions in `columns`, shuffled as they are drawn.
    candidates: Vec<usize>,
    rows: Vec<u32>,
    /// Where each class's run ends among the node's rows.
    runs: Vec<usize>,
    gathered: Vec<f32>,
    state: u64,
}

impl<'a> Grower<'a> {
    fn new(values: &'a [f32], labels: &'a [u32], columns: &'a [usize], seed: usize) -> Self {
        Self {
            candidates: (0..columns.len()).collect(),
            rows: (0..labels.len() as u32).collect(),
            runs: Vec::new(),
            gathered: Vec::new(),
            state: mixed(seed as u64),
            values,
            labels,
            columns,
        }
    }

    fn tree(mut self, factors: &[f64]) -> Forest {
        let unset = Node { column: LEAF, threshold: 0.0, first: 0 };
        let mut tree = Forest { nodes: vec![unset], ..Forest::default() };
        let (mut pending, mut above) = (vec![(0, 0..self.rows.len())], Vec::new());
        while let Some((node, span)) = pending.pop() {
            let (rows, labels) = (&self.rows[span.clone()], self.labels);
            let label = |position: usize| labels[rows[position] as usize];
            self.runs.clear();
            self.runs.extend(
                (1..=rows.len()).filter(|&end| end == rows.len() || label(end) != label(end - 1)),
            );
            let Some((column, threshold)) = self.best_split(span.clone()) else {
                let first = tree.votes.len() as u32;
                for run in self.rows[span.clone()]
                    .chunk_by(|&x, &y| labels[x as usize] == labels[y as usize])
                {
                    let class = labels[run[0] as usize];
                    tree.votes.push((
                        class,
                        (factors[class as usize] * run.len() as f64 / span.len() as f64) as f32,
                    ));
                }
                tree.nodes[node] = Node { first, threshold: self.runs.len() as f32, ..unset };
                continue;
            };
            let (values, mut middle) = (self.column(column), span.start);
            above.clear();
            for position in span.clone() {
                let row = self.rows[position];
                if values[row as usize] > threshold {
                    above.push(row);
                } else {
                    self.rows[middle] = row;
                    middle += 1;
                }
            }
            self.rows[middle..span.end].copy_from_slice(&above);
            let first = tree.nodes.len();
            tree.nodes[node] =
                Node { column: self.columns[column] as u32, threshold, first: first as u32 };
            tree.nodes.extend([unset; 2]);
            pending.extend([(first, span.start..middle), (first + 1, middle..span.end)]);
        }
        tree
    }

    fn column(&self, position: usize) -> &'a [f32] {
        &self.values[position * self.labels.len()..][..self.labels.len()]
    }

    /// Of one random threshold in each of a few random columns, that with the least Gini impurity.
    fn best_split(&mut self, span: Range<usize>) -> Option<(usize, f32)> {
        if self.runs.len() < 2 || span.len() < 2 * SMALLEST_LEAF {
            return None;
        }
        let (mut best, mut purest, wanted) = (None, 0.0, self.columns.len().isqrt());
        let mut tried = 0;
        // In a sparse table most columns are constant in a node, and those do not count.
        for draw in 0..self.columns.len().min(4 * wanted) {
            self.state = mixed(self.state);
            let other =
                draw + (((self.state >> 32) * (self.columns.len() - draw) as u64) >> 32) as usize;
            self.candidates.swap(draw, other);
            let values = self.column(self.candidates[draw]);
            self.gathered.clear();
            self.gathered.extend(self.rows[span.clone()].iter().map(|&row| values[row as usize]));
            let widen = |(low, high): (f32, f32), &value: &f32| {
                (if value < low { value } else { low }, if value > high { value } else { high })
            };
            let (low, high) = self.gathered.iter().fold((f32::MAX, f32::MIN), widen);
            if low >= high {
                continue;
            }
            let threshold = low + (high - low) * (self.state as u32 as f32 / u32::MAX as f32);
            let purity = self.purity(threshold);
            if purity > purest {
                (best, purest) = (Some((self.candidates[draw], threshold)), purity);
            }
            tried += 1;
            if tried >= wanted && best.is_some() {
                break;
            }
        }
        best
    }

    /// The rows less the Gini impurity of both sides; 0 if a side is too small.
    fn purity(&self, threshold: f32) -> f32 {
        let (mut start, mut sizes, mut squares) = (0, [0; 2], [0; 2]);
        for &end in &self.runs {
            let above =
                self.gathered[start..end].iter().filter(|&&value| value > threshold).count();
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
