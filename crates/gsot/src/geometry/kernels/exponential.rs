//! An exponential that the compiler can vectorise, unlike the library's.

/// `eˣ` for `x ≤ 0`, to about single precision, and 0 below `e⁻⁸⁰`.
#[inline(always)]
pub fn decay(x: f64) -> f64 {
    // Adding 1.5 · 2²³ rounds to the nearest integer, and leaves it in the low bits.
    const ROUNDER: f32 = 12_582_912.0;
    let x = x as f32;
    let rounded = x * std::f32::consts::LOG2_E + ROUNDER;
    let doublings = rounded - ROUNDER;
    // ln 2 in two parts, of which the first multiplies exactly.
    let rest = x - doublings * (355.0 / 512.0) + doublings * 2.121_944_4e-4;
    let mut series = 1.0 / 720.0;
    for term in [1.0 / 120.0, 1.0 / 24.0, 1.0 / 6.0, 0.5, 1.0, 1.0] {
        series = series * rest + term;
    }
    let power = f32::from_bits(rounded.to_bits().wrapping_add(127) << 23);
    f64::from(if x > -80.0 { series * power } else { 0.0 })
}
