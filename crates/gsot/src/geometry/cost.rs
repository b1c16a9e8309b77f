//! The cost matrix, produced a tile of columns at a time.

use std::ops::Range;
use std::sync::Arc;

use ndarray::Array2;
use rayon::prelude::*;

use super::kernels::rough::RoughPoint;
use super::panels::Panels;
use super::points::{point, select};
use super::tile::{TILE, Tile, panel_masks, stride};
use crate::support::parallel::{self, Spares, grain};
use crate::support::{Monitor, Result, proceed};

/// An `m × n` matrix that is either computed from points on demand or stored.
pub struct Cost {
    rows: usize,
    columns: usize,
    form: Form,
}

enum Form {
    Points {
        panels: Arc<Panels>,
        points: Array2<f64>,
        rounded: Vec<RoughPoint>,
        factor: f64,
    },
    /// One vector a tile.
    Stored(Vec<Vec<f64>>),
}

impl Form {
    fn points(panels: Arc<Panels>, points: Array2<f64>, factor: f64) -> Self {
        let count = if panels.has_lower_bounds() { points.nrows() } else { 0 };
        let rounded =
            parallel::map(count, points.len(), |row| RoughPoint::new(point(&points, row)));
        Self::Points { panels, points, rounded, factor }
    }
}

impl Cost {
    /// `factor` times the distances from packed points to `points`, one a column.
    pub fn between(panels: Panels, points: Array2<f64>, factor: f64) -> Self {
        let (rows, columns) = (panels.rows, points.nrows());
        Self { rows, columns, form: Form::points(Arc::new(panels), points, factor) }
    }

