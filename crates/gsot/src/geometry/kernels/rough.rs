//! Lower bounds on squared distances from 16-bit integers, at a quarter of the product's work.
//!
//! Each point is scaled to length `R` and rounded, which moves it by at most `η R`, with
//! `η = √d / 2R`. So a product of rounded points is within `(2η + η²) R²` of the true one, and
//! by Cauchy–Schwarz no partial sum overflows.

use pulp::{Arch, Simd, bytemuck};

use super::product::{PANEL, squared_norm};
use crate::support::simd::{arch, run};

const LENGTH: f64 = 32_000.0;

/// Whether rough products are enough faster here to be worth a pass.
pub fn pays(width: usize) -> bool {
    cfg!(target_arch = "x86_64")
        && !matches!(arch(), Arch::Scalar)
        && (24..=1 << 20).contains(&width)
}

/// The low 16 bits of the nearest integer, in a way that the compiler can vectorise.
#[inline(always)]
pub fn rounded(value: f64) -> u16 {
    // Adding 1.5 · 2⁵² rounds to the nearest integer, and leaves it in the low bits.
    (value + 6_755_399_441_055_744.0).to_bits() as u16
}

/// One rounded point, two features to a word.
pub struct RoughPoint {
    pairs: Vec<u32>,
    /// What turns it back into the point.
    scale: f64,
    squared_norm: f64,
}

impl RoughPoint {
    pub fn new(point: &[f64]) -> Self {
        let squared_norm = squared_norm(point);
        // A larger scale only shortens the rounded point, so this floor is safe.
        let scale = squared_norm.sqrt().max(1e-150) / LENGTH;
        let (inverse, mut pairs) = (1.0 / scale, vec![0; point.len().div_ceil(2)]);
        for (half, &value) in bytemuck::cast_slice_mut::<u32, u16>(&mut pairs).iter_mut().zip(point)
        {
            *half = rounded(value * inverse);
        }
        Self { pairs, scale, squared_norm }
    }
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line([u32; PANEL]);

/// Up to [`PANEL`] rounded points, stored by pairs of features.
pub struct RoughPanel {
    pairs: Vec<Line>,
    scales: [f64; PANEL],
    squared_norms: [f64; PANEL],
    /// The most that rounding can take off a product.
    slack: f64,
}

impl RoughPanel {
    pub fn pack(points: &[&[f64]]) -> Self {
        let width = points[0].len();
        let error = 0.501 * (width as f64).sqrt();
        let mut panel = Self {
            pairs: vec![Line([0; PANEL]); width.div_ceil(2)],
            scales: [0.0; PANEL],
            squared_norms: [0.0; PANEL],
            slack: error * (2.0 * LENGTH + error),
        };
        for (lane, point) in points.iter().map(|point| RoughPoint::new(point)).enumerate() {
            (panel.scales[lane], panel.squared_norms[lane]) = (point.scale, point.squared_norm);
            panel.pairs.iter_mut().zip(point.pairs).for_each(|(line, pair)| line.0[lane] = pair);
        }
        panel
    }

    /// Writes lower bounds on `factor` times each query's squared distances at its offset.
    pub fn lower_bounds(&self, queries: &[(&RoughPoint, usize)], factor: f64, out: &mut [f64]) {
        match arch() {
            #[cfg(target_arch = "x86_64")]
            Arch::V4(simd) if is_x86_feature_detected!("avx512vnni") => {
                // SAFETY: the token and the guard show that the processor has these features.
                unsafe { self.fused_batches(simd, queries, factor, out) }
            }
            #[cfg(target_arch = "x86_64")]
            Arch::V4(simd) => run(
                simd,
                #[inline(always)]
                || self.batches::<_, 8>(simd, queries, factor, out),
            ),
            #[cfg(target_arch = "x86_64")]
            Arch::V3(simd) => run(
                simd,
                #[inline(always)]
                || self.batches::<_, 5>(simd, queries, factor, out),
            ),
            _ => run(pulp::Scalar, || self.batches::<_, 4>(pulp::Scalar, queries, factor, out)),
        }
    }

