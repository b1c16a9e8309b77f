//! The smooth dual and its gradient, with the screening of Ida et al. 2023.

use std::sync::atomic::{AtomicU64, Ordering};

use pulp::Simd;

use crate::geometry::kernels::product::dot;
use crate::geometry::tile::TILE;
use crate::solver::bounds::{self, Movement};
use crate::solver::budget::{Budget, TOO_DENSE};
use crate::solver::kernels::block::{
    add_weights, largest, positions_above, positive, squared_part,
};
use crate::solver::kernels::rows::Rows;
use crate::solver::plan::tiles::{TileBuilder, TiledPlan};
use crate::solver::problem::Problem;
use crate::solver::settings::Screening;
use crate::support::{Monitor, Result, parallel, proceed, vectorized};

/// The dual at one point, `α` followed by `β`.
pub struct Evaluation {
    pub value: f64,
    pub conjugate: f64,
    /// Of the negated dual: the plan's marginals less the masses.
    pub gradient: Vec<f64>,
    pub blocks_computed: u64,
}

/// What the last snapshot found in one column.
#[derive(Clone, Default)]
struct ColumnSnapshot {
    /// Every block's norm, rounded up; or for a block far from active, a bound on it.
    norms: Vec<f32>,
    /// The classes whose norms are close to `l1` or above, and the largest of the others' norms.
    near: Vec<u32>,
    largest_far: f64,
    /// [`bounds::lower_base`] of the active blocks; no other block's can pass `l1`.
    lower_bases: Vec<(u32, f64)>,
    /// The paper's set N: classes computed without a check.
    unchecked: Vec<u32>,
}

pub struct ScreenedDual<'a> {
    problem: &'a Problem,
    screening: Screening,
    monitor: &'a dyn Monitor,
    root_sizes: Vec<f64>,
    snapshot_point: Vec<f64>,
    columns: Vec<ColumnSnapshot>,
}

/// What the upper bound needs to know of the current point.
struct Check<'a> {
    ups: Vec<f64>,
    root_sizes: &'a [f64],
    /// The largest of each.
    most: [f64; 2],
    /// Just under `l1`, so that rounding cannot skip an active block.
    threshold: f64,
}

impl Check<'_> {
    /// Algorithm 2: lists in order the classes whose blocks must be computed.
    #[inline(always)]
    fn select<S: Simd>(
        &self,
        simd: S,
        column: &ColumnSnapshot,
        beta_change: f64,
        bounds: &mut [f64],
        classes: &mut Vec<u32>,
    ) {
        let [up, root_size] = self.most;
        // Going through a long list is slower than checking every block with vectors.
        let are_few = 8 * column.near.len() <= bounds.len() + 8;
        if are_few
            && bounds::upper(column.largest_far, up, root_size, beta_change) <= self.threshold
        {
            // One bound has dismissed all the far blocks at once.
            let may_be_active = |class: &&u32| {
                let l = **class as usize;
                column.unchecked.binary_search(class).is_ok()
                    || bounds::upper(
                        f64::from(column.norms[l]),
                        self.ups[l],
                        self.root_sizes[l],
                        beta_change,
                    ) > self.threshold
            };
            return classes.extend(column.near.iter().filter(may_be_active));
        }
        let mut first = 0;
        for position in 0..=column.unchecked.len() {
            let unchecked = column.unchecked.get(position);
            let end = unchecked.map_or(bounds.len(), |&class| class as usize);
            let terms = column.norms[first..end]
                .iter()
                .zip(&self.ups[first..end])
                .zip(&self.root_sizes[first..end]);
            for (bound, ((&norm, &up), &root_size)) in bounds[first..end].iter_mut().zip(terms) {
                *bound = bounds::upper(f64::from(norm), up, root_size, beta_change);
            }
            positions_above(simd, &bounds[first..end], self.threshold, first, classes);
            classes.extend(unchecked);
            first = end + 1;
        }
    }
}

impl<'a> ScreenedDual<'a> {
    pub fn new(
        problem: &'a Problem,
        screening: Screening,
        start: &[f64],
        monitor: &'a dyn Monitor,
    ) -> Result<Self> {
        let mut dual = Self {
            problem,
            screening,
            monitor,
            root_sizes: problem.classes.iter().map(|rows| (rows.len() as f64).sqrt()).collect(),
            snapshot_point: start.to_vec(),
            columns: vec![ColumnSnapshot::default(); problem.b.len()],
        };
        dual.snapshot(start)?;
        Ok(dual)
    }

    fn movements(&self, point: &[f64]) -> Vec<Movement> {
        let between = |rows: std::ops::Range<usize>| {
            Movement::between(&self.snapshot_point[rows.clone()], &point[rows])
        };
        self.problem.classes.iter().map(between).collect()
    }

