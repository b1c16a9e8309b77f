//! Reading any target row: its class probabilities, and whether it has a counterpart.

use ndarray::Array2;

use super::mixture::Mixture;
use crate::adaptation::columns::fences::View;
use crate::adaptation::store::Store;
use crate::geometry::kernels::product::squared_norm;
use crate::geometry::points::{in_standard_layout, point};
use crate::geometry::projection::project;
use crate::support::Result;
use crate::support::selection::order_statistic;

#[derive(Clone, Debug)]
pub struct Recogniser {
    pub view: View,
    pub axes: Array2<f64>,
    /// The source's classes at their places in the target.
    pub drifted: Mixture,
    /// The same, with the target's shapes, which must not judge novelty as they grow to fit it.
    pub adapted: Mixture,
    /// The distances from `drifted`, and from the axes, at which a row is new.
    pub limits: [f64; 2],
}

/// Where the radii of ordinary rows end.
pub fn radius_limit(radii: &[f64]) -> f64 {
    let [middle, high] = [0.5, 0.95].map(|level| order_statistic(radii.iter().copied(), level));
    high + 2.5 * (high - middle)
}

/// The distance of each point from the span of the axes.
pub fn remainders(seen: &Array2<f64>, projected: &Array2<f64>) -> Vec<f64> {
    let remainder = |row| {
        (squared_norm(point(seen, row)) - squared_norm(point(projected, row))).max(0.0).sqrt()
    };
    (0..seen.nrows()).map(remainder).collect()
}

impl Recogniser {
    /// Rows are read this many at a time, as each has a number for each component.
    pub const BATCH: usize = 1_024;

    pub fn project(&self, points: &Array2<f64>, rows: &[usize]) -> Array2<f64> {
        project(&self.view.of(points, rows), &self.axes)
    }

    pub fn class_probabilities(
        &self,
        projected: &Array2<f64>,
        pins: &[Option<u32>],
        classes: usize,
    ) -> Array2<f64> {
        self.adapted.class_probabilities(&self.adapted.classify(projected, pins), classes)
    }

    /// From 0 to 1; a half at the limit.
    pub fn novelty(&self, points: &Array2<f64>, rows: &[usize]) -> Vec<f64> {
        let seen = self.view.of(points, rows);
        let projected = project(&seen, &self.axes);
        let radii = self.drifted.classify(&projected, &[]).radii();
        let score = |(radius, remainder): (f64, f64)| {
            1.0 / (1.0 + (radius / self.limits[0]).max(remainder / self.limits[1]).powi(-4))
        };
        radii.into_iter().zip(remainders(&seen, &projected)).map(score).collect()
    }

    pub fn save(&self, store: &mut Store) {
        self.view.save(store, "recogniser");
        store.put("recogniser.axes", self.axes.t());
        store.put("recogniser.limits", &self.limits);
        self.drifted.save(store, "drifted");
        self.adapted.save(store, "adapted");
    }

    pub fn load(store: &mut Store, width: usize, classes: usize) -> Result<Self> {
        let axes = in_standard_layout(store.rows("recogniser.axes", width)?.reversed_axes());
        Ok(Self {
            view: View::load(store, "recogniser", width)?,
            drifted: Mixture::load(store, "drifted", axes.ncols(), classes)?,
            adapted: Mixture::load(store, "adapted", axes.ncols(), classes)?,
            limits: store.numbers("recogniser.limits")?,
            axes,
        })
    }
}
