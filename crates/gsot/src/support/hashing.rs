//! Hashes of rows, and numbers that look random but are the same on every run.

/// SplitMix64 without its last shift. Stated problems draw their samples by these very bits, so no
/// library's generator can stand in.
#[inline]
pub fn mixed(key: u64) -> u64 {
    let mut bits = key.wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    bits = (bits ^ bits >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    (bits ^ bits >> 27).wrapping_mul(0x94D0_49BB_1331_11EB)
}

/// A number in `[0, 1)` that looks random.
pub fn scrambled(key: usize) -> f64 {
    (mixed(key as u64) >> (u64::BITS - f64::MANTISSA_DIGITS)) as f64 * (0.5 * f64::EPSILON)
}

/// A standard normal number, by Box and Muller's method.
pub fn normal(random: &mut fastrand::Rng) -> f64 {
    (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (std::f64::consts::TAU * random.f64()).cos()
}

/// The positions below `len`, in the order that the seed names.
pub fn shuffled(len: usize, seed: usize) -> Vec<usize> {
    let mut positions: Vec<usize> = (0..len).collect();
    fastrand::Rng::with_seed(seed as u64).shuffle(&mut positions);
    positions
}

/// Of a word for each cell. A sum does not depend on the order of the columns.
pub fn row_hash(words: impl IntoIterator<Item = u64>) -> u64 {
    words.into_iter().map(mixed).fold(0, u64::wrapping_add)
}

/// The same word for all gaps, and for −0 and 0.
pub fn cell_word(value: f64) -> u64 {
    if value.is_nan() { u64::MAX } else { (value + 0.0).to_bits() }
}

/// The hash that also tells which column holds which value.
pub fn fingerprint(row: &[f64]) -> u64 {
    row_hash(row.iter().zip(0..).map(|(&value, column)| cell_word(value) ^ column))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_generator_leads_to_splitmix64_s_published_first_output() {
        assert_eq!(mixed(0) ^ mixed(0) >> 31, 0xE220_A839_7B1D_CDAF);
    }

    #[test]
    fn a_fingerprint_knows_the_columns_but_not_the_sign_of_a_zero_or_a_gap() {
        assert_eq!(fingerprint(&[0.0, f64::NAN]), fingerprint(&[-0.0, -f64::NAN]));
        assert_ne!(fingerprint(&[0.0, 1.0]), fingerprint(&[1.0, 0.0]));
    }
}
