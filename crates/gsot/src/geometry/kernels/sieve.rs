//! Upper bounds on `α − c` in single precision, which are used as they come and never written out.
//!
//! For a squared distance, `α − c` is a number for the row, a number for the query, and a product of
//! the two points. The first two carry an allowance for all that rounding can do to the sum.

use std::ops::Range;

use pulp::{Simd, bytemuck};

use super::comparison::Comparison;
use super::product::{PANEL, Panel, multiply_add, squared_norm};
use super::shortlist::{ROWS, Shortlist};
use crate::geometry::tile::TILE;
use crate::support::selection::ones;
use crate::support::vectorized;

/// The vectors of queries that are multiplied by [`ROWS`] rows at once.
const VECTORS: usize = 3;
/// With no number above this, neither a product nor its square overflows.
pub(super) const LARGEST: f64 = 1e8;
/// More than underflow can lose, and with a square that does not underflow.
pub(super) const LEAST_ALLOWANCE: f64 = 1e-15;

/// Points one after another, as they are and in single precision.
pub struct SievePoints {
    exact: Vec<f64>,
    /// With zeros at the end, so that [`ROWS`] points can be read from any.
    values: Vec<f32>,
    squared_norms: Vec<f64>,
    /// For each panel, [`Panel::shared`].
    shared: Vec<usize>,
    width: usize,
}

impl SievePoints {
    /// `None` if a point is too long.
    pub fn new(panels: &[Panel], rows: usize) -> Option<Self> {
        let width = panels.first()?.point(0).count();
        let mut exact = Vec::with_capacity(rows * width);
        (0..rows).for_each(|row| exact.extend(panels[row / PANEL].point(row % PANEL)));
        let squared_norms: Vec<f64> = exact.chunks(width).map(squared_norm).collect();
        let mut values: Vec<f32> = exact.iter().map(|&value| value as f32).collect();
        values.resize((rows + ROWS) * width, 0.0);
        let shared = panels.iter().map(Panel::shared).collect();
        let is_short = squared_norms.iter().all(|&norm| norm < LARGEST * LARGEST);
        is_short.then_some(Self { exact, values, squared_norms, shared, width })
    }
}

/// The rows of a cost that is `factor` times a squared distance, with their `α`.
pub struct Sieve<'a> {
    points: &'a SievePoints,
    offsets: Vec<f32>,
    factor: f64,
    rounding: f64,
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line([f32; TILE]);

/// At most a tile of points, feature by feature.
pub struct Queries {
    features: Vec<Line>,
    /// Infinite for a point that is too long.
    pub offsets: Vec<f64>,
}

/// The share of a sum's terms that rounding may come to, twice over.
pub(super) fn rounding(width: usize) -> f64 {
    (width + 6) as f64 * f64::from(f32::EPSILON)
}

/// A row's part of `α − c`, given the squared norm of its point in the cost's units.
pub(super) fn row_offset(alpha: f64, norm: f64, rounding: f64) -> f32 {
    // A bound may always be raised, and infinities of both signs would add up to NaN.
    (alpha - norm + rounding * (alpha.abs() + 2.0 * norm)).max(-LARGEST * LARGEST) as f32
}

impl<'a> Sieve<'a> {
    pub fn new(points: &'a SievePoints, alpha: &[f64], factor: f64) -> Self {
        let rounding = rounding(points.width);
        let offset = |(&alpha, norm)| row_offset(alpha, factor * norm, rounding);
        let offsets = alpha.iter().zip(&points.squared_norms).map(offset).collect();
        Self { points, offsets, factor, rounding }
    }

    /// The rows' points, one after another.
    pub fn points(&self) -> &[f64] {
        &self.points.exact
    }

