//! The columns of the plan for new target rows, without the work on classes that cannot be in them.
//!
//! A column's `β` is at most what any one class alone would need. A class that is not active there
//! is not active at all, and bounds can show that without its exact costs.

use std::ops::Range;

use ndarray::Array2;

use super::fitted::Extension;
use super::packed_source::PackedSource;
use crate::geometry::kernels::rough::RoughPoint;
use crate::geometry::kernels::sieve::Sieve;
use crate::geometry::points::{all_rows, point, select};
use crate::geometry::tile::{TILE, panel_masks};
use crate::solver::column::{Candidate, Equation};
use crate::solver::kernels::block::squared_part;
use crate::solver::kernels::rows::Rows;
use crate::support::constants::SLIGHT;
use crate::support::selection::pick;
use crate::support::vectorized;

/// The sieve takes as long for a few rows as for many.
const FEWEST_TO_SIFT: usize = TILE / 4;

pub struct Screen<'a> {
    extension: &'a Extension,
    source: &'a PackedSource,
    sieve: Option<Sieve<'a>>,
    equation: Equation,
}

#[derive(Default)]
pub struct Buffers {
    costs: Vec<f64>,
    excess: Vec<f64>,
    blocks: Vec<Candidate>,
}

/// A column, with the classes that may be active in it.
pub struct Screened<'a> {
    screen: &'a Screen<'a>,
    costs: &'a [f64],
    ceiling: f64,
    blocks: &'a mut Vec<Candidate>,
    excess: &'a mut [f64],
}

impl<'a> Screened<'a> {
    /// The class that has all the mass, if the bounds have shown that.
    pub fn lone_class(&self) -> Option<usize> {
        (self.blocks.len() == 1).then(|| self.blocks[0].id)
    }

    /// Its `β`, its active blocks, and `α − c` in those.
    pub fn solve(self) -> (f64, &'a [Candidate], &'a [f64]) {
        let Self { screen, costs, ceiling, blocks, excess } = self;
        screen.load(costs, blocks, excess);
        (screen.equation.solve(excess, blocks, ceiling), blocks, excess)
    }
}

impl<'a> Screen<'a> {
    /// For a call with this many rows. The sieve changes no result.
    pub fn new(
        extension: &'a Extension,
        source: &'a PackedSource,
        equation: Equation,
        rows: usize,
    ) -> Self {
        let (alpha, factor) = (&extension.fitted[0].potentials, extension.constants.factor);
        let sieve = (rows >= FEWEST_TO_SIFT).then(|| source.rows.sieve(alpha, factor)).flatten();
        Self { extension, source, sieve, equation }
    }

    /// `each` gets a placed row's position, and its column.
    pub fn solve(
        &self,
        placed: &Array2<f64>,
        buffers: &mut Buffers,
        mut each: impl FnMut(usize, Screened),
    ) {
        let (mut order, likeliest) = (all_rows(placed), self.source.likeliest(placed));
        // Rows of one class need the same panels.
        order.sort_by_key(|&row| likeliest[row]);
        for rows in order.chunks(TILE) {
            let (points, nearest) = (select(placed, rows), pick(&likeliest, rows));
            self.solve_tile(&points, &nearest, buffers, |k, column| each(rows[k], column));
        }
    }

    fn solve_tile(
        &self,
        placed: &Array2<f64>,
        nearest: &[usize],
        Buffers { costs, excess, blocks }: &mut Buffers,
        mut each: impl FnMut(usize, Screened),
    ) {
        let (classes, count) = (&self.extension.classes, placed.nrows());
        excess.resize(self.source.rows.rows, 0.0);
        let (mut ceilings, mut first) = ([0.0; TILE], vec![0; classes.count()]);
        (0..count).for_each(|k| first[nearest[k]] |= 1 << k);
        for (k, costs) in self.costs(placed, |class| first[class], costs) {
            self.list(std::iter::once(nearest[k]), blocks);
            self.load(costs, blocks, excess);
            ceilings[k] = self.ceiling(excess, blocks);
        }
        let wanted = match &self.sieve {
            Some(sieve) => self.near_by_sieve(sieve, placed, &ceilings[..count], &first),
            None => self.near_by_lower_bounds(placed, &ceilings[..count]),
        };
        for (k, costs) in self.costs(placed, |class| wanted[class] & !first[class], costs) {
            let open =
                (0..classes.count()).filter(|&class| (wanted[class] | first[class]) >> k & 1 == 1);
            self.list(open, blocks);
            each(k, Screened { screen: self, costs, ceiling: ceilings[k], blocks, excess });
        }
    }

