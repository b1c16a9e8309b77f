//! Moving a block's values to and from vectors that have one entry per source row.
//!
//! Most are plain loops, which the compiler vectorises inside a `vectorized!` scope.

use pulp::Simd;

use crate::support::memory::grown;

const STRETCH: usize = 8;

/// The source rows that a block's values belong to.
#[derive(Clone, Copy, Debug)]
pub enum Rows<'a> {
    /// Consecutive rows from this one.
    From(usize),
    /// These rows, ascending.
    Listed(&'a [u32]),
}

impl Rows<'_> {
    #[inline(always)]
    pub fn get(self, position: usize) -> usize {
        match self {
            Rows::From(first) => first + position,
            Rows::Listed(rows) => rows[position] as usize,
        }
    }

    /// Moves the positive ones of `values + shift` to the front, and gives them with their rows.
    #[inline(always)]
    pub fn positives<'v, 'r>(
        self,
        values: &'v mut [f64],
        shift: f64,
        rows: &'r mut Vec<u32>,
    ) -> (Rows<'r>, &'v mut [f64]) {
        let len = values.len();
        let (rows, mut count) = (grown(rows, len), 0);
        // Always writing, and advancing on a hit, avoids a branch that cannot be predicted.
        let mut keep = |(position, row): (usize, u32)| {
            let value = values[position] + shift;
            (values[count], rows[count]) = (value, row);
            count += usize::from(value > 0.0);
        };
        match self {
            Rows::From(first) => (0..len).zip(first as u32..).for_each(&mut keep),
            Rows::Listed(listed) => listed.iter().copied().enumerate().for_each(&mut keep),
        }
        (Rows::Listed(&rows[..count]), &mut values[..count])
    }

    /// `out[k] = by_row[row k] − values[k]`.
    #[inline(always)]
    pub fn subtract(self, by_row: &[f64], values: &[f64], out: &mut [f64]) {
        match self {
            Rows::From(first) => {
                // Fixed stretches are vectorised even in blocks too short for the compiler's own loop.
                let (outs, out_rest) = out[..values.len()].as_chunks_mut::<STRETCH>();
                let (of_rows, row_rest) =
                    by_row[first..first + values.len()].as_chunks::<STRETCH>();
                let (values, value_rest) = values.as_chunks::<STRETCH>();
                for ((out, values), of_rows) in outs.iter_mut().zip(values).zip(of_rows) {
                    *out = std::array::from_fn(|k| of_rows[k] - values[k]);
                }
                for ((out, value), of_row) in out_rest.iter_mut().zip(value_rest).zip(row_rest) {
                    *out = of_row - value;
                }
            }
            Rows::Listed(rows) => {
                for ((out, value), &row) in out.iter_mut().zip(values).zip(rows) {
                    *out = by_row[row as usize] - value;
                }
            }
        }
    }

    /// `by_row[row k] += term(values[k])`.
    #[inline(always)]
    pub fn add<T: Copy>(self, values: &[T], by_row: &mut [f64], term: impl Fn(T) -> f64) {
        match self {
            Rows::From(first) => {
                for (sum, &value) in by_row[first..].iter_mut().zip(values) {
                    *sum += term(value);
                }
            }
            Rows::Listed(rows) => {
                for (&row, &value) in rows.iter().zip(values) {
                    by_row[row as usize] += term(value);
                }
            }
        }
    }

    /// `out[row k] += term(f[k], by_row[row k])` over the positive entries of `f`.
    /// Listed rows have positive entries only.
    #[inline(always)]
    pub fn combine(
        self,
        f: &[f32],
        by_row: &[f64],
        out: &mut [f64],
        term: impl Fn(f64, f64) -> f64,
    ) {
        match self {
            Rows::From(first) => {
                for ((sum, &v), &f) in out[first..].iter_mut().zip(&by_row[first..]).zip(f) {
                    *sum += if f > 0.0 { term(f64::from(f), v) } else { 0.0 };
                }
            }
            Rows::Listed(rows) => {
                let out = &mut out[..by_row.len()];
                for (&f, &row) in f.iter().zip(rows) {
                    out[row as usize] += term(f64::from(f), by_row[row as usize]);
                }
            }
        }
    }

    /// `Σ v` and `Σ f v` over the positive entries of `f`, where `v[k] = by_row[row k]`.
    /// Listed rows have positive entries only.
    #[inline(always)]
    pub fn project<S: Simd>(self, simd: S, f: &[f32], by_row: &[f64]) -> (f64, f64) {
        let (mut sum, mut dot) = (0.0, 0.0);
        match self {
            Rows::From(first) => {
                let (vectors, v_rest) = S::as_simd_f64s(&by_row[first..first + f.len()]);
                let zero = simd.splat_f64s(0.0);
                // Two of each sum take turns, so that one addition need not wait for the last.
                let (mut sums, mut dots) = ([zero; 2], [zero; 2]);
                for (&v, narrow) in vectors.iter().zip(f.chunks_exact(S::F64_LANES)) {
                    let mut wide = [zero];
                    let lanes = pulp::bytemuck::cast_slice_mut::<_, f64>(&mut wide);
                    lanes.iter_mut().zip(narrow).for_each(|(lane, &f)| *lane = f64::from(f));
                    let kept = simd.select_f64s(simd.greater_than_f64s(wide[0], zero), v, zero);
                    sums = [simd.add_f64s(sums[1], kept), sums[0]];
                    dots = [simd.mul_add_e_f64s(wide[0], v, dots[1]), dots[0]];
                }
                sum = simd.reduce_sum_f64s(simd.add_f64s(sums[0], sums[1]));
                dot = simd.reduce_sum_f64s(simd.add_f64s(dots[0], dots[1]));
                for (&f, &v) in f[f.len() - v_rest.len()..].iter().zip(v_rest) {
                    sum += if f > 0.0 { v } else { 0.0 };
                    dot += f64::from(f) * v;
                }
            }
            Rows::Listed(rows) => {
                for (&f, &row) in f.iter().zip(rows) {
                    sum += by_row[row as usize];
                    dot += f64::from(f) * by_row[row as usize];
                }
            }
        }
        (sum, dot)
    }
}
