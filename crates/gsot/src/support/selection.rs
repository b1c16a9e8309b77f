//! Taking some of many items, the same on every run.

/// The items at the given positions.
pub fn pick<T: Copy>(items: &[T], positions: &[usize]) -> Vec<T> {
    positions.iter().map(|&position| items[position]).collect()
}

/// Bits that look random (the mixing step of SplitMix64).
pub fn mixed(key: u64) -> u64 {
    let mut bits = key.wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    bits = (bits ^ bits >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    (bits ^ bits >> 27).wrapping_mul(0x94D0_49BB_1331_11EB)
}

/// A number in `[0, 1)` that looks random.
pub fn scrambled(key: usize) -> f64 {
    (mixed(key as u64) >> 11) as f64 / (1u64 << 53) as f64
}

/// At most `count` of the positions below `len`, ascending: one from each of equal stretches.
///
/// A fixed stride would fall in step with a table whose rows take turns.
pub fn spread_over(len: usize, count: usize) -> Vec<usize> {
    let count = count.min(len);
    let within = |k: usize| {
        let (first, end) = (k * len / count, (k + 1) * len / count);
        first + (scrambled(k) * (end - first) as f64) as usize
    };
    (0..count).map(within).collect()
}

/// At most `count` of the items, spread over them.
pub fn thinned<T: Copy>(items: &[T], count: usize) -> Vec<T> {
    pick(items, &spread_over(items.len(), count))
}

/// The value that a share `level` of the values lie below; 0 if there are none.
pub fn order_statistic(values: impl IntoIterator<Item = f64>, level: f64) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    *values.select_nth_unstable_by((level * last as f64).round() as usize, f64::total_cmp).1
}

/// The values over their sum.
pub fn normalised(mut values: Vec<f64>) -> Vec<f64> {
    let total = values.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    values.iter_mut().for_each(|value| *value /= total);
    values
}

/// The number of equal rows that would be as informative as rows of these masses, which sum to 1.
pub fn effective_count(masses: &[f64]) -> f64 {
    1.0 / masses.iter().map(|mass| mass * mass).sum::<f64>()
}
