//! Averages of points under the plan, without building its long form.

use ndarray::Array2;

use super::sparse::Plan;
use super::tiles::stored_entries;
use crate::geometry::kernels::product::add_combination;
use crate::geometry::points::flat;
use crate::support::parallel::{self, Spares};
use crate::support::{Monitor, Result, proceed};

/// Columns whose points are averaged together, so that they stay in the cache.
const BATCH: usize = 96;

impl Plan {
    /// `P Y`: for each source row, the mean of the `points` (one a column) that it is sent to.
    /// `finish` then completes each row. The result is in the caller's order, and zero for the
    /// rows without mass.
    pub(crate) fn row_means(
        &self,
        points: &Array2<f64>,
        finish: impl Fn(usize, &mut [f64]) + Sync,
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        let (width, points) = (points.ncols(), flat(points));
        let mut means = vec![0.0; self.layout.shape[0] * width];
        let (slabs, spares) = (self.slabs(), Spares::<Vec<Vec<(usize, f64)>>>::default());
        let mut outputs: Vec<&mut [f64]> = means.chunks_mut(width).collect();
        let mut claim = |row: usize| std::mem::take(&mut outputs[self.layout.rows[row]]);
        let mut tasks: Vec<(_, Vec<_>)> =
            slabs.iter().map(|slab| (slab, slab.rows.clone().map(&mut claim).collect())).collect();
        parallel::try_each(
            &mut tasks,
            stored_entries(&self.tiles) * width.div_ceil(8),
            |_, (slab, means)| {
                means.iter_mut().for_each(|mean| claim_pages(mean));
                spares.with(|terms| {
                    terms.resize(terms.len().max(slab.rows.len()), Vec::new());
                    let inverses: Vec<f64> =
                        self.sums[0][slab.rows.clone()].iter().map(|mass| 1.0 / mass).collect();
                    for batch in self.pieces(slab).collect::<Vec<_>>().chunks(BATCH) {
                        proceed(monitor)?;
                        for piece in batch {
                            for (row, weight) in piece.entries() {
                                let k = row - slab.rows.start;
                                terms[k].push((piece.column * width, weight * inverses[k]));
                            }
                        }
                        for (mean, terms) in means.iter_mut().zip(terms.iter_mut()) {
                            add_combination(terms, points, mean);
                            terms.clear();
                        }
                    }
                    slab.rows
                        .clone()
                        .zip(means)
                        .for_each(|(row, mean)| finish(self.layout.rows[row], mean));
                    Ok(())
                })
            },
        )?;
        Ok(Array2::from_shape_vec((self.layout.shape[0], width), means).expect("sized above"))
    }

    /// `Q X`: for each target row, the mean of the `points` (in the caller's order) that it draws on.
    pub(crate) fn column_means(
        &self,
        points: &Array2<f64>,
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        let (n, width, points) = (self.layout.columns.len(), points.ncols(), flat(points));
        let (mut means, slabs) = (vec![0.0; n * width], self.slabs());
        let run = n.div_ceil(8).max(BATCH);
        let mut tasks: Vec<_> = means.chunks_mut(run * width).collect();
        parallel::try_each(
            &mut tasks,
            stored_entries(&self.tiles) * width.div_ceil(8),
            |task, means| {
                claim_pages(means);
                let (first, mut terms) = (task * run, Vec::new());
                for slab in &slabs {
                    proceed(monitor)?;
                    for piece in self.pieces_among(slab, first..first + run) {
                        let inverse = 1.0 / self.sums[1][piece.column];
                        terms.clear();
                        terms.extend(piece.entries().map(|(row, weight)| {
                            (self.layout.rows[row] * width, weight * inverse)
                        }));
                        add_combination(
                            &terms,
                            points,
                            &mut means[(piece.column - first) * width..][..width],
                        );
                    }
                }
                Ok(())
            },
        )?;
        Ok(Array2::from_shape_vec((n, width), means).expect("sized above"))
    }
}

/// Fresh memory that is read before it is written faults twice, and the second fault stops
/// every thread of the process.
fn claim_pages(zeros: &mut [f64]) {
    std::hint::black_box(zeros).fill(0.0);
}
