//! Sums over vectors that are too short to be worth a choice of instruction set.

/// So many sums that do not wait for each other fill a vector register.
const LANES: usize = 4;

/// `right` may be the longer.
#[inline(always)]
pub fn plain_dot(left: &[f64], right: &[f64]) -> f64 {
    sum_of(left, right, |x, y| x * y)
}

#[inline(always)]
pub fn squared_distance(left: &[f64], right: &[f64]) -> f64 {
    sum_of(left, right, |x, y| (x - y) * (x - y))
}

#[inline(always)]
fn sum_of(left: &[f64], right: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let (lefts, left_rest) = left.as_chunks::<LANES>();
    let (rights, right_rest) = right[..left.len()].as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for (left, right) in lefts.iter().zip(rights) {
        sums = std::array::from_fn(|k| sums[k] + term(left[k], right[k]));
    }
    let ([a, b, c, d], rest) = (sums, left_rest.iter().zip(right_rest));
    rest.fold((a + c) + (b + d), |sum, (&x, &y)| sum + term(x, y))
}