    fn check(&self, point: &[f64]) -> Option<Check<'_>> {
        let (l1, rows) = (self.problem.l1, self.problem.a.len() as f64);
        (self.screening != Screening::None).then(|| {
            let size =
                point.iter().chain(&self.snapshot_point).fold(0.0, |size, x| x.abs().max(size));
            let ups: Vec<f64> = self.movements(point).iter().map(|moved| moved.up).collect();
            Check {
                most: [&ups, &self.root_sizes]
                    .map(|values| values.iter().copied().fold(0.0, f64::max)),
                ups,
                root_sizes: &self.root_sizes,
                threshold: positive(l1 - 1e-13 * (l1 + size * rows.sqrt())),
            }
        })
    }

    /// Sets `classes` to those whose blocks in column `j` may be nonzero.
    #[inline(always)]
    fn select<S: Simd>(
        &self,
        simd: S,
        check: Option<&Check>,
        j: usize,
        beta: f64,
        bounds: &mut [f64],
        classes: &mut Vec<u32>,
    ) {
        classes.clear();
        match check {
            Some(check) if self.problem.pinned[j].is_none() => {
                let beta_change = beta - self.snapshot_point[self.problem.a.len() + j];
                check.select(simd, &self.columns[j], beta_change, bounds, classes);
            }
            _ => classes.extend(self.problem.open_classes(j).map(|class| class as u32)),
        }
    }

    pub fn evaluate(&self, point: &[f64]) -> Result<Evaluation> {
        let Problem { cost, classes, a, b, l1, l2, .. } = self.problem;
        let (alpha, beta) = point.split_at(a.len());
        let check = self.check(point);
        let mut tiles = vec![([0.0; TILE], 0.0, 0); cost.tiles()];
        // The cut into parts must not depend on the screening, or the sums' rounding would.
        let work = cost.entries().min(64 * a.len().max(2_048));
        let mut gradient =
            parallel::accumulate(&mut tiles, a.len(), work, |index, tile, row_sums| {
                if self.monitor.interrupted() {
                    return;
                }
                let (column_sums, squares, computed) = tile;
                let (mut bounds, mut selected) = (vec![0.0; classes.count()], Vec::new());
                for (j, costs) in cost.tile(index, &mut Vec::new()).columns() {
                    vectorized!(|simd| {
                        self.select(simd, check.as_ref(), j, beta[j], &mut bounds, &mut selected);
                        // Comparing squares first spares the root for nearly every zero block.
                        let surely_zero = l1 * l1 * (1.0 - 1e-15);
                        for &class in &selected {
                            let rows = classes.rows(class as usize);
                            let (alpha, costs) = (&alpha[rows.clone()], &costs[rows.clone()]);
                            let squared_norm =
                                squared_part::<_, false>(simd, alpha, costs, beta[j]);
                            if squared_norm > surely_zero {
                                let norm = squared_norm.sqrt();
                                let excess = positive(norm - l1);
                                *squares += excess * excess;
                                column_sums[j % TILE] += add_weights(
                                    simd,
                                    alpha,
                                    costs,
                                    beta[j],
                                    excess / (norm * l2),
                                    &mut row_sums[rows],
                                );
                            }
                        }
                    });
                    *computed += selected.len() as u64;
                }
            });
        proceed(self.monitor)?;
        gradient.extend(tiles.iter().flat_map(|tile| tile.0).take(b.len()));
        gradient.iter_mut().zip(a.iter().chain(b)).for_each(|(sum, mass)| *sum -= mass);
        let conjugate = tiles.iter().map(|tile| tile.1).sum::<f64>() / (2.0 * l2);
        let mut value = dot(alpha, a) + dot(beta, b) - conjugate;
        if let Some([rows, columns]) = &self.problem.partial {
            let (rows, columns) = (rows.at(alpha, a), columns.at(beta, b));
            value -= rows.value + columns.value;
            let amounts = rows.amounts.iter().chain(&columns.amounts);
            gradient.iter_mut().zip(amounts).for_each(|(error, amount)| *error += amount);
        }
        Ok(Evaluation {
            value,
            conjugate,
            gradient,
            blocks_computed: tiles.iter().map(|tile| tile.2).sum(),
        })
    }

    /// Lines 4 to 15 of Algorithm 1: chooses the set N, then takes a new snapshot.
    ///
    /// A block whose bound is still well below `l1` keeps that bound for its norm. Returns the
    /// mean error that the bound had reached on the other blocks.
    pub fn snapshot(&mut self, point: &[f64]) -> Result<Option<f64>> {
        if self.screening == Screening::None {
            return Ok(None);
        }
        let Problem { cost, classes, a, l1, .. } = self.problem;
        let (alpha, beta) = point.split_at(a.len());
        let (moved, root_sizes) = (self.movements(point), &self.root_sizes);
        let ups: Vec<f64> = moved.iter().map(|moved| moved.up).collect();
        let [up, root_size] =
            [&ups, root_sizes].map(|values| values.iter().copied().fold(0.0, f64::max));
        let mut tiles: Vec<_> =
            self.columns.chunks_mut(TILE).map(|columns| (columns, 0.0, 0)).collect();
        parallel::try_each(&mut tiles, cost.entries(), |index, (columns, error, measured)| {
            proceed(self.monitor)?;
            let (mut limits, mut stale) = (vec![0.0; classes.count()], Vec::new());
            for ((j, costs), column) in
                cost.tile(index, &mut Vec::new()).columns().zip(columns.iter_mut())
            {
                let beta_change = beta[j] - self.snapshot_point[a.len() + j];
                column.unchecked.clear();
                for (class, base) in column.lower_bases.drain(..) {
                    let l = class as usize;
                    if bounds::lower(base, moved[l].against, root_sizes[l], beta_change) > *l1 {
                        column.unchecked.push(class);
                    }
                }
                // The bounds are likely to loosen about as much as they did since the last snapshot.
                let loosening = bounds::upper(0.0, up, root_size, beta_change.abs());
                let near = l1 - (4.0 * loosening).clamp(l1 / 256.0, l1 / 2.0);
                let is_first = column.norms.is_empty();
                column.norms.resize(classes.count(), 0.0);
                column.near.clear();
                vectorized!(|simd| {
                    let terms = limits.iter_mut().zip(&ups).zip(root_sizes);
                    for (kept, ((limit, &up), &root_size)) in column.norms.iter_mut().zip(terms) {
                        *limit = bounds::upper(f64::from(*kept), up, root_size, beta_change);
                        *kept = round_up(*limit);
                    }
                    stale.clear();
                    positions_above(
                        simd,
                        &limits,
                        if is_first { -1.0 } else { near },
                        0,
                        &mut stale,
                    );
                    for &class in &stale {
                        let (l, rows) = (class as usize, classes.rows(class as usize));
                        let (alpha, costs) = (&alpha[rows.clone()], &costs[rows]);
                        let square = squared_part::<_, false>(simd, alpha, costs, beta[j]);
                        let norm = if square > 0.0 { square.sqrt() } else { 0.0 };
                        *error += limits[l] - norm;
                        (column.norms[l], limits[l]) = (round_up(norm), norm);
                        if norm > near {
                            column.near.push(class);
                            limits[l] = 0.0;
                        }
                        if self.screening == Screening::Both && norm > *l1 {
                            let below = squared_part::<_, true>(simd, alpha, costs, beta[j]);
                            column.lower_bases.push((class, bounds::lower_base(square, below)));
                        }
                    }
                    column.largest_far = f64::from(round_up(largest(simd, &limits)));
                });
                *measured += stale.len();
            }
            Ok(())
        })?;
        let measured = tiles.iter().map(|tile| tile.2).sum::<usize>().max(1);
        let error = tiles.iter().map(|tile| tile.1).sum::<f64>() / measured as f64;
        self.snapshot_point.copy_from_slice(point);
        Ok(Some(error))
    }

    /// The plan at a point.
    pub fn plan(&self, point: &[f64], budget: Budget) -> Result<TiledPlan> {
        let Problem { cost, classes, a, l1, l2, .. } = self.problem;
        let (alpha, beta) = point.split_at(a.len());
        let (check, taken) = (self.check(point), AtomicU64::new(0));
        let tiles = cost.map_tiles(self.monitor, |tile| {
            let (mut builder, mut weights) = (TileBuilder::default(), Vec::new());
            let (mut bounds, mut selected) = (vec![0.0; classes.count()], Vec::new());
            for (j, costs) in tile.columns() {
                vectorized!(|simd| self.select(
                    simd,
                    check.as_ref(),
                    j,
                    beta[j],
                    &mut bounds,
                    &mut selected
                ));
                vectorized!(|simd| for &class in &selected {
                    let rows = classes.rows(class as usize);
                    let (alpha, costs) = (&alpha[rows.clone()], &costs[rows.clone()]);
                    let norm = squared_part::<_, false>(simd, alpha, costs, beta[j]).sqrt();
                    if norm > *l1 {
                        weights.clear();
                        weights.resize(rows.len(), 0.0);
                        add_weights(
                            simd,
                            alpha,
                            costs,
                            beta[j],
                            (norm - l1) / (norm * l2),
                            &mut weights,
                        );
                        builder.push(class, Rows::From(rows.start), &weights, costs);
                    }
                });
                builder.weights.end_column();
            }
            let bytes = builder.weights.bytes() as u64;
            (taken.fetch_add(bytes, Ordering::Relaxed) + bytes <= budget.memory).then_some(builder)
        })?;
        budget.reserve(taken.into_inner(), "the plan", TOO_DENSE)?;
        Ok(TiledPlan::new(tiles.into_iter().flatten().collect()))
    }
}

/// An `f32` that is at least `norm`, and zero only if it is. Half the bytes make the check faster.
#[inline(always)]
fn round_up(norm: f64) -> f32 {
    let rounded = (norm * (1.0 + 2e-7)) as f32 + f32::MIN_POSITIVE;
    if norm > 0.0 { rounded } else { 0.0 }
}