    /// With VNNI on, the compiler fuses each product and its addition into one instruction.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,avx512vnni")]
    fn fused_batches(
        &self,
        simd: pulp::x86::V4,
        queries: &[(&RoughPoint, usize)],
        factor: f64,
        out: &mut [f64],
    ) {
        self.batches::<_, 8>(simd, queries, factor, out);
    }

    #[inline(always)]
    fn batches<S: PairProducts, const N: usize>(
        &self,
        simd: S,
        queries: &[(&RoughPoint, usize)],
        factor: f64,
        out: &mut [f64],
    ) {
        let (batches, rest) = queries.as_chunks::<N>();
        for batch in batches {
            self.batch(simd, batch, factor, out);
        }
        let (triples, rest) = rest.as_chunks::<3>();
        for triple in triples {
            self.batch(simd, triple, factor, out);
        }
        for &query in rest {
            self.batch(simd, &[query], factor, out);
        }
    }

    #[inline(always)]
    fn batch<S: PairProducts, const N: usize>(
        &self,
        simd: S,
        queries: &[(&RoughPoint, usize); N],
        factor: f64,
        out: &mut [f64],
    ) {
        let mut points = [&[][..]; N];
        for (point, (query, _)) in points.iter_mut().zip(queries) {
            *point = &query.pairs[..self.pairs.len()];
        }
        let mut products = [Line([0; PANEL]); N];
        for first in (0..PANEL / S::U32_LANES).step_by(2) {
            let mut sums = [[simd.splat_u32s(0); 2]; N];
            for (pair, line) in self.pairs.iter().enumerate() {
                let xs = &S::as_simd_u32s(&line.0).0[first..first + 2];
                for (sums, point) in sums.iter_mut().zip(points) {
                    let y = simd.splat_u32s(point[pair]);
                    for (sum, &x) in sums.iter_mut().zip(xs) {
                        *sum = simd.add_u32s(*sum, simd.pair_products(x, y));
                    }
                }
            }
            for (products, sums) in products.iter_mut().zip(sums) {
                S::as_mut_simd_u32s(&mut products.0).0[first..first + 2].copy_from_slice(&sums);
            }
            // Or these sums would stay in registers, and push the next ones out.
            std::hint::black_box(&mut products);
        }
        for (products, &(query, offset)) in products.iter().zip(queries) {
            let mut bounds = [0.0; PANEL];
            for (lane, bound) in bounds.iter_mut().enumerate() {
                let most = (f64::from(products.0[lane] as i32) + self.slack) * self.scales[lane];
                *bound = factor
                    * (self.squared_norms[lane] + query.squared_norm - 2.0 * query.scale * most);
            }
            out[offset..offset + PANEL].copy_from_slice(&bounds);
        }
    }
}

trait PairProducts: Simd {
    /// In each word, the sum of the products of the two signed halves.
    fn pair_products(self, x: Self::u32s, y: Self::u32s) -> Self::u32s;
}

#[cfg(target_arch = "x86_64")]
impl PairProducts for pulp::x86::V4 {
    #[inline(always)]
    fn pair_products(self, x: Self::u32s, y: Self::u32s) -> Self::u32s {
        pulp::cast(self.avx512bw._mm512_madd_epi16(pulp::cast(x), pulp::cast(y)))
    }
}

#[cfg(target_arch = "x86_64")]
impl PairProducts for pulp::x86::V3 {
    #[inline(always)]
    fn pair_products(self, x: Self::u32s, y: Self::u32s) -> Self::u32s {
        pulp::cast(self.avx2._mm256_madd_epi16(pulp::cast(x), pulp::cast(y)))
    }
}

impl PairProducts for pulp::Scalar {
    #[inline(always)]
    fn pair_products(self, x: u32, y: u32) -> u32 {
        let half = |word: u32, shift: u32| i32::from((word >> shift) as i16);
        (half(x, 0) * half(y, 0) + half(x, 16) * half(y, 16)) as u32
    }
}
