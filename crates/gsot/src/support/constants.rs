//! Numbers that mean the same wherever they are used.

/// What rounding leaves of zero, among quantities near 1 such as the masses and the total variance.
pub const ROUNDING: f64 = 1e-12;
/// The same for values that were once stored in single precision, or went through a solve.
pub const NEGLIGIBLE: f64 = 1e-6;
/// The floor of a divisor. Its square and its inverse's are still in range.
pub const TINY: f64 = 1e-100;
/// Stands for infinity, which JSON cannot hold. It is beyond every value that is accepted.
pub const UNBOUNDED: f64 = 1e149;
/// No fit accepts a larger value, as sums of its squares could overflow.
pub const LARGEST: f64 = 1e140;
/// A share that changes no decision: of a weight, of the rows, or of a variance.
pub const SLIGHT: f64 = 0.01;
/// The share of the values that is meant by "most": all but the odd ones.
pub const MOST: f64 = 0.9;
/// A share that is rare, but not ruled out. It is also the level of the test for a shift.
pub const RARE: f64 = 1e-3;
/// The standard deviations beyond which a difference is not chance.
pub const EVIDENCE: f64 = 3.0;

/// Fewer rows show nothing.
pub const HANDFUL: usize = 5;
/// Fewer rows show no spread, and no outlier.
pub const FEW_ROWS: usize = 10;
/// Fewer rows show no shape, such as a tail, a valley or a relation between columns.
pub const ENOUGH_ROWS: usize = 20;
/// The rows for work that grows with their square, or faster.
pub const SMALL_SAMPLE: usize = 400;
/// The rows a side on which choices are made. More would barely change what simple learners find.
pub const SAMPLE_ROWS: usize = 1_500;
/// The rows a side among which others find their partners. docs/performance.md shows that more gain nothing.
pub const LARGE_SAMPLE: usize = 5_000;

/// The steps of a search of which only the rough result matters: a principal axis, or k-means.
pub const ROUGH_STEPS: usize = 4;
/// How often effects that depend on each other are fitted in turn.
pub const SWEEPS: usize = 8;
/// The steps of a method that converges slowly, as EM does.
pub const SLOW_STEPS: usize = 24;

/// The rows that go through several steps together, and stay in the cache between them.
pub const BATCH_ROWS: usize = 512;