    pub fn queries<'p>(&self, points: impl Iterator<Item = &'p [f64]>) -> Queries {
        let mut features = vec![Line([0.0; TILE]); self.points.width];
        let add = |(lane, point): (usize, &[f64])| {
            let (norm, gain) = (squared_norm(point), 2.0 * self.factor);
            if gain * norm.sqrt() >= LARGEST || self.factor * norm >= LARGEST * LARGEST {
                return f64::INFINITY;
            }
            features.iter_mut().zip(point).for_each(|(line, y)| line.0[lane] = (gain * y) as f32);
            LEAST_ALLOWANCE + (self.rounding * gain - self.factor) * norm
        };
        let offsets = points.enumerate().map(add).collect();
        Queries { features, offsets }
    }

    /// For each query in the mask `wanted`, a bound on `|max(α − c + β, 0)|₂` over the rows.
    pub fn norms(
        &self,
        queries: &Queries,
        rows: Range<usize>,
        wanted: u64,
        betas: &[f64],
    ) -> [f64; TILE] {
        let (mut shifts, mut squares) = (Line([0.0; TILE]), Line([0.0; TILE]));
        for ((shift, beta), offset) in shifts.0.iter_mut().zip(betas).zip(&queries.offsets) {
            let raised = beta + offset + self.rounding * beta.abs();
            *shift = raised.clamp(-LARGEST * LARGEST, f32::MAX.into()) as f32;
        }
        vectorized!(|simd| for strip in strips(simd, wanted, queries) {
            let (shifts, squares) =
                (*vectors(simd, &mut shifts, strip), vectors(simd, &mut squares, strip));
            for first in rows.clone().step_by(ROWS) {
                for bounds in self.bounds(simd, queries, strip, first..rows.end) {
                    for ((sum, bound), shift) in squares.iter_mut().zip(bounds).zip(shifts) {
                        let f = simd.max_f32s(simd.add_f32s(bound, shift), simd.splat_f32s(0.0));
                        *sum = simd.mul_add_e_f32s(f, f, *sum);
                    }
                }
            }
        });
        let allowance = ((rows.len() + 2 * ROWS) as f64 * f64::from(f32::EPSILON)).exp();
        squares.0.map(|sum| allowance * f64::from(sum).sqrt())
    }

    /// Offers the rows to the lists of the queries in the mask `wanted`, and gives each of
    /// those a bound on its largest `α − c` among them.
    pub fn sift(
        &self,
        queries: &Queries,
        rows: Range<usize>,
        wanted: u64,
        lists: &mut [Shortlist],
    ) -> [f64; TILE] {
        let (mut tops, mut bars) = (Line([f32::NEG_INFINITY; TILE]), Line([f32::INFINITY; TILE]));
        for (lane, list) in lists.iter().enumerate().filter(|(lane, _)| wanted >> lane & 1 == 1) {
            bars.0[lane] = list.bar;
        }
        vectorized!(|simd| for strip in strips(simd, wanted, queries) {
            let (tops, bars) = (vectors(simd, &mut tops, strip), vectors(simd, &mut bars, strip));
            self.sift_strip(simd, (queries, strip), rows.clone(), [tops, bars], lists);
        });
        queries.with_offsets(&tops)
    }

    /// Multiplies a run of rows before it offers any, so that no branch holds up the products.
    #[inline(always)]
    fn sift_strip<S: Comparison>(
        &self,
        simd: S,
        (queries, strip): (&Queries, usize),
        rows: Range<usize>,
        [tops, bars]: [&mut [S::f32s; VECTORS]; 2],
        lists: &mut [Shortlist],
    ) {
        const STEPS: usize = 32;
        let lanes = VECTORS * S::F32_LANES;
        let (mut run, mut found) =
            ([[[simd.splat_f32s(0.0); VECTORS]; ROWS]; STEPS], [(0, 0); STEPS]);
        for start in rows.clone().step_by(STEPS * ROWS) {
            let (run, mut count) = (&mut run[..STEPS.min((rows.end - start).div_ceil(ROWS))], 0);
            for (step, bounds) in run.iter_mut().enumerate() {
                *bounds = self.bounds(simd, queries, strip, start + step * ROWS..rows.end);
            }
            for (step, bounds) in run.iter().enumerate() {
                let mut hits = 0;
                for (k, best) in highest(simd, bounds).into_iter().enumerate() {
                    tops[k] = simd.max_f32s(tops[k], best);
                    hits |= simd.above(best, bars[k]) << (k * S::F32_LANES);
                }
                found[count] = (step, hits);
                count += usize::from(hits != 0);
            }
            let bars: &mut [f32] = bytemuck::cast_slice_mut(bars);
            for &(step, hits) in &found[..count] {
                let bounds: &[f32] = bytemuck::cast_slice(run[step].as_flattened());
                let first = (start + step * ROWS) as u32;
                for lane in ones(hits) {
                    let list = &mut lists[strip * lanes + lane];
                    list.offer(std::array::from_fn(|k| bounds[k * lanes + lane]), first);
                    bars[lane] = list.bar;
                }
            }
        }
    }

    /// One point's exact costs in the given rows, with the bits that their panels would give.
    pub fn costs(&self, point: &[f64], rows: &[u32], costs: &mut Vec<f64>) {
        // Each sum waits for its last term, so several take turns.
        const TOGETHER: usize = 4;
        let (SievePoints { exact, squared_norms, shared, width, .. }, query_norm) =
            (self.points, squared_norm(point));
        costs.clear();
        vectorized!(|simd| for rows in rows.chunks(TOGETHER) {
            let row = |k: usize| rows[k.min(rows.len() - 1)] as usize;
            let xs: [_; TOGETHER] = std::array::from_fn(|k| &exact[row(k) * width..][..*width]);
            let aparts: [_; TOGETHER] = std::array::from_fn(|k| width - shared[row(k) / PANEL]);
            let (mut sums, common) = ([0.0; TOGETHER], aparts.into_iter().min().unwrap_or(0));
            for (feature, &y) in point[..common].iter().enumerate() {
                for (sum, x) in sums.iter_mut().zip(xs) {
                    *sum = multiply_add(simd, x[feature], -2.0 * y, *sum);
                }
            }
            for k in 0..rows.len() {
                let (mut sum, mut constant) = (sums[k], query_norm);
                for feature in common..*width {
                    let (x, y) = (-2.0 * xs[k][feature], point[feature]);
                    match feature < aparts[k] {
                        true => sum = multiply_add(simd, x, y, sum),
                        false => constant += x * y,
                    }
                }
                costs.push(self.factor * (squared_norms[row(k)] + constant + sum));
            }
        });
    }

    /// For the first [`ROWS`] rows, without the queries' offsets. Any that are lacking are at −∞.
    #[inline(always)]
    fn bounds<S: Simd>(
        &self,
        simd: S,
        queries: &Queries,
        strip: usize,
        rows: Range<usize>,
    ) -> [[S::f32s; VECTORS]; ROWS] {
        let (width, offsets) = (queries.features.len(), &self.offsets[rows.clone()]);
        let offsets: [f32; ROWS] = offsets.first_chunk().copied().unwrap_or_else(|| {
            std::array::from_fn(|k| offsets.get(k).copied().unwrap_or(f32::NEG_INFINITY))
        });
        let all = &self.points.values[rows.start * width..][..ROWS * width];
        let (mut points, mut sums) = ([all; ROWS], [[simd.splat_f32s(0.0); VECTORS]; ROWS]);
        for k in 0..ROWS {
            points[k] = &all[k * width..][..width];
            sums[k] = [simd.splat_f32s(offsets[k]); VECTORS];
        }
        for (feature, line) in queries.features.iter().enumerate() {
            let ys = &S::as_simd_f32s(&line.0).0[strip * VECTORS..][..VECTORS];
            for (sums, point) in sums.iter_mut().zip(points) {
                let x = simd.splat_f32s(point[feature]);
                for (sum, &y) in sums.iter_mut().zip(ys) {
                    *sum = simd.mul_add_e_f32s(x, y, *sum);
                }
            }
        }
        sums
    }
}

