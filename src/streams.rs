//! What a draw from a stream makes of its rows' hashes.

use polars_core::prelude::*;
use pyo3::prelude::*;
use pyo3_polars::PySeries;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::error::Result;

/// A number from 0 to 1 for each row, which depends on its content and not on its position.
#[pyclass]
#[derive(Default)]
pub struct RandomKeys {
    /// How often each of the first distinct rows has come.
    seen: PlHashMap<u64, u64>,
}

#[pymethods]
impl RandomKeys {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    /// Equal rows get numbers that spread evenly, or all of them would be drawn, or none.
    fn of(&mut self, hashes: PySeries) -> Result<PySeries> {
        let PySeries(hashes) = hashes;
        // A row that is common enough to matter comes among this many distinct ones.
        const MOST_COUNTED: usize = 1 << 17;
        // Its multiples spread most evenly.
        const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;
        let mut key = |hash: u64| {
            if self.seen.len() < MOST_COUNTED {
                self.seen.entry(hash).or_insert(0);
            }
            let before =
                self.seen.get_mut(&hash).map_or(0, |count| std::mem::replace(count, *count + 1));
            let bits = xxh3_64_with_seed(&hash.to_le_bytes(), 0)
                .wrapping_add(before.wrapping_mul(GOLDEN_RATIO));
            (bits >> (u64::BITS - f64::MANTISSA_DIGITS)) as f64 * (0.5 * f64::EPSILON)
        };
        let keys: Vec<f64> = values(&hashes)?.map(&mut key).collect();
        Ok(PySeries(Float64Chunked::from_vec("key".into(), keys).into_series()))
    }
}

/// Of rows from position `start` on. The sum over a table's batches tells their content and order.
#[pyfunction]
pub fn checksum(hashes: PySeries, start: u64) -> Result<u64> {
    let placed = |(hash, row): (u64, u64)| xxh3_64_with_seed(&hash.to_le_bytes(), row);
    Ok(values(&hashes.0)?.zip(start..).map(placed).fold(0, u64::wrapping_add))
}

fn values(hashes: &Series) -> Result<impl Iterator<Item = u64>> {
    Ok(hashes.u64()?.downcast_iter().flat_map(|chunk| chunk.values().iter().copied()))
}