    /// For each class, a mask of the rows in whose columns it may be active. The `known` are skipped.
    fn near_by_sieve(
        &self,
        sieve: &Sieve,
        placed: &Array2<f64>,
        ceilings: &[f64],
        known: &[u64],
    ) -> Vec<u64> {
        let queries = sieve.queries((0..ceilings.len()).map(|k| point(placed, k)));
        let near = |(rows, &known): (Range<usize>, &u64)| {
            let norms = sieve.norms(&queries, rows, !known, ceilings);
            (0..ceilings.len()).fold(0, |all, k| all | u64::from(norms[k] > self.equation.l1) << k)
        };
        self.extension.classes.iter().zip(known).map(near).collect()
    }

    /// The same for a few rows, whose time goes on reading the source: its rounded copy is the smallest.
    fn near_by_lower_bounds(&self, placed: &Array2<f64>, ceilings: &[f64]) -> Vec<u64> {
        let (Extension { classes, constants, fitted, .. }, panels) =
            (self.extension, &self.source.rows);
        if !panels.has_lower_bounds() {
            return vec![u64::MAX; classes.count()];
        }
        let rounded: Vec<_> =
            (0..ceilings.len()).map(|k| RoughPoint::new(point(placed, k))).collect();
        let (mut near, mut buffer) = (vec![0; classes.count()], Vec::new());
        let tile = panels.lower_bounds(rounded.iter(), constants.factor, |_| u64::MAX, &mut buffer);
        for (k, bounds) in tile.columns() {
            vectorized!(|simd| for (rows, near) in classes.iter().zip(&mut near) {
                let (alpha, bounds) = (&fitted[0].potentials[rows.clone()], &bounds[rows]);
                let norm = squared_part::<_, false>(simd, alpha, bounds, ceilings[k]).sqrt();
                *near |= u64::from(norm > self.equation.l1) << k;
            });
        }
        near
    }

    /// A `β` at which these blocks carry a little more than the load, whatever the rounding.
    fn ceiling(&self, excess: &[f64], blocks: &mut Vec<Candidate>) -> f64 {
        let Equation { l1, load, .. } = self.equation;
        // A rough root is quick, and the margin on the load covers its error.
        const ROUGH: f64 = 0.025;
        let beta = Equation::new(l1, (1.0 + ROUGH + SLIGHT) * load, ROUGH).solve(
            excess,
            blocks,
            f64::INFINITY,
        );
        beta + f64::EPSILON.sqrt() * (beta.abs() + load + l1)
    }

    /// Adds the costs of each class, for the rows in its mask, to those that the buffer has.
    fn costs<'b>(
        &self,
        placed: &Array2<f64>,
        mask: impl Fn(usize) -> u64,
        buffer: &'b mut Vec<f64>,
    ) -> impl Iterator<Item = (usize, &'b [f64])> {
        let runs = self.extension.classes.iter().enumerate();
        let panels = &self.source.rows;
        let wanted = panel_masks(panels.rows, runs.map(|(class, rows)| (rows, mask(class))));
        let points = (0..placed.nrows()).map(|k| point(placed, k));
        panels.tile(points, self.extension.constants.factor, |k| wanted[k], buffer).columns()
    }

    fn list(&self, classes: impl Iterator<Item = usize>, blocks: &mut Vec<Candidate>) {
        blocks.clear();
        blocks
            .extend(classes.map(|class| Candidate::new(class, self.extension.classes.rows(class))));
    }

    /// Writes the blocks' `α − c`.
    fn load(&self, costs: &[f64], blocks: &[Candidate], excess: &mut [f64]) {
        let alpha = &self.extension.fitted[0].potentials;
        vectorized!(|_simd| for Candidate { span, .. } in blocks {
            Rows::From(span.start).subtract(alpha, &costs[span.clone()], &mut excess[span.clone()]);
        });
    }
}
