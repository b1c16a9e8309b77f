//! Vector code, compiled for each instruction set and chosen at run time.
//!
//! A kernel takes a `Simd` token and is always inlined. Callers open a [`vectorized!`] scope
//! around a whole column's work, so that the dispatch is paid once and not per block.

/// Runs the body with the best instruction set of this processor: AVX-512, AVX2, NEON or none.
macro_rules! vectorized {
    (|$simd:ident| $body:expr) => {
        match $crate::support::simd::arch() {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4($simd) => $crate::support::simd::run(
                $simd,
                #[inline(always)]
                || $body,
            ),
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3($simd) => $crate::support::simd::run(
                $simd,
                #[inline(always)]
                || $body,
            ),
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon($simd) => $crate::support::simd::run(
                $simd,
                #[inline(always)]
                || $body,
            ),
            _ => $crate::support::simd::run(
                pulp::Scalar,
                #[inline(always)]
                || {
                    let $simd = pulp::Scalar;
                    $body
                },
            ),
        }
    };
}
pub(crate) use vectorized;

/// The bound makes the closure a plain `FnOnce`. Any other kind is called through a shim that is
/// not inlined, and so is compiled without the instruction set.
#[inline(always)]
pub fn run<S: pulp::Simd, R>(simd: S, body: impl FnOnce() -> R) -> R {
    simd.vectorize(body)
}

#[inline]
pub fn arch() -> pulp::Arch {
    #[cfg(test)]
    if let Some(arch) = FORCED.get() {
        return arch;
    }
    pulp::Arch::new()
}

#[cfg(test)]
thread_local! {
    pub static FORCED: std::cell::Cell<Option<pulp::Arch>> = const { std::cell::Cell::new(None) };
}
