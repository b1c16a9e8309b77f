//! New target rows: each needs only its own `β`, and its column of the plan follows.

use ndarray::{Array2, s};

use super::fitted::{Extension, ROOT_TOLERANCE};
use super::packed_source::PackedSource;
use super::screen::{Screen, Screened};
use crate::geometry::kernels::combination::add_combination;
use crate::geometry::points::{flat, point};
use crate::geometry::tile::TILE;
use crate::solver::column;
use crate::solver::column::{Candidate, Equation};
use crate::support::constants::BATCH_ROWS;
use crate::support::parallel::Spares;
use crate::support::{Monitor, Result, Side, parallel, proceed};

/// A row of the target domain, as the plan sees it.
enum Column<'a> {
    /// Equal to this fitted row.
    Fitted(usize),
    New(Screened<'a>),
}

impl Extension {
    /// For each row, the mean of `values` over the source rows that it draws on. `of_fitted`, if
    /// given, holds the results for the fitted rows.
    pub fn average(
        &self,
        rows: &Array2<f64>,
        values: &Array2<f64>,
        of_fitted: Option<&Array2<f64>>,
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        let (width, source) = (values.ncols(), flat(values));
        self.map_columns(rows, width, of_fitted.is_some(), monitor, |column, out| match column {
            Column::Fitted(row) => {
                of_fitted.into_iter().for_each(|results| out.copy_from_slice(point(results, row)))
            }
            Column::New(column) => {
                let (beta, blocks, excess) = column.solve();
                let room = blocks.iter().map(|block| block.moments.count as usize).sum::<usize>();
                let (mut terms, mut count) = (vec![(0, 0.0); room + 1], 0);
                let l1 = self.constants.l1;
                let load = column::load(blocks, l1);
                for block in blocks {
                    let factor = block.shrinkage(l1) / load;
                    for (row, excess) in block.span.clone().zip(&excess[block.span.clone()]) {
                        // Always writing, and advancing on a hit, avoids a branch that cannot be predicted.
                        terms[count] = (row * width, factor * (excess + beta));
                        count += usize::from(excess + beta > 0.0);
                    }
                }
                add_combination(&terms[..count], source, out);
            }
        })
    }

    /// For each row of the target domain, the share of its mass that comes from each class.
    pub fn class_shares(&self, rows: &Array2<f64>, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        self.map_columns(rows, self.class_count(), true, monitor, |column, out| {
            self.shares(column).into_iter().for_each(|(label, share)| out[label as usize] = share);
        })
    }

    /// For each row of the target domain, the class with the largest share; the lowest in a tie.
    pub fn predict(&self, rows: &Array2<f64>, monitor: &dyn Monitor) -> Result<Vec<u32>> {
        let best = self.map_columns(rows, 1, true, monitor, |column, out| {
            let best = self.shares(column).into_iter().reduce(|x, y| if y.1 > x.1 { y } else { x });
            out[0] = best.map_or(0.0, |(label, _)| f64::from(label));
        })?;
        Ok(best.slice(s![.., 0]).iter().map(|&label| label as u32).collect())
    }

    /// A column's classes, ascending, with their shares.
    fn shares(&self, column: Column) -> Vec<(u32, f64)> {
        let label = |class: usize| self.constants.labels[class];
        match column {
            Column::Fitted(row) => {
                let share = |class: usize| {
                    let key = (class as u32, row as u32);
                    let found =
                        self.blocks.binary_search_by_key(&key, |block| (block.class, block.column));
                    Some((label(class), self.blocks[found.ok()?].share))
                };
                (0..self.classes.count()).filter_map(share).collect()
            }
            Column::New(column) => {
                if let Some(class) = column.lone_class() {
                    return vec![(label(class), 1.0)];
                }
                let (blocks, l1) = (column.solve().1, self.constants.l1);
                let load = column::load(blocks, l1);
                let share = |block: &Candidate| block.shrinkage(l1) * block.moments.sum / load;
                blocks.iter().map(|block| (label(block.id), share(block))).collect()
            }
        }
    }

    /// Solves each row's column, and lets `write` fill its `width` results.
    fn map_columns(
        &self,
        points: &Array2<f64>,
        width: usize,
        looks_up: bool,
        monitor: &dyn Monitor,
        write: impl Fn(Column, &mut [f64]) + Sync,
    ) -> Result<Array2<f64>> {
        let ([source, target], constants) = (&self.fitted, &self.constants);
        let (m, n, placement) =
            (source.potentials.len(), target.potentials.len(), &constants.placement);
        let packed = self.packed_source.get(|| {
            let (placed, distance) = (self.placed(Side::Source)?, placement.distance());
            Ok(PackedSource::new(
                &placed,
                &self.classes,
                &source.potentials,
                distance,
                constants.factor,
            ))
        })?;
        let equation =
            Equation::new(constants.l1, constants.l2 * self.mass / n as f64, ROOT_TOLERANCE);
        let screen = Screen::new(self, packed, equation, points.nrows());
        // So many products are soon over, so an interrupt is seen.
        const MOST_PRODUCTS: usize = 1 << 28;
        // A batch fills tiles with the rows of one class, and a call has a batch for each of a few threads.
        const BATCHES: usize = 8;
        let batch = (points.nrows() / BATCHES)
            .min(MOST_PRODUCTS / source.points.len())
            .clamp(TILE, 2 * BATCH_ROWS);
        let mut results = vec![0.0; points.nrows() * width];
        let mut batches: Vec<_> = results.chunks_mut(batch * width).collect();
        let spares = Spares::default();
        parallel::try_each(&mut batches, m * points.nrows(), |index, out| {
            proceed(monitor)?;
            let mut unseen = Vec::new();
            for (row, out) in (index * batch..).zip(out.chunks_mut(width)) {
                let find = || target.find(0..n, point(points, row));
                match looks_up.then(find).flatten() {
                    Some(known) => write(Column::Fitted(known), out),
                    None => unseen.push(row),
                }
            }
            let placed = placement.place(Side::Target, points.view(), &unseen)?;
            spares.with(|buffers| {
                screen.solve(&placed, buffers, |k, column| {
                    let out = &mut out[unseen[k] % batch * width..][..width];
                    write(Column::New(column), out);
                })
            });
            Ok(())
        })?;
        Ok(Array2::from_shape_vec((points.nrows(), width), results).expect("sized above"))
    }
}
