//! What every layer uses: errors, constants, hashes, the monitor, parallel loops and vector dispatch.

pub mod constants;
pub mod error;
pub mod hashing;
pub mod linear;
pub mod memory;
mod monitor;
pub mod packed;
pub mod parallel;
pub mod selection;
pub mod short;
pub mod simd;
#[cfg(test)]
pub mod testing;

pub use self::error::{Error, Result, Side};
pub(crate) use self::error::{ensure, require_room};
pub use self::monitor::Monitor;
pub(crate) use self::monitor::proceed;
pub(crate) use self::simd::vectorized;
