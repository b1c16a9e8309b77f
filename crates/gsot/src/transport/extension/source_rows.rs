//! New source rows: each needs only its own `α`, with every block's factor fixed.

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;

use super::fitted::{Ceiling, Constants, Extension, ROOT_TOLERANCE};
use crate::geometry::kernels::combination::add_combination;
use crate::geometry::panels::Panels;
use crate::geometry::points::{flat, point, require_finite, select};
use crate::geometry::tile::TILE;
use crate::solver::kernels::block::{largest, positions_above, weighted_sums};
use crate::solver::kernels::rows::Rows;
use crate::support::constants::{FEW_ROWS, TINY};
use crate::support::parallel::Spares;
use crate::support::selection::{order_statistic, pick, thinned};
use crate::support::{Monitor, Result, Side, parallel, proceed, vectorized};

impl Extension {
    /// Moves labelled rows of the source domain into the target domain.
    ///
    /// A row without destinations, as in a class that had no mass, is shifted and scaled as the
    /// whole domain is.
    pub fn transform(
        &self,
        points: ArrayView2<f64>,
        labels: &[u32],
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        let points = points.as_standard_layout();
        let source = |row: usize| points.row(row).to_slice().expect("standard layout");
        let fitted = &self.fitted[0];
        let mut moved = Array2::zeros(points.dim());
        let mut unseen: Vec<Vec<_>> = self.classes.iter().map(|_| Vec::new()).collect();
        let outputs = moved.as_slice_mut().expect("just made").chunks_mut(self.width());
        for ((row, label), out) in labels.iter().enumerate().zip(outputs) {
            match self.constants.labels.binary_search(label) {
                Err(_) => {
                    require_finite(Side::Source, row, source(row))?;
                    self.constants.map.match_moments(source(row), out);
                }
                Ok(class) => match fitted.find(self.classes.rows(class), source(row)) {
                    Some(known) => out.copy_from_slice(point(&fitted.images, known)),
                    None => unseen[class].push((row, out)),
                },
            }
        }
        let spares = Spares::default();
        let classes = unseen.par_iter_mut().enumerate().filter(|(_, rows)| !rows.is_empty());
        classes.try_for_each(|(class, rows)| {
            let columns = ClassColumns::new(self, class)?;
            let work = rows.len() * columns.beta.len();
            parallel::try_each(&mut rows.chunks_mut(TILE).collect::<Vec<_>>(), work, |_, batch| {
                proceed(monitor)?;
                let rows: Vec<usize> = batch.iter().map(|&(row, _)| row).collect();
                let placed = self.constants.placement.place(Side::Source, points.view(), &rows)?;
                let Constants { placement, factor, map, .. } = &self.constants;
                let caps = self.ceiling.map_or(
                    vec![f64::INFINITY; rows.len()],
                    |Ceiling { alpha, cost_scale }| {
                        placement
                            .offsets(Side::Source, &placed)
                            .iter()
                            .map(|offset| alpha - offset / cost_scale)
                            .collect()
                    },
                );
                spares.with(|Buffers { costs, row: buffer }| {
                    let tile = columns.panels.tile(
                        (0..rows.len()).map(|k| point(&placed, k)),
                        *factor,
                        |_| u64::MAX,
                        costs,
                    );
                    for ((k, costs), (row, out)) in tile.columns().zip(batch.iter_mut()) {
                        let matched = columns.weigh(costs, caps[k], buffer);
                        add_combination(&buffer.terms, flat(&columns.landmarks), out);
                        if self.ceiling.is_some() {
                            map.finish_part(source(*row), matched, out);
                        } else {
                            map.finish(source(*row), out);
                        }
                    }
                });
                Ok(())
            })
        })?;
        Ok(moved)
    }
}

#[derive(Default)]
struct Buffers {
    costs: Vec<f64>,
    row: PlanRow,
}

#[derive(Default)]
struct PlanRow {
    excess: Vec<f64>,
    positions: Vec<u32>,
    /// The excess and the factor at each of the positions.
    near: [Vec<f64>; 2],
    /// Where each landmark starts, and its weight.
    terms: Vec<(usize, f64)>,
}

/// The target rows that draw on one class.
struct ClassColumns {
    panels: Panels,
    beta: Vec<f64>,
    factors: Vec<f64>,
    landmarks: Array2<f64>,
    row_mass: f64,
    usual_alpha: f64,
}

