//! Taking some of many items, the same on every run.

use super::hashing::scrambled;

/// The items at the given positions.
pub fn pick<T: Copy>(items: &[T], positions: &[usize]) -> Vec<T> {
    positions.iter().map(|&position| items[position]).collect()
}

/// At most `count` of the positions below `len`, ascending: one from each of equal stretches.
///
/// A fixed stride would fall in step with a table whose rows take turns.
pub fn spread_over(len: usize, count: usize) -> Vec<usize> {
    let count = count.min(len);
    let (size, spare) = (len / count.max(1), len % count.max(1));
    let (mut first, mut owed) = (0, 0);
    // Stretch `k` starts at `k · len / count`, found without a division for each.
    let within = |k: usize| {
        let is_longer = owed + spare >= count;
        let size = size + usize::from(is_longer);
        (first, owed) = (first + size, owed + spare - count * usize::from(is_longer));
        first - size + if size > 1 { (scrambled(k) * size as f64) as usize } else { 0 }
    };
    (0..count).map(within).collect()
}

/// At most `count` of the items, spread over them.
pub fn thinned<T: Copy>(items: &[T], count: usize) -> Vec<T> {
    pick(items, &spread_over(items.len(), count))
}

/// The value that a share `level` of the values lie below; 0 if there are none.
pub fn order_statistic(values: impl IntoIterator<Item = f64>, level: f64) -> f64 {
    let mut keys: Vec<i64> = values.into_iter().map(sort_key).collect();
    let Some(last) = keys.len().checked_sub(1) else { return 0.0 };
    from_sort_key(*keys.select_nth_unstable((level * last as f64).round() as usize).1)
}

/// An integer that sorts as the value does under `total_cmp`, and is compared in one instruction.
pub fn sort_key(value: f64) -> i64 {
    flip_if_negative(value.to_bits() as i64)
}

pub fn from_sort_key(key: i64) -> f64 {
    f64::from_bits(flip_if_negative(key) as u64)
}

fn flip_if_negative(bits: i64) -> i64 {
    bits ^ ((bits >> (i64::BITS - 1)) as u64 >> 1) as i64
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

/// The positions of the bits that are set.
#[inline(always)]
pub fn ones(mut bits: u64) -> impl ExactSizeIterator<Item = usize> {
    (0..bits.count_ones()).map(move |_| {
        let position = bits.trailing_zeros() as usize;
        bits &= bits - 1;
        position
    })
}
