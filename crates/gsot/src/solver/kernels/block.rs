//! Reductions over one block of a column.

use pulp::Simd;

use crate::support::selection::ones;

/// Sums over the positive part `f` of a block.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Moments {
    pub count: f64,
    pub sum: f64,
    /// `|f|₂`, the `z` of Ida et al. 2023.
    pub norm: f64,
}

/// The last full vector of a slice. With [`tail_mask`] it stands in for a slow partial load.
#[inline(always)]
fn tail<S: Simd>(values: &[f64]) -> S::f64s {
    S::as_simd_f64s(&values[values.len() - S::F64_LANES..]).0[0]
}

/// The lanes of [`tail`] that no whole vector has covered.
#[inline(always)]
fn tail_mask<S: Simd>(simd: S, left_over: usize) -> S::m64s {
    let lanes = S::F64_LANES as u64;
    simd.mask_between_m64s(lanes - left_over as u64, lanes).mask()
}

/// The moments of `max(values + shift, 0)`.
#[inline(always)]
pub fn moments<S: Simd>(simd: S, values: &[f64], shift: f64) -> Moments {
    if values.len() < S::F64_LANES {
        let (mut count, mut sum, mut squares) = (0.0, 0.0, 0.0);
        for value in values {
            let f = positive(value + shift);
            count += f64::from(f > 0.0);
            sum += f;
            squares += f * f;
        }
        let norm = squares.sqrt();
        return Moments { count, sum, norm };
    }
    let (zero, shift) = (simd.splat_f64s(0.0), simd.splat_f64s(shift));
    let (vectors, rest) = S::as_simd_f64s(values);
    let (pairs, odd) = vectors.as_chunks::<2>();
    let mut sums = [[zero; 3]; 2];
    for pair in pairs {
        add_moments(simd, &mut sums[0], simd.add_f64s(pair[0], shift));
        add_moments(simd, &mut sums[1], simd.add_f64s(pair[1], shift));
    }
    for &vector in odd {
        add_moments(simd, &mut sums[0], simd.add_f64s(vector, shift));
    }
    if !rest.is_empty() {
        let last = simd.add_f64s(tail::<S>(values), shift);
        let last = simd.select_f64s(tail_mask(simd, rest.len()), last, zero);
        add_moments(simd, &mut sums[1], last);
    }
    Moments {
        count: simd.reduce_sum_f64s(simd.add_f64s(sums[0][0], sums[1][0])),
        sum: simd.reduce_sum_f64s(simd.add_f64s(sums[0][1], sums[1][1])),
        norm: (simd.reduce_sum_f64s(simd.add_f64s(sums[0][2], sums[1][2]))).sqrt(),
    }
}

#[inline(always)]
fn add_moments<S: Simd>(simd: S, sums: &mut [S::f64s; 3], value: S::f64s) {
    let (zero, one) = (simd.splat_f64s(0.0), simd.splat_f64s(1.0));
    let f = simd.max_f64s(value, zero);
    let is_positive = simd.greater_than_f64s(value, zero);
    sums[0] = simd.add_f64s(sums[0], simd.select_f64s(is_positive, one, zero));
    sums[1] = simd.add_f64s(sums[1], f);
    sums[2] = simd.mul_add_e_f64s(f, f, sums[2]);
}

/// `|max(sign · (alpha − cost + beta), 0)|₂²`, where `sign` is −1 if `NEGATIVE` and 1 otherwise.
#[inline(always)]
pub fn squared_part<S: Simd, const NEGATIVE: bool>(
    simd: S,
    alpha: &[f64],
    cost: &[f64],
    beta: f64,
) -> f64 {
    if alpha.len() < S::F64_LANES {
        let mut squares = 0.0;
        for (a, c) in alpha.iter().zip(cost) {
            let f = a - c + beta;
            squares += positive(if NEGATIVE { -f } else { f }).powi(2);
        }
        return squares;
    }
    let (zero, beta) = (simd.splat_f64s(0.0), simd.splat_f64s(beta));
    let (alphas, rest) = S::as_simd_f64s(alpha);
    let mut squares = [zero; 2];
    if !rest.is_empty() {
        let f = part::<S, NEGATIVE>(simd, tail::<S>(alpha), tail::<S>(cost), beta);
        let f = simd.select_f64s(tail_mask(simd, rest.len()), f, zero);
        squares[0] = simd.mul_f64s(f, f);
    }
    for (&a, &c) in alphas.iter().zip(S::as_simd_f64s(cost).0) {
        let f = part::<S, NEGATIVE>(simd, a, c, beta);
        // Two sums take turns, so that one addition need not wait for the last.
        squares = [simd.mul_add_e_f64s(f, f, squares[1]), squares[0]];
    }
    simd.reduce_sum_f64s(simd.add_f64s(squares[0], squares[1]))
}

