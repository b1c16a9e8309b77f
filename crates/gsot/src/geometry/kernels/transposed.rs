//! Kernels for points that are stored axis by axis, so that vectors run along the points.

use pulp::Simd;

use super::product::multiply_add;
use crate::support::vectorized;

/// The points whose sums are held in registers at once.
const STRETCH: usize = 16;
/// The same where there are no more points than this.
const PAIR: usize = 2;

/// The room that each axis of `count` points takes.
pub fn padded(count: usize) -> usize {
    // With an odd number of stretches, the axes do not fall on the same few places in the cache.
    if count <= PAIR { PAIR } else { STRETCH * (count.div_ceil(STRETCH) | usize::from(count > 64)) }
}

/// Writes the product of a lower triangular matrix, stored row by row, and [`padded`] points.
pub fn triangular_product(left: &[f64], size: usize, right: &[f64], out: &mut [f64]) {
    vectorized!(|simd| match right.len() == PAIR * size {
        true => triangular_stretches::<_, PAIR>(simd, left, size, right, out),
        false => triangular_stretches::<_, STRETCH>(simd, left, size, right, out),
    })
}

#[inline(always)]
fn triangular_stretches<S: Simd, const N: usize>(
    simd: S,
    left: &[f64],
    size: usize,
    right: &[f64],
    out: &mut [f64],
) {
    let stretches = right.len() / size.max(1) / N;
    let (right, out) = (right.as_chunks::<N>().0, out.as_chunks_mut::<N>().0);
    for stretch in 0..stretches {
        for row in 0..size {
            let mut sums = [0.0; N];
            for (k, &weight) in left[row * size..][..=row].iter().enumerate() {
                for (sum, &value) in sums.iter_mut().zip(&right[k * stretches + stretch]) {
                    *sum = multiply_add(simd, weight, value, *sum);
                }
            }
            out[row * stretches + stretch] = sums;
        }
    }
}

/// Writes the squared distance from `centre` of as many [`padded`] points as `out` has room for.
#[inline(always)]
pub fn squared_distances<S: Simd>(simd: S, points: &[f64], centre: &[f64], out: &mut [f64]) {
    match out.len() <= PAIR {
        true => distance_stretches::<_, PAIR>(simd, points, centre, out),
        false => distance_stretches::<_, STRETCH>(simd, points, centre, out),
    }
}

#[inline(always)]
fn distance_stretches<S: Simd, const N: usize>(
    simd: S,
    points: &[f64],
    centre: &[f64],
    out: &mut [f64],
) {
    let (stretches, points) = (padded(out.len()) / N, points.as_chunks::<N>().0);
    for (stretch, out) in out.chunks_mut(N).enumerate() {
        let mut sums = [0.0; N];
        for (k, &centre) in centre.iter().enumerate() {
            for (sum, value) in sums.iter_mut().zip(&points[k * stretches + stretch]) {
                *sum = multiply_add(simd, value - centre, value - centre, *sum);
            }
        }
        match out.as_mut_array() {
            Some(whole) => *whole = sums,
            None => out.copy_from_slice(&sums[..out.len()]),
        }
    }
}
