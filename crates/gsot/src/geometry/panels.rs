//! Points packed for measuring distances to them, a tile at a time.

use std::sync::OnceLock;

use ndarray::Array2;

use super::kernels::product::{Distance, PANEL, Panel, Query, squared_norm};
use super::kernels::rough::{self, RoughPanel, RoughPoint};
use super::kernels::sieve::{Sieve, SievePoints};
use super::points::point;
use super::tile::{Tile, stride};
use crate::support::parallel;

pub struct Panels {
    exact: Vec<Panel>,
    /// Empty where they would not pay.
    rough: Vec<RoughPanel>,
    /// Made when a sieve is first asked for.
    sieved: OnceLock<Option<SievePoints>>,
    distance: Distance,
    pub rows: usize,
}

impl std::fmt::Debug for Panels {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Panels of {} points", self.rows)
    }
}

fn pack<P: Send>(points: &Array2<f64>, panel: impl Fn(&[&[f64]]) -> P + Sync + Send) -> Vec<P> {
    parallel::map(points.nrows().div_ceil(PANEL), points.len(), |index| {
        let members = (index * PANEL..points.nrows()).take(PANEL).map(|row| point(points, row));
        panel(&members.collect::<Vec<_>>())
    })
}

impl Panels {
    pub fn pack(points: &Array2<f64>, distance: Distance) -> Self {
        Self {
            exact: pack(points, |members| Panel::pack(members, distance)),
            rough: Vec::new(),
            sieved: OnceLock::new(),
            distance,
            rows: points.nrows(),
        }
    }

    /// Also packs what [`Self::lower_bounds`] needs, if that pays.
    pub fn pack_with_bounds(points: &Array2<f64>, distance: Distance) -> Self {
        let pays = distance == Distance::Squared && rough::pays(points.ncols());
        let rough = if pays { pack(points, RoughPanel::pack) } else { Vec::new() };
        Self { rough, ..Self::pack(points, distance) }
    }

    /// For a cost of `factor` times the distance, if that is squared and the points are not too long.
    pub fn sieve(&self, alpha: &[f64], factor: f64) -> Option<Sieve<'_>> {
        let gather = || SievePoints::new(&self.exact, self.rows);
        let points =
            self.sieved.get_or_init(|| (self.distance == Distance::Squared).then(gather)?);
        Some(Sieve::new(points.as_ref()?, alpha, factor))
    }

    /// One of the points, if the distance is squared.
    pub fn point(&self, row: usize) -> impl Iterator<Item = f64> {
        self.exact[row / PANEL].point(row % PANEL)
    }

    pub fn has_lower_bounds(&self) -> bool {
        !self.rough.is_empty()
    }

    /// A column of `factor · distance` for each of at most a tile of points.
    ///
    /// `wanted` masks the columns to compute in each panel; the other entries stay as they
    /// were in the buffer.
    pub fn tile<'a, 'p>(
        &self,
        points: impl Iterator<Item = &'p [f64]>,
        factor: f64,
        wanted: impl Fn(usize) -> u64,
        buffer: &'a mut Vec<f64>,
    ) -> Tile<'a> {
        let query = |(point, offset)| Query { point, squared_norm: squared_norm(point), offset };
        let queries: Vec<_> = points.zip((0..).step_by(stride(self.rows))).map(query).collect();
        self.fill(&queries, wanted, buffer, |index, queries, out| {
            self.exact[index].distances(queries, factor, out)
        })
    }

    /// As [`Self::tile`], but each entry is only a close lower bound.
    pub fn lower_bounds<'a, 'p>(
        &self,
        points: impl Iterator<Item = &'p RoughPoint>,
        factor: f64,
        wanted: impl Fn(usize) -> u64,
        buffer: &'a mut Vec<f64>,
    ) -> Tile<'a> {
        let queries: Vec<_> = points.zip((0..).step_by(stride(self.rows))).collect();
        self.fill(&queries, wanted, buffer, |index, queries, out| {
            self.rough[index].lower_bounds(queries, factor, out)
        })
    }

    fn fill<'a, Q: Copy>(
        &self,
        all: &[Q],
        wanted: impl Fn(usize) -> u64,
        buffer: &'a mut Vec<f64>,
        multiply: impl Fn(usize, &[Q], &mut [f64]),
    ) -> Tile<'a> {
        let len = all.len() * stride(self.rows);
        if buffer.len() < len {
            *buffer = vec![0.0; len];
        }
        let (mut mask, mut queries) = (u64::MAX, all.to_vec());
        for index in 0..self.exact.len() {
            if wanted(index) != mask {
                mask = wanted(index);
                queries.clear();
                queries.extend((0..all.len()).filter(|k| mask >> k & 1 == 1).map(|k| all[k]));
            }
            if !queries.is_empty() {
                multiply(index, &queries, &mut buffer[index * PANEL..]);
            }
        }
        Tile { values: &buffer[..len], rows: self.rows, first: 0 }
    }
}
