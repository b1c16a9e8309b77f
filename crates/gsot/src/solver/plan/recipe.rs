//! A plan as what little it holds beyond its potentials.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde::{Deserialize, Serialize};

use super::sparse::Plan;
use super::tiles::{TileBuilder, TiledPlan, patched, row_and_column_sums};
use crate::geometry::cost::Cost;
use crate::geometry::tile::TILE;
use crate::solver::column::{Candidate, load};
use crate::solver::kernels::block::{moments, positive};
use crate::solver::kernels::rows::Rows;
use crate::solver::layout::Layout;
use crate::support::{Error, Monitor, Result, vectorized};

/// With the cost and the potentials, this gives the plan again, up to rounding.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Recipe {
    /// Each column's sum, without its patches.
    pub column_sums: Vec<f64>,
    /// The row, column and weight of each entry that completed the plan, sorted by column.
    pub patches: Vec<(usize, usize, f64)>,
}

impl Recipe {
    pub fn new(column_sums: &[f64], patches: Vec<(usize, usize, f64)>) -> Self {
        let mut column_sums = column_sums.to_vec();
        patches
            .iter()
            .for_each(|&(_, j, weight)| column_sums[j] = positive(column_sums[j] - weight));
        Self { column_sums, patches }
    }

    /// Takes one pass over the cost, which is scaled and in the layout's order.
    pub fn plan(
        &self,
        cost: &Cost,
        layout: Layout,
        [alpha, beta]: [&[f64]; 2],
        l1: f64,
        monitor: &dyn Monitor,
    ) -> Result<Plan> {
        let classes = &layout.classes;
        let (limit, held) = (monitor.memory_limit(), AtomicU64::new(0));
        let builders = cost.map_tiles(monitor, |tile| {
            let (mut builder, mut weights) = (TileBuilder::default(), vec![0.0; alpha.len()]);
            for (j, costs) in tile.columns().take_while(|_| held.load(Relaxed) <= limit) {
                let is_open =
                    |class: &usize| layout.pinned[j].is_none_or(|pin| pin as usize == *class);
                let open = (0..classes.count()).filter(is_open);
                let mut blocks: Vec<_> = open.map(|l| Candidate::new(l, classes.rows(l))).collect();
                vectorized!(|simd| {
                    Rows::From(0).subtract(alpha, costs, &mut weights);
                    for block in &mut blocks {
                        block.moments = moments(simd, &weights[block.span.clone()], beta[j]);
                    }
                });
                blocks.retain(|block| block.moments.norm > l1);
                let normaliser = self.column_sums[j] / load(&blocks, l1);
                for block in &blocks {
                    let (factor, span) = (normaliser * block.shrinkage(l1), block.span.clone());
                    let of_block = &mut weights[span.clone()];
                    of_block
                        .iter_mut()
                        .for_each(|weight| *weight = factor * positive(*weight + beta[j]));
                    builder.push(block.id as u32, Rows::From(span.start), of_block, &costs[span]);
                }
                builder.weights.end_column();
            }
            // An entry has a weight and a row, in vectors that may be half empty.
            held.fetch_add(24 * builder.weights.values.len() as u64, Relaxed);
            builder
        })?;
        if held.load(Relaxed) > limit {
            let (what, remedy) = (
                "the saved plan, at the least,",
                "open it with more memory, fit it again with a lower smoothness",
            );
            return Err(Error::Memory { what, needed: held.into_inner(), limit, remedy });
        }
        let mut tiles = TiledPlan::new(builders).tiles;
        for patches in self.patches.chunk_by(|x, y| x.1 / TILE == y.1 / TILE) {
            let tile = &mut tiles[patches[0].1 / TILE];
            *tile = patched(tile, classes, patches);
        }
        let sums = row_and_column_sums(&tiles, alpha.len());
        Ok(Plan::new(tiles, sums, layout))
    }
}
