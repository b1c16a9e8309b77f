//! Averages of points under the plan, without building its long form.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, aview1, s};

use super::{Piece, Plan, Slab, stored};
use crate::cost::point;
use crate::kernels::rows::Rows;
use crate::monitor::{Monitor, proceed};
use crate::parallel::{self, Spares};
use crate::{Result, Side};

/// Columns per dense product.
const BATCH: usize = 256;

#[derive(Default)]
struct Scratch {
    weights: Vec<f64>,
    points: Vec<f64>,
}

impl Plan {
    /// `P Y`: for each source row, the mean of the `points` (one a column) that it is sent to.
    pub(crate) fn row_means(&self, points: &Array2<f64>, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        let width = points.ncols();
        let mut means = Array2::zeros((self.layout.rows.len(), width));
        let (slabs, spares) = (self.slabs(), Spares::<Scratch>::default());
        let mut rest = means.view_mut();
        let mut tasks = Vec::new();
        for slab in &slabs {
            let own;
            (own, rest) = rest.split_at(Axis(0), slab.rows.len());
            tasks.push((slab, own));
        }
        parallel::try_each(&mut tasks, stored(&self.tiles) * width / 8, |_, (slab, sums)| {
            for batch in self.pieces(slab).collect::<Vec<_>>().chunks(BATCH) {
                proceed(monitor)?;
                if is_dense(batch, slab) {
                    spares.with(|scratch| {
                        scratch.points.clear();
                        batch.iter().for_each(|piece| scratch.points.extend(point(points, piece.column)));
                        let gathered = ArrayView2::from_shape((batch.len(), width), &scratch.points);
                        let weights = densify(batch, slab, &mut scratch.weights);
                        general_mat_mul(1.0, &weights.t(), &gathered.expect("just filled"), 1.0, sums);
                    });
                } else {
                    for piece in batch {
                        for (row, weight) in piece.entries() {
                            sums.row_mut(row - slab.rows.start).scaled_add(weight, &points.row(piece.column));
                        }
                    }
                }
            }
            Ok(())
        })?;
        self.divide(Side::Source, &mut means);
        Ok(means)
    }

    /// `Q X`: for each target row, the mean of the `points` (one a row) that it draws on.
    pub(crate) fn column_means(&self, points: &Array2<f64>, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        let (n, width) = (self.layout.columns.len(), points.ncols());
        let mut means = Array2::zeros((n, width));
        let (slabs, spares) = (self.slabs(), Spares::<Scratch>::default());
        let run = n.div_ceil(8).max(BATCH);
        let mut tasks: Vec<_> = means.axis_chunks_iter_mut(Axis(0), run).collect();
        parallel::try_each(&mut tasks, stored(&self.tiles) * width / 8, |task, sums| {
            let first = task * run;
            for slab in &slabs {
                proceed(monitor)?;
                let pieces: Vec<_> = self.pieces_among(slab, first..first + run).collect();
                for batch in pieces.chunks(BATCH) {
                    if is_dense(batch, slab) {
                        spares.with(|scratch| {
                            scratch.points.resize(batch.len() * width, 0.0);
                            let product = ArrayViewMut2::from_shape((batch.len(), width), &mut scratch.points);
                            let mut product = product.expect("just sized");
                            let weights = densify(batch, slab, &mut scratch.weights);
                            general_mat_mul(1.0, &weights, &points.slice(s![slab.rows.clone(), ..]), 0.0, &mut product);
                            for (piece, sum) in batch.iter().zip(product.rows()) {
                                sums.row_mut(piece.column - first).scaled_add(1.0, &sum);
                            }
                        });
                    } else {
                        for piece in batch {
                            for (row, weight) in piece.entries() {
                                sums.row_mut(piece.column - first).scaled_add(weight, &points.row(row));
                            }
                        }
                    }
                }
            }
            Ok(())
        })?;
        self.divide(Side::Target, &mut means);
        Ok(means)
    }

    fn divide(&self, side: Side, sums: &mut Array2<f64>) {
        let masses = &self.sums[side as usize];
        parallel::each_row(sums, |row, sum| sum.iter_mut().for_each(|value| *value /= masses[row]));
    }
}

/// Whether a matrix product, zeros and all, beats adding the entries one by one.
fn is_dense(batch: &[Piece], slab: &Slab) -> bool {
    let entries: usize = batch.iter().map(|piece| piece.weights.len()).sum();
    slab.rows.len().min(batch.len()) >= 4 && 10 * entries >= batch.len() * slab.rows.len()
}

/// The batch as a matrix with a row for each piece.
fn densify<'a>(batch: &[Piece], slab: &Slab, buffer: &'a mut Vec<f64>) -> ArrayView2<'a, f64> {
    let size = slab.rows.len();
    buffer.clear();
    buffer.resize(batch.len() * size, 0.0);
    for (piece, dense) in batch.iter().zip(buffer.chunks_mut(size)) {
        match piece.rows {
            Rows::From(_) => dense.copy_from_slice(piece.weights),
            Rows::Listed(rows) => {
                for (&row, &weight) in rows.iter().zip(piece.weights) {
                    dense[row as usize - slab.rows.start] = weight;
                }
            }
        }
    }
    aview1(buffer).into_shape_with_order((batch.len(), size)).expect("just sized")
}
