//! New source rows: each needs only its own `α`, with every block's factor fixed.

use ndarray::{Array2, ArrayView2, aview1};
use rayon::prelude::*;

use super::mapper::Mapper;
use crate::geometry::panels::Panels;
use crate::geometry::points::{point, require_finite, select};
use crate::geometry::tile::TILE;
use crate::solver::kernels::block::{largest, positive, weighted_sums};
use crate::solver::kernels::rows::Rows;
use crate::support::parallel::{self, Spares};
use crate::support::{Error, Monitor, Result, Side, ensure, proceed, vectorized};

impl Mapper {
    /// Moves labelled rows of the source domain into the target domain.
    ///
    /// A class that had no mass has no destinations; its rows are shifted and scaled as the
    /// whole domain is.
    pub fn transform(
        &self,
        points: ArrayView2<f64>,
        labels: &[u32],
        monitor: &dyn Monitor,
    ) -> Result<Array2<f64>> {
        self.check_width(points)?;
        ensure!(
            labels.len() == points.nrows(),
            "there are {} labels for {} rows",
            labels.len(),
            points.nrows()
        );
        if let Some(row) = labels.iter().position(|&class| class >= self.constants.class_count) {
            return Err(Error::Row {
                side: Side::Source,
                row,
                fault: "is of a class that was not fitted",
            });
        }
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
                Ok(class) => match fitted.known.find(
                    &fitted.points,
                    self.classes.rows(class),
                    points.row(row),
                ) {
                    Some(known) => out.copy_from_slice(point(&fitted.images, known)),
                    None => unseen[class].push((row, out)),
                },
            }
        }
        let spares = Spares::default();
        let classes = unseen.par_iter_mut().enumerate().filter(|(_, rows)| !rows.is_empty());
        classes.try_for_each(|(class, rows)| {
            let reach = Reach::new(self, class)?;
            let work = rows.len() * reach.beta.len();
            parallel::try_each(&mut rows.chunks_mut(TILE).collect::<Vec<_>>(), work, |_, batch| {
                proceed(monitor)?;
                let rows: Vec<usize> = batch.iter().map(|&(row, _)| row).collect();
                let placed = self.constants.placement.place(Side::Source, points.view(), &rows)?;
                let averages =
                    spares.with(|buffers| reach.averages(&placed, self.constants.factor, buffers));
                for (k, (row, out)) in batch.iter_mut().enumerate() {
                    ndarray::aview_mut1(out).assign(&averages.row(k));
                    self.constants.map.finish(source(*row), out);
                }
                Ok(())
            })
        })?;
        Ok(moved)
    }
}

/// The target rows that draw on one class.
struct Reach {
    panels: Panels,
    beta: Vec<f64>,
    factors: Vec<f64>,
    landmarks: Array2<f64>,
    row_mass: f64,
}

impl Reach {
    fn new(mapper: &Mapper, class: usize) -> Result<Self> {
        let position =
            |class: usize| mapper.blocks.partition_point(|block| (block.class as usize) < class);
        let blocks = &mapper.blocks[position(class)..position(class + 1)];
        let columns: Vec<usize> = blocks.iter().map(|block| block.column as usize).collect();
        let (placement, target) = (&mapper.constants.placement, &mapper.fitted[1]);
        let placed = placement.place(Side::Target, target.points.view(), &columns)?;
        Ok(Self {
            panels: Panels::pack(&placed, placement.distance()),
            beta: columns.iter().map(|&column| target.potentials[column]).collect(),
            factors: blocks.iter().map(|block| block.factor).collect(),
            landmarks: select(&mapper.landmarks, &columns),
            row_mass: mapper.constants.row_masses[class],
        })
    }

    /// Each placed row's mean of the landmarks.
    fn averages(
        &self,
        placed: &Array2<f64>,
        factor: f64,
        (costs, weights): &mut (Vec<f64>, Vec<f64>),
    ) -> Array2<f64> {
        let (rows, columns) = (placed.nrows(), self.beta.len());
        let tile =
            self.panels.tile((0..rows).map(|row| point(placed, row)), factor, |_| u64::MAX, costs);
        weights.resize(rows * columns, 0.0);
        for ((_, costs), weights) in tile.columns().zip(weights.chunks_mut(columns)) {
            self.weigh(costs, weights);
        }
        let weights = aview1(weights).into_shape_with_order((rows, columns)).expect("just sized");
        weights.dot(&self.landmarks)
    }

    /// One row of the plan, scaled to sum to 1.
    fn weigh(&self, costs: &[f64], weights: &mut [f64]) {
        const MOST_STEPS: usize = 100;
        vectorized!(|simd| {
            Rows::From(0).subtract(&self.beta, costs, weights);
            // With the best entry at zero, α is positive and keeps its precision however small.
            let top = largest(simd, weights);
            weights.iter_mut().for_each(|excess| *excess -= top);
            // The mass is convex and piecewise linear in α, so Newton's method from any point
            // with mass passes the root once and then falls to it.
            let mut alpha = 1e-200;
            for _ in 0..MOST_STEPS {
                let (slope, mass) = weighted_sums(simd, weights, &self.factors, alpha);
                let next = alpha + (self.row_mass - mass) / slope;
                if (mass - self.row_mass).abs() <= 1e-10 * self.row_mass || next <= 0.0 {
                    break;
                }
                alpha = next;
            }
            let inverse = 1.0 / weighted_sums(simd, weights, &self.factors, alpha).1;
            for (weight, factor) in weights.iter_mut().zip(&self.factors) {
                *weight = factor * positive(*weight + alpha) * inverse;
            }
        });
    }
}
