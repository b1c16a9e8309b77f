//! A comparison of two vectors as a word of bits, which the compiler does not find by itself.

use pulp::{Simd, bytemuck};

pub trait Comparison: Simd {
    /// A bit for each lane in which the value is above the bar.
    #[inline(always)]
    fn above(self, values: Self::f32s, bars: Self::f32s) -> u64 {
        let [values, bars] =
            [&values, &bars].map(std::slice::from_ref).map(bytemuck::cast_slice::<_, f32>);
        (0..values.len()).fold(0, |bits, lane| bits | u64::from(values[lane] > bars[lane]) << lane)
    }
}

impl Comparison for pulp::Scalar {}

#[cfg(target_arch = "aarch64")]
impl Comparison for pulp::aarch64::Neon {}

#[cfg(target_arch = "x86_64")]
impl Comparison for pulp::x86::V3 {
    #[inline(always)]
    fn above(self, values: Self::f32s, bars: Self::f32s) -> u64 {
        self.avx._mm256_movemask_ps(pulp::cast(self.greater_than_f32s(values, bars))) as u64
    }
}

#[cfg(target_arch = "x86_64")]
impl Comparison for pulp::x86::V4 {
    #[inline(always)]
    fn above(self, values: Self::f32s, bars: Self::f32s) -> u64 {
        self.greater_than_f32s(values, bars).0.into()
    }
}