    /// The given rows and columns of a matrix, in that order.
    pub fn from_entries(
        entry: impl Fn(usize, usize) -> f64 + Sync,
        rows: &[usize],
        columns: &[usize],
    ) -> Self {
        let stride = stride(rows.len());
        let tiles = columns.par_chunks(TILE).map(|columns| {
            let mut tile = vec![0.0; columns.len() * stride];
            for (i, &row) in rows.iter().enumerate() {
                for (j, &column) in columns.iter().enumerate() {
                    tile[j * stride + i] = entry(row, column);
                }
            }
            tile
        });
        Self { rows: rows.len(), columns: columns.len(), form: Form::Stored(tiles.collect()) }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    pub fn tiles(&self) -> usize {
        self.columns.div_ceil(TILE)
    }

    pub fn entries(&self) -> usize {
        self.rows * self.columns
    }

    /// The features behind each entry, or 0 if the matrix is stored.
    pub fn depth(&self) -> usize {
        match &self.form {
            Form::Points { points, .. } => points.ncols(),
            Form::Stored(_) => 0,
        }
    }

    /// The entries of a tile that `wanted` asks for, as in [`Panels::tile`].
    pub fn partial_tile<'a>(
        &'a self,
        index: usize,
        wanted: impl Fn(usize) -> u64,
        buffer: &'a mut Vec<f64>,
    ) -> Tile<'a> {
        let first = index * TILE;
        match &self.form {
            Form::Points { panels, points, factor, .. } => {
                let members = (first..self.columns).take(TILE).map(|j| point(points, j));
                Tile { first, ..panels.tile(members, *factor, wanted, buffer) }
            }
            Form::Stored(tiles) => Tile { values: &tiles[index], rows: self.rows, first },
        }
    }

    /// Whether [`Self::lower_bounds`] is much cheaper than the costs themselves.
    pub fn has_lower_bounds(&self) -> bool {
        matches!(&self.form, Form::Points { panels, .. } if panels.has_lower_bounds())
    }

    /// At most a tile of columns from anywhere, with the entries that `wanted` asks for.
    pub fn gather<'a>(
        &'a self,
        columns: &[usize],
        wanted: impl Fn(usize) -> u64,
        buffer: &'a mut Vec<f64>,
    ) -> Vec<&'a [f64]> {
        match &self.form {
            Form::Points { panels, points, factor, .. } => {
                let tile =
                    panels.tile(columns.iter().map(|&j| point(points, j)), *factor, wanted, buffer);
                tile.columns().map(|(_, costs)| costs).collect()
            }
            Form::Stored(tiles) => {
                columns.iter().map(|&j| &stored_column(tiles, self.rows, j)[..self.rows]).collect()
            }
        }
    }

    /// As [`Self::gather`], but each entry may be only a close lower bound.
    pub fn lower_bounds<'a>(
        &'a self,
        columns: &[usize],
        wanted: impl Fn(usize) -> u64,
        buffer: &'a mut Vec<f64>,
    ) -> Vec<&'a [f64]> {
        match &self.form {
            Form::Points { panels, rounded, factor, .. } if panels.has_lower_bounds() => {
                let tile = panels.lower_bounds(
                    columns.iter().map(|&j| &rounded[j]),
                    *factor,
                    wanted,
                    buffer,
                );
                tile.columns().map(|(_, bounds)| bounds).collect()
            }
            _ => self.gather(columns, wanted, buffer),
        }
    }

    /// The rows' points, the columns' and the factor; `None` if the matrix is stored.
    pub fn points(&self) -> Option<(&Panels, &Array2<f64>, f64)> {
        let Form::Points { panels, points, factor, .. } = &self.form else { return None };
        Some((panels, points, *factor))
    }

    pub fn tile<'a>(&'a self, index: usize, buffer: &'a mut Vec<f64>) -> Tile<'a> {
        self.partial_tile(index, |_| u64::MAX, buffer)
    }

    /// Passes over the whole matrix in parallel, and returns each tile's result in order.
    pub fn map_tiles<T: Send>(
        &self,
        monitor: &dyn Monitor,
        each: impl Fn(Tile) -> T + Sync,
    ) -> Result<Vec<T>> {
        self.map_open_tiles(|_| 0..self.rows, monitor, each)
    }

    /// As [`Self::map_tiles`], but a column's entries are arbitrary outside its `open` rows.
    pub fn map_open_tiles<T: Send>(
        &self,
        open: impl Fn(usize) -> Range<usize> + Sync,
        monitor: &dyn Monitor,
        each: impl Fn(Tile) -> T + Sync,
    ) -> Result<Vec<T>> {
        let spares = Spares::default();
        let results = parallel::map(self.tiles(), self.entries(), |index| {
            proceed(monitor)?;
            let columns = (index * TILE..self.columns).take(TILE).enumerate();
            let wanted = panel_masks(self.rows, columns.map(|(k, j)| (open(j), 1 << k)));
            Ok(spares.with(|buffer| each(self.partial_tile(index, |k| wanted[k], buffer))))
        });
        results.into_iter().collect()
    }

    /// The matrix of the given columns alone.
    pub fn select(&self, columns: &[usize]) -> Self {
        let form = match &self.form {
            Form::Points { panels, points, factor, .. } => {
                Form::points(panels.clone(), select(points, columns), *factor)
            }
            Form::Stored(tiles) => {
                let column = |&j: &usize| stored_column(tiles, self.rows, j);
                let tile =
                    |columns: &[usize]| columns.iter().map(column).collect::<Vec<_>>().concat();
                Form::Stored(columns.chunks(TILE).map(tile).collect())
            }
        };
        Self { rows: self.rows, columns: columns.len(), form }
    }

    /// Computes every entry now and keeps it; or if it need not be `exact`, a close lower bound.
    pub fn store(&mut self, exact: bool, monitor: &dyn Monitor) -> Result<()> {
        if self.depth() > 0 {
            let tiles = parallel::map(self.tiles(), self.entries() * self.depth(), |index| {
                proceed(monitor)?;
                let mut buffer = Vec::new();
                let columns: Vec<usize> = (index * TILE..self.columns).take(TILE).collect();
                let fill = if exact { Self::gather } else { Self::lower_bounds };
                fill(self, &columns, |_| u64::MAX, &mut buffer);
                Ok(buffer)
            });
            self.form = Form::Stored(tiles.into_iter().collect::<Result<_>>()?);
        }
        Ok(())
    }

    pub fn multiply(&mut self, by: f64) {
        let grain = grain(self.tiles(), self.entries());
        match &mut self.form {
            Form::Points { factor, .. } => *factor *= by,
            Form::Stored(tiles) => (tiles.par_iter_mut().with_min_len(grain))
                .for_each(|tile| tile.iter_mut().for_each(|cost| *cost *= by)),
        }
    }
}

/// A column of a stored matrix, with its padding.
fn stored_column(tiles: &[Vec<f64>], rows: usize, column: usize) -> &[f64] {
    &tiles[column / TILE][column % TILE * stride(rows)..][..stride(rows)]
}