#[inline(always)]
fn part<S: Simd, const NEGATIVE: bool>(simd: S, a: S::f64s, c: S::f64s, b: S::f64s) -> S::f64s {
    let (f, zero) = (simd.add_f64s(simd.sub_f64s(a, c), b), simd.splat_f64s(0.0));
    if NEGATIVE { simd.min_f64s(f, zero) } else { simd.max_f64s(f, zero) }
}

/// Adds `factor · max(alpha − cost + beta, 0)` to `sums`, and returns the total added.
#[inline(always)]
pub fn add_weights<S: Simd>(
    simd: S,
    alpha: &[f64],
    cost: &[f64],
    beta: f64,
    factor: f64,
    sums: &mut [f64],
) -> f64 {
    let (alphas, alpha_rest) = S::as_simd_f64s(alpha);
    let (costs, cost_rest) = S::as_simd_f64s(cost);
    let (sums, sum_rest) = S::as_mut_simd_f64s(sums);
    let mut totals = simd.splat_f64s(0.0);
    for ((&a, &c), sum) in alphas.iter().zip(costs).zip(sums) {
        let f = part::<S, false>(simd, a, c, simd.splat_f64s(beta));
        *sum = simd.mul_add_e_f64s(f, simd.splat_f64s(factor), *sum);
        totals = simd.add_f64s(totals, f);
    }
    let mut total = simd.reduce_sum_f64s(totals);
    for ((a, c), sum) in alpha_rest.iter().zip(cost_rest).zip(sum_rest) {
        let f = positive(a - c + beta);
        *sum += factor * f;
        total += f;
    }
    factor * total
}

/// `Σ w` and `Σ w · (value + shift)` over the entries where `value + shift` is positive.
#[inline(always)]
pub fn weighted_sums<S: Simd>(simd: S, values: &[f64], weights: &[f64], shift: f64) -> (f64, f64) {
    let (vectors, rest) = S::as_simd_f64s(values);
    let (weights, weight_rest) = S::as_simd_f64s(weights);
    let zero = simd.splat_f64s(0.0);
    let (mut slopes, mut sums) = (zero, zero);
    for (&value, &weight) in vectors.iter().zip(weights) {
        let f = simd.add_f64s(value, simd.splat_f64s(shift));
        let weight = simd.select_f64s(simd.greater_than_f64s(f, zero), weight, zero);
        slopes = simd.add_f64s(slopes, weight);
        sums = simd.mul_add_e_f64s(weight, f, sums);
    }
    let (mut slope, mut sum) = (simd.reduce_sum_f64s(slopes), simd.reduce_sum_f64s(sums));
    for (value, weight) in rest.iter().zip(weight_rest) {
        if value + shift > 0.0 {
            slope += weight;
            sum += weight * (value + shift);
        }
    }
    (slope, sum)
}

/// `Σ |value|`
#[inline(always)]
pub fn absolute_sum<S: Simd>(simd: S, values: &[f64]) -> f64 {
    let (vectors, rest) = S::as_simd_f64s(values);
    let mut sums = simd.splat_f64s(0.0);
    for &vector in vectors {
        sums = simd.add_f64s(sums, simd.abs_f64s(vector));
    }
    simd.reduce_sum_f64s(sums) + rest.iter().map(|value| value.abs()).sum::<f64>()
}

/// The largest value, or −∞ for none.
#[inline(always)]
pub fn largest<S: Simd>(simd: S, values: &[f64]) -> f64 {
    if values.len() < S::F64_LANES {
        return values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    }
    let mut best = [tail::<S>(values); 2];
    for &vector in S::as_simd_f64s(values).0 {
        best = [simd.max_f64s(best[1], vector), best[0]];
    }
    simd.reduce_max_f64s(simd.max_f64s(best[0], best[1]))
}

/// Appends `first + k` for each `values[k]` above `threshold`.
#[inline(always)]
pub fn positions_above<S: Simd>(
    simd: S,
    values: &[f64],
    threshold: f64,
    first: usize,
    out: &mut Vec<u32>,
) {
    let (stretches, rest) = values.as_chunks::<64>();
    for (index, stretch) in stretches.iter().enumerate() {
        // The comparisons become one word, so that only the hits take a step each.
        let flags: [u8; 64] = std::array::from_fn(|k| u8::from(stretch[k] > threshold));
        let mut hits = 0;
        for (byte, &eight) in flags.as_chunks::<8>().0.iter().enumerate() {
            hits |=
                u64::from_le_bytes(eight).wrapping_mul(0x0102_0408_1020_4080) >> 56 << (8 * byte);
        }
        out.extend(ones(hits).map(|bit| (first + 64 * index + bit) as u32));
    }
    if largest(simd, rest) > threshold {
        let positions = (first + 64 * stretches.len()..).zip(rest);
        out.extend(
            positions.filter(|(_, value)| **value > threshold).map(|(position, _)| position as u32),
        );
    }
}

/// `max(value, 0)` in one instruction; `f64::max` spends more on NaN.
#[inline(always)]
pub fn positive(value: f64) -> f64 {
    if value > 0.0 { value } else { 0.0 }
}