impl ClassColumns {
    fn new(extension: &Extension, class: usize) -> Result<Self> {
        let position =
            |class: usize| extension.blocks.partition_point(|block| (block.class as usize) < class);
        let blocks = &extension.blocks[position(class)..position(class + 1)];
        let columns: Vec<usize> = blocks.iter().map(|block| block.column as usize).collect();
        let (placement, target) = (&extension.constants.placement, &extension.fitted[1]);
        let placed = placement.place(Side::Target, target.points.view(), &columns)?;
        let Constants { factor, .. } = &extension.constants;
        let examples = thinned(&extension.classes.rows(class).collect::<Vec<_>>(), FEW_ROWS);
        let examples =
            placement.place(Side::Source, extension.fitted[0].points.view(), &examples)?;
        Ok(Self {
            panels: Panels::pack(&placed, placement.distance()),
            beta: pick(&target.potentials, &columns),
            factors: blocks.iter().map(|block| block.factor).collect(),
            landmarks: select(&extension.landmarks, &columns),
            row_mass: extension.constants.row_masses[class],
            usual_alpha: TINY * TINY,
        }
        .calibrated(&examples, *factor))
    }

    /// Finds one row of the plan, scaled to sum to 1, and returns the share of the row's mass that
    /// an `α` of at most `cap` places.
    fn weigh(&self, costs: &[f64], cap: f64, row: &mut PlanRow) -> f64 {
        // Each step drops entries, so only rounding could make it go on.
        const MOST_STEPS: usize = 100;
        let PlanRow { excess, positions, near: [near, factors], terms } = row;
        excess.resize(costs.len(), 0.0);
        vectorized!(|simd| {
            Rows::From(0).subtract(&self.beta, costs, excess);
            let top = largest(simd, excess);
            let cap = cap + top;
            if cap <= 0.0 {
                terms.clear();
                return 0.0;
            }
            // The mass is convex and piecewise linear in α, so a step of Newton's method from any
            // point with mass lands at or above the root. Only the entries active there matter.

            let mut alpha = self.usual_alpha.min(cap);
            for is_above_root in [false, true] {
                positions.clear();
                positions_above(simd, excess, (top - alpha).next_down(), 0, positions);
                // With the best entry at zero, α is positive and keeps its precision however small.
                near.clear();
                near.extend(positions.iter().map(|&k| excess[k as usize] - top));
                factors.clear();
                factors.extend(positions.iter().map(|&k| self.factors[k as usize]));
                let (next, mass) = self.step(simd, near, factors, alpha);
                if is_above_root || mass >= self.row_mass || alpha == cap {
                    break;
                }
                alpha = next.min(cap);
            }
            for _ in 0..MOST_STEPS {
                let (next, mass) = self.step(simd, near, factors, alpha);
                if mass <= (1.0 + ROOT_TOLERANCE) * self.row_mass || next <= 0.0 {
                    break;
                }
                alpha = next;
            }
            let (inverse, width) =
                (1.0 / weighted_sums(simd, near, factors, alpha).1, self.landmarks.ncols());
            terms.resize(positions.len(), (0, 0.0));
            let mut count = 0;
            for (&k, (excess, factor)) in positions.iter().zip(near.iter().zip(&*factors)) {
                // Always writing, and advancing on a hit, avoids a branch that cannot be predicted.
                terms[count] = (k as usize * width, factor * (excess + alpha) * inverse);
                count += usize::from(excess + alpha > 0.0);
            }
            terms.truncate(count);
            (1.0 / (inverse * self.row_mass)).min(1.0)
        })
    }

    /// The next `α` by Newton's method, and the mass at this one.
    #[inline(always)]
    fn step(
        &self,
        simd: impl pulp::Simd,
        excess: &[f64],
        factors: &[f64],
        alpha: f64,
    ) -> (f64, f64) {
        let (slope, mass) = weighted_sums(simd, excess, factors, alpha);
        (alpha + (self.row_mass - mass) / slope, mass)
    }

    /// Sets where the search for `α` starts, from a few of the class's fitted rows.
    fn calibrated(mut self, placed: &Array2<f64>, factor: f64) -> Self {
        // A start above the root saves a second pass, so most rows should have a lower one.
        const START_LEVEL: f64 = 0.75;
        let (mut costs, mut row) = (Vec::new(), PlanRow::default());
        let tile = self.panels.tile(
            (0..placed.nrows()).map(|k| point(placed, k)),
            factor,
            |_| u64::MAX,
            &mut costs,
        );
        let alphas: Vec<f64> = tile
            .columns()
            .map(|(_, costs)| {
                self.weigh(costs, f64::INFINITY, &mut row);
                let width = self.landmarks.ncols();
                let excess = || row.terms.iter().map(|&(start, _)| row.excess[start / width]);
                excess().fold(f64::NEG_INFINITY, f64::max) - excess().fold(f64::INFINITY, f64::min)
            })
            .collect();
        self.usual_alpha = order_statistic(alphas, START_LEVEL).max(TINY * TINY);
        self
    }
}
