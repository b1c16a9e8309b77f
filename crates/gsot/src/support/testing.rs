//! What the unit tests share: every instruction set, and random numbers.

use pulp::Arch;

use super::simd;

/// Runs the check with random vectors of every length around the vector widths.
pub fn on_every_instruction_set(check: impl Fn(usize, &mut dyn FnMut() -> Vec<f64>)) {
    let mut sets = vec![Arch::Scalar, Arch::new()];
    #[cfg(target_arch = "x86_64")]
    sets.extend(pulp::x86::V3::try_new().map(Arch::V3));
    sets.reverse();
    for arch in sets {
        simd::FORCED.set(Some(arch));
        let mut random = fastrand::Rng::with_seed(7);
        for len in 1..80 {
            check(len, &mut || (0..len).map(|_| 2.0 * random.f64() - 1.0).collect());
        }
    }
    simd::FORCED.set(None);
}

#[track_caller]
pub fn assert_close(actual: f64, expected: f64) {
    assert!((actual - expected).abs() < 1e-11, "{actual} is not {expected}");
}
