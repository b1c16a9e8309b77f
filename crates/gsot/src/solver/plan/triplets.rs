//! The plan's long form.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::sparse::Plan;
use super::tiles::stored_entries;
use crate::support::Side;
use crate::support::parallel;

/// The positive weights of a plan, sorted by `i` and then `j`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Triplets {
    /// Source rows.
    pub i: Vec<u32>,
    /// Target rows.
    pub j: Vec<u32>,
    /// The mass moved from row `i` to row `j`.
    pub weight: Vec<f64>,
}

impl Plan {
    /// Builds the long form, which takes 16 bytes for each of [`Plan::nonzeros`].
    pub fn triplets(&self) -> Triplets {
        let (slabs, work) = (&self.slabs, stored_entries(&self.tiles));
        let counts = parallel::map(slabs.len(), work, |k| {
            let mut counts = vec![0; slabs[k].rows.len()];
            for (row, _) in self.pieces(&slabs[k]).flat_map(|piece| piece.entries()) {
                counts[row - slabs[k].rows.start] += 1;
            }
            counts
        })
        .concat();
        let total = counts.iter().sum();
        let mut long = Triplets { i: vec![0; total], j: vec![0; total], weight: vec![0.0; total] };

        // The output is cut up in the caller's order of rows, and filled in the solver's.
        let (mut i, mut j, mut weight) = (&mut long.i[..], &mut long.j[..], &mut long.weight[..]);
        let mut outputs: Vec<(&mut [u32], &mut [u32], &mut [f64])> =
            counts.iter().map(|_| Default::default()).collect();
        for row in self.layout.positions(Side::Source).into_iter().flatten() {
            outputs[row] = (
                take(&mut i, counts[row]),
                take(&mut j, counts[row]),
                take(&mut weight, counts[row]),
            );
        }
        let mut rest = &mut outputs[..];
        let tasks: Vec<_> =
            slabs.iter().map(|slab| (slab, take(&mut rest, slab.rows.len()))).collect();
        let grain = parallel::grain(slabs.len(), work);
        tasks.into_par_iter().with_min_len(grain).for_each(|(slab, outputs)| {
            let mut filled = vec![0; outputs.len()];
            for piece in self.pieces(slab) {
                for (row, weight) in piece.entries() {
                    let k = row - slab.rows.start;
                    outputs[k].1[filled[k]] = self.layout.columns[piece.column] as u32;
                    outputs[k].2[filled[k]] = weight;
                    filled[k] += 1;
                }
            }
            for (row, output) in slab.rows.clone().zip(outputs) {
                output.0.fill(self.layout.rows[row] as u32);
            }
        });
        long
    }
}

/// Splits off the first `count` items.
fn take<'a, T>(rest: &mut &'a mut [T], count: usize) -> &'a mut [T] {
    rest.split_off_mut(..count).expect("the counts add up to the length")
}
