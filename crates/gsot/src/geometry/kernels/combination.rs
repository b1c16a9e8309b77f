//! Weighted sums of points.

use std::ops::Range;

use pulp::Simd;

use crate::support::vectorized;

/// The most vectors of features whose sums are held in registers at once.
const MOST: usize = 8;

/// Adds `weight · points[offset..]` to `out` for each `(offset, weight)`.
pub fn add_combination(terms: &[(usize, f64)], points: &[f64], out: &mut [f64]) {
    vectorized!(|simd| match out.len() < lanes(simd) {
        true => add_stretches(pulp::Scalar, terms, points, out),
        false => add_stretches(simd, terms, points, out),
    })
}

#[inline(always)]
fn lanes<S: Simd>(_: S) -> usize {
    S::F64_LANES
}

/// Cuts the features into few stretches of like length, as each takes a pass over the terms.
#[inline(always)]
fn add_stretches<S: Simd>(simd: S, terms: &[(usize, f64)], points: &[f64], out: &mut [f64]) {
    let mut first = 0;
    while first < out.len() {
        let left = (out.len() - first).div_ceil(S::F64_LANES);
        let vectors = if left > MOST { MOST.min(left / 2) } else { left };
        let features = first..out.len().min(first + vectors * S::F64_LANES);
        first = features.end;
        match vectors {
            1 => add_stretch::<S, 1>(simd, terms, points, out, features),
            2 => add_stretch::<S, 2>(simd, terms, points, out, features),
            3 => add_stretch::<S, 3>(simd, terms, points, out, features),
            4 => add_stretch::<S, 4>(simd, terms, points, out, features),
            5 => add_stretch::<S, 5>(simd, terms, points, out, features),
            6 => add_stretch::<S, 6>(simd, terms, points, out, features),
            7 => add_stretch::<S, 7>(simd, terms, points, out, features),
            _ => add_stretch::<S, MOST>(simd, terms, points, out, features),
        }
    }
}

/// The last of the `V` vectors ends with the features, and so may overlap the one before it.
#[inline(always)]
fn add_stretch<S: Simd, const V: usize>(
    simd: S,
    terms: &[(usize, f64)],
    points: &[f64],
    out: &mut [f64],
    features: Range<usize>,
) {
    let (points, out) = (&points[features.start..], &mut out[features]);
    let (len, lanes) = (out.len(), S::F64_LANES);
    assert!(len > (V - 1) * lanes && len >= lanes);
    let starts: [usize; V] =
        std::array::from_fn(|k| if k + 1 < V { k * lanes } else { len - lanes });
    let mut sums = [simd.splat_f64s(0.0); V];
    for &(offset, weight) in terms {
        let (point, weight) = (&points[offset..][..len], simd.splat_f64s(weight));
        for (sum, start) in sums.iter_mut().zip(starts) {
            *sum =
                simd.mul_add_e_f64s(weight, S::as_simd_f64s(&point[start..][..lanes]).0[0], *sum);
        }
    }
    for (sum, start) in sums.iter_mut().zip(starts) {
        *sum = simd.add_f64s(S::as_simd_f64s(&out[start..][..lanes]).0[0], *sum);
    }
    for (sum, start) in sums.into_iter().zip(starts) {
        S::as_mut_simd_f64s(&mut out[start..][..lanes]).0[0] = sum;
    }
}
