//! Averages of points under the plan, without building its long form.

use ndarray::Array2;

use super::combinations::{Combinations, MOST};
use super::sparse::Plan;
use super::tiles::stored_entries;
use crate::geometry::points::point;
use crate::support::parallel::{self, Spares};
use crate::support::{Monitor, Result, proceed};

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
        let width = points.ncols();
        let mut means = vec![0.0; self.layout.shape[0] * width];
        let (slabs, spares) = (&self.slabs, Spares::<Combinations>::default());
        let mut outputs: Vec<&mut [f64]> = means.chunks_mut(width).collect();
        let mut claim = |row: usize| std::mem::take(&mut outputs[self.layout.rows[row]]);
        let mut tasks: Vec<(_, Vec<_>)> =
            slabs.iter().map(|slab| (slab, slab.rows.clone().map(&mut claim).collect())).collect();
        parallel::try_each(
            &mut tasks,
            stored_entries(&self.tiles) * width.div_ceil(8),
            |_, (slab, means)| {
                means.iter_mut().for_each(|mean| claim_pages(mean));
                spares.with(|sums| {
                    let inverses: Vec<f64> =
                        self.sums[0][slab.rows.clone()].iter().map(|mass| 1.0 / mass).collect();
                    for batch in self.pieces(slab).collect::<Vec<_>>().chunks(MOST) {
                        proceed(monitor)?;
                        sums.pack(batch.iter().map(|piece| point(points, piece.column)), width);
                        sums.begin(slab.rows.len());
                        for (position, piece) in batch.iter().enumerate() {
                            for (row, weight) in piece.stored() {
                                let k = row - slab.rows.start;
                                sums.weigh(k, position, weight * inverses[k]);
                            }
                        }
                        sums.add_to(means, |k| k);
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
        let (n, width) = (self.layout.columns.len(), points.ncols());
        let (mut means, slabs) = (vec![0.0; n * width], &self.slabs);
        let (run, spares) = (n.div_ceil(4).max(MOST), Spares::<Combinations>::default());
        let mut tasks: Vec<_> = means.chunks_mut(run * width).collect();
        parallel::try_each(
            &mut tasks,
            stored_entries(&self.tiles) * width.div_ceil(8),
            |task, means| {
                claim_pages(means);
                let (first, mut means) = (task * run, means.chunks_mut(width).collect::<Vec<_>>());
                spares.with(|sums| {
                    for slab in slabs {
                        proceed(monitor)?;
                        let pieces: Vec<_> = self.pieces_among(slab, first..first + run).collect();
                        if !pieces.is_empty() {
                            let rows = self.layout.rows[slab.rows.clone()].iter();
                            sums.pack(rows.map(|&row| point(points, row)), width);
                        }
                        for batch in pieces.chunks(MOST) {
                            sums.begin(batch.len());
                            for (k, piece) in batch.iter().enumerate() {
                                let inverse = 1.0 / self.sums[1][piece.column];
                                for (row, weight) in piece.stored() {
                                    sums.weigh(k, row - slab.rows.start, weight * inverse);
                                }
                            }
                            sums.add_to(&mut means, |k| batch[k].column - first);
                        }
                    }
                    Ok(())
                })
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