impl Queries {
    fn with_offsets(&self, bounds: &Line) -> [f64; TILE] {
        let offset = |lane: usize| self.offsets.get(lane).copied().unwrap_or_default();
        std::array::from_fn(|lane| f64::from(bounds.0[lane]) + offset(lane))
    }
}

/// The runs of [`VECTORS`] vectors that have a query of the mask `wanted`.
#[inline(always)]
fn strips<S: Simd>(_: S, wanted: u64, queries: &Queries) -> impl Iterator<Item = usize> {
    let lanes = VECTORS * S::F32_LANES;
    (0..queries.offsets.len().div_ceil(lanes))
        .filter(move |strip| wanted >> (strip * lanes) & ((1 << lanes) - 1) != 0)
}

#[inline(always)]
fn vectors<S: Simd>(_: S, line: &mut Line, strip: usize) -> &mut [S::f32s; VECTORS] {
    &mut S::as_mut_simd_f32s(&mut line.0).0.as_chunks_mut().0[strip]
}

#[inline(always)]
fn highest<S: Simd>(simd: S, bounds: &[[S::f32s; VECTORS]; ROWS]) -> [S::f32s; VECTORS] {
    let mut best = bounds[0];
    for bounds in &bounds[1..] {
        for (best, &bound) in best.iter_mut().zip(bounds) {
            *best = simd.max_f32s(*best, bound);
        }
    }
    best
}
