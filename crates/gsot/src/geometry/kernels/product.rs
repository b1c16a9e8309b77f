//! The blocked product that turns two sets of points into costs.
//!
//! One side is packed once into panels; the other is read in place, so any subset of it can be
//! multiplied without copying. Each cost is a fixed chain of operations, and so has
//! the same bits however the work is cut up.

use pulp::Simd;

use crate::support::vectorized;

/// Points per panel.
pub const PANEL: usize = 32;
/// Points multiplied against a panel at once; with it the sums fill the vector registers.
const BATCH: usize = 6;

/// What is summed over the features.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Distance {
    /// `|x|² + |y|² − 2 x·y`
    Squared,
    /// `√Σ (x − y)²`, from differences, as the root of a cancelled sum would keep half the digits.
    Euclidean,
    /// `Σ |x − y|`
    Manhattan,
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line([f64; PANEL]);

/// Up to [`PANEL`] points, stored feature by feature.
pub struct Panel {
    features: Vec<Line>,
    /// The last features, if all the points agree in several, as those of one class do in its tag.
    shared: Vec<f64>,
    squared_norms: Line,
    distance: Distance,
}

/// A point to multiply against a panel, and where its [`PANEL`] costs go.
#[derive(Clone, Copy)]
pub struct Query<'a> {
    pub point: &'a [f64],
    pub squared_norm: f64,
    pub offset: usize,
}

impl Panel {
    pub fn pack(points: &[&[f64]], distance: Distance) -> Self {
        let mut features = vec![Line([0.0; PANEL]); points[0].len()];
        let mut squared_norms = Line([0.0; PANEL]);
        let factor = if distance == Distance::Squared { -2.0 } else { 1.0 };
        for (lane, point) in points.iter().enumerate() {
            squared_norms.0[lane] = squared_norm(point);
            for (line, value) in features.iter_mut().zip(*point) {
                line.0[lane] = factor * value;
            }
        }
        let is_shared =
            |line: &&Line| factor != 1.0 && line.0.iter().all(|&value| value == line.0[0]);
        let count =
            Some(features.iter().rev().take_while(is_shared).count()).filter(|&count| count >= 4);
        let shared =
            features.drain(features.len() - count.unwrap_or(0)..).map(|line| line.0[0]).collect();
        // A copy of the right size, so that the panels lie close together in memory.
        Self { features: features.clone(), shared, squared_norms, distance }
    }

    /// The number of last features that are summed apart from the others.
    pub fn shared(&self) -> usize {
        self.shared.len()
    }

    /// One of the points, if the distance is squared.
    pub fn point(&self, lane: usize) -> impl Iterator<Item = f64> {
        let values = self.features.iter().map(move |line| &line.0[lane]).chain(&self.shared);
        values.map(|value| -0.5 * value)
    }

    /// Writes `factor` times the distance of each query from each of the panel's points.
    pub fn distances(&self, queries: &[Query], factor: f64, out: &mut [f64]) {
        vectorized!(|simd| match self.distance {
            Distance::Squared => self.batches::<_, 0>(simd, queries, factor, out),
            Distance::Euclidean => self.batches::<_, 1>(simd, queries, factor, out),
            Distance::Manhattan => self.batches::<_, 2>(simd, queries, factor, out),
        })
    }

    #[inline(always)]
    fn batches<S: Simd, const KIND: u8>(
        &self,
        simd: S,
        queries: &[Query],
        factor: f64,
        out: &mut [f64],
    ) {
        let (batches, rest) = queries.as_chunks::<BATCH>();
        for batch in batches {
            self.batch::<S, KIND, BATCH>(simd, batch, factor, out);
        }
        let (pairs, odd) = rest.as_chunks::<2>();
        for pair in pairs {
            self.batch::<S, KIND, 2>(simd, pair, factor, out);
        }
        for &query in odd {
            self.batch::<S, KIND, 1>(simd, &[query], factor, out);
        }
    }

