//! What every layer uses: errors, the monitor, parallel loops and vector dispatch.

pub mod error;
pub mod linear;
mod monitor;
pub mod packed;
pub mod parallel;
pub mod selection;
pub mod simd;
#[cfg(test)]
pub mod testing;

pub(crate) use self::error::ensure;
pub use self::error::{Error, Result, Side};
pub use self::monitor::Monitor;
pub(crate) use self::monitor::proceed;
pub(crate) use self::simd::vectorized;
