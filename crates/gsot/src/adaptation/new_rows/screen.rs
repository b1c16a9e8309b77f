//! The columns of the plan for new target rows, without the work on classes that cannot be in them.
//!
//! A column's `β` is at most what its nearest class alone would need. A class that is not active
//! there is not active at all, and lower bounds on its costs can show that.

use ndarray::Array2;

use super::extension::Extension;
use crate::geometry::kernels::product::PANEL;
use crate::geometry::kernels::rough::RoughPoint;
use crate::geometry::panels::Panels;
use crate::geometry::points::point;
use crate::solver::column::{Candidate, Equation};
use crate::solver::kernels::block::{largest, moments};
use crate::solver::kernels::rows::Rows;
use crate::support::vectorized;

pub struct Screen<'a> {
    pub extension: &'a Extension,
    pub panels: &'a Panels,
    pub equation: Equation,
}

#[derive(Default)]
pub struct Buffers {
    costs: Vec<f64>,
    excess: Vec<f64>,
    tops: Vec<f64>,
    blocks: Vec<Candidate>,
}

impl Screen<'_> {
    /// For at most a tile of placed rows. `each` gets a row's position, its `β`, its active blocks,
    /// and `α − c` in those.
    pub fn solve(
        &self,
        placed: &Array2<f64>,
        buffers: &mut Buffers,
        mut each: impl FnMut(usize, f64, &[Candidate], &mut [f64]),
    ) {
        let (factor, rows) =
            (self.extension.constants.factor, || (0..placed.nrows()).map(|k| point(placed, k)));
        let Buffers { costs, excess, tops, blocks } = buffers;
        excess.resize(self.panels.rows, 0.0);
        if !self.panels.has_lower_bounds() {
            for (k, costs) in self.panels.tile(rows(), factor, |_| u64::MAX, costs).columns() {
                let beta = self.shortlist(costs, 0.0, (excess, tops), blocks);
                each(k, self.equation.solve(excess, blocks, beta), blocks, excess);
            }
            return;
        }
        let rough: Vec<RoughPoint> = rows().map(RoughPoint::new).collect();
        let mut wanted = vec![0u64; self.panels.rows.div_ceil(PANEL)];
        let mut lists = Vec::with_capacity(rough.len());
        for (k, bounds) in
            self.panels.lower_bounds(rough.iter(), factor, |_| u64::MAX, costs).columns()
        {
            let slack = factor * self.panels.most_shortfall(&rough[k]);
            let beta = self.shortlist(bounds, slack, (excess, tops), blocks);
            for Candidate { span, .. } in &*blocks {
                wanted[span.start / PANEL..span.end.div_ceil(PANEL)]
                    .iter_mut()
                    .for_each(|mask| *mask |= 1 << k);
            }
            lists.push((beta, blocks.clone()));
        }
        let tile = self.panels.tile(rows(), factor, |panel| wanted[panel], costs);
        for ((k, costs), (beta, mut blocks)) in tile.columns().zip(lists) {
            vectorized!(|_simd| for Candidate { span, .. } in &blocks {
                Rows::From(span.start).subtract(
                    self.alpha(),
                    &costs[span.clone()],
                    &mut excess[span.clone()],
                );
            });
            each(k, self.equation.solve(excess, &mut blocks, beta), &blocks, excess);
        }
    }

    fn alpha(&self) -> &[f64] {
        &self.extension.fitted[0].potentials
    }

    /// Lists the classes that may be active if the costs are at most `slack` above these, and gives a
    /// guess of `β`.
    fn shortlist(
        &self,
        costs: &[f64],
        slack: f64,
        (excess, tops): (&mut [f64], &mut Vec<f64>),
        blocks: &mut Vec<Candidate>,
    ) -> f64 {
        let classes = &self.extension.classes;
        tops.clear();
        vectorized!(|simd| for rows in classes.iter() {
            Rows::From(rows.start).subtract(
                self.alpha(),
                &costs[rows.clone()],
                &mut excess[rows.clone()],
            );
            tops.push(largest(simd, &excess[rows]));
        });
        let nearest =
            (0..tops.len()).fold(0, |best, k| if tops[k] > tops[best] { k } else { best });
        blocks.clear();
        blocks.push(Candidate::new(nearest, classes.rows(nearest)));
        let beta = self.equation.solve(excess, blocks, f64::INFINITY);
        // The margin covers the equation's own precision.
        let highest = beta + slack + 1e-8 * (beta.abs() + self.equation.load + self.equation.l1);
        blocks.clear();
        vectorized!(|simd| for (class, rows) in classes.iter().enumerate() {
            if class == nearest
                || tops[class] + highest > 0.0
                    && moments(simd, &excess[rows.clone()], highest).norm > self.equation.l1
            {
                blocks.push(Candidate::new(class, rows));
            }
        });
        beta
    }
}