    #[inline(always)]
    fn batch<S: Simd, const KIND: u8, const N: usize>(
        &self,
        simd: S,
        queries: &[Query; N],
        factor: f64,
        out: &mut [f64],
    ) {
        // Fewer queries leave registers for more of the panel, which is then read in order.
        match (S::REGISTER_COUNT >= 32, N) {
            (false, 1) => self.tiles::<S, KIND, N, 8>(simd, queries, factor, out),
            (true, _) | (_, 2) => self.tiles::<S, KIND, N, 4>(simd, queries, factor, out),
            _ => self.tiles::<S, KIND, N, 2>(simd, queries, factor, out),
        }
    }

    /// Works through the panel in tiles of `V` vectors by `N` queries, held in registers.
    #[inline(always)]
    fn tiles<S: Simd, const KIND: u8, const N: usize, const V: usize>(
        &self,
        simd: S,
        queries: &[Query; N],
        factor: f64,
        out: &mut [f64],
    ) {
        let width = self.features.len();
        let mut points = [&[][..]; N];
        for (point, query) in points.iter_mut().zip(queries) {
            *point = &query.point[..width];
        }
        let mut constants = queries.map(|query| query.squared_norm);
        for (k, shared) in self.shared.iter().enumerate() {
            for (constant, query) in constants.iter_mut().zip(queries) {
                *constant += shared * query.point[width + k];
            }
        }
        let zero = simd.splat_f64s(0.0);
        for first in (0..PANEL / S::F64_LANES).step_by(V) {
            let mut sums = [[zero; V]; N];
            for (feature, line) in self.features.iter().enumerate() {
                let xs = &S::as_simd_f64s(&line.0).0[first..first + V];
                for (sums, point) in sums.iter_mut().zip(points) {
                    let y = simd.splat_f64s(point[feature]);
                    for (sum, &x) in sums.iter_mut().zip(xs) {
                        let difference = simd.sub_f64s(x, y);
                        *sum = match KIND {
                            0 => simd.mul_add_e_f64s(x, y, *sum),
                            1 => simd.mul_add_e_f64s(difference, difference, *sum),
                            _ => simd.add_f64s(simd.abs_f64s(difference), *sum),
                        };
                    }
                }
            }
            let norms = &S::as_simd_f64s(&self.squared_norms.0).0[first..first + V];
            for ((sums, query), constant) in sums.iter().zip(queries).zip(constants) {
                let costs = S::as_mut_simd_f64s(&mut out[query.offset..][..PANEL]).0;
                let query_norm = simd.splat_f64s(constant);
                for ((cost, &sum), &norm) in costs[first..first + V].iter_mut().zip(sums).zip(norms)
                {
                    let distance = match KIND {
                        0 => simd.add_f64s(simd.add_f64s(norm, query_norm), sum),
                        1 => simd.sqrt_f64s(sum),
                        _ => sum,
                    };
                    *cost = simd.mul_f64s(distance, simd.splat_f64s(factor));
                }
            }
        }
    }
}

pub fn squared_norm(point: &[f64]) -> f64 {
    dot(point, point)
}

pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    let right = &right[..left.len()];
    vectorized!(|simd| {
        let ((lefts, left_rest), (rights, right_rest)) = (lanes(simd, left), lanes(simd, right));
        let mut sums = [simd.splat_f64s(0.0); 2];
        for (&x, &y) in lefts.iter().zip(rights) {
            sums = [simd.mul_add_e_f64s(x, y, sums[1]), sums[0]];
        }
        let rest: f64 = left_rest.iter().zip(right_rest).map(|(x, y)| x * y).sum();
        simd.reduce_sum_f64s(simd.add_f64s(sums[0], sums[1])) + rest
    })
}

#[inline(always)]
fn lanes<S: Simd>(_: S, values: &[f64]) -> (&[S::f64s], &[f64]) {
    S::as_simd_f64s(values)
}

/// With one rounding wherever the vectors' own operation has one.
#[inline(always)]
pub fn multiply_add<S: Simd>(_: S, x: f64, y: f64, sum: f64) -> f64 {
    if S::F64_LANES > 1 { x.mul_add(y, sum) } else { x * y + sum }
}
