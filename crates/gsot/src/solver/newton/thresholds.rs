//! Thresholds from the paper's upper bound; docs/method.md proves them safe.

use pulp::Simd;

use super::scan::Scan;
use super::working_column::WorkingColumn;
use crate::solver::bounds::headroom;
use crate::solver::kernels::block::{Moments, largest, moments};
use crate::support::vectorized;

/// Gives a segment with the largest excess `top` a new threshold, if all its blocks are zero at
/// `level`, and returns whether they are.
pub fn renew(
    scan: &Scan,
    column: &mut WorkingColumn,
    excess: &[f64],
    (segment, top): (usize, f64),
    level: f64,
) -> bool {
    let (span, problem) = (&scan.segments.all[segment], scan.at.problem);
    let is_far = is_far(scan, segment, top, level);
    let threshold = vectorized!(|simd| {
        // Slack takes two more passes, which a segment this far out will never need.
        if span.can_have_slack(problem.l1) && level + top > -0.5 * problem.unit {
            let threshold = last_below(simd, &excess[span.rows.clone()], top, problem.l1 / 2.0);
            let threshold = scan.snapshots.threshold(threshold, true);
            if scan.snapshots.level(threshold, segment) >= level {
                return Some(threshold);
            }
        }
        let mut threshold = surely_zero(scan, segment, top);
        if !is_far {
            threshold = f64::INFINITY;
            for class in scan.open_classes(column, segment) {
                let excess = &excess[problem.classes.rows(class)];
                let moments = moments(simd, excess, level);
                if moments.norm > problem.l1 {
                    return None;
                }
                threshold = threshold.min(of_block(simd, excess, moments, level, problem.l1));
            }
        }
        Some(scan.snapshots.threshold(threshold, false))
    });
    threshold.inspect(|&threshold| column.thresholds[segment] = threshold).is_some()
}

/// A `β`, close to the highest, at which a block's norm is at most `most`.
///
/// The norm is convex in `β`, so it lies under its chords, and a Newton step ends above the root.
#[inline(always)]
fn last_below<S: Simd>(simd: S, excess: &[f64], top: f64, most: f64) -> f64 {
    let root_size = (excess.len() as f64).sqrt();
    let first = 6.0 * headroom(0.0, most, root_size) - top;
    let Moments { sum, norm, .. } = moments(simd, excess, first);
    let (mut low, mut high) = ((-top, 0.0), (first, norm));
    if norm == 0.0 {
        return first;
    } else if norm < most {
        let second = first + (most - norm) * norm / sum;
        (low, high) = (high, (second, moments(simd, excess, second).norm));
    }
    if high.1 <= most {
        high.0
    } else {
        low.0 + (high.0 - low.0) * (most - low.1) / (high.1 - low.1)
    }
}

/// Makes a segment's threshold at most `level`.
#[inline(always)]
pub fn lower(scan: &Scan, column: &mut WorkingColumn, segment: usize, level: f64) {
    let current = scan.snapshots.whole_level(column.thresholds[segment], segment);
    column.thresholds[segment] = scan.snapshots.threshold(current.min(level), false);
}

/// The `β` up to which a segment is surely all zero, going by its largest excess alone.
#[inline(always)]
pub fn surely_zero(scan: &Scan, segment: usize, top: f64) -> f64 {
    headroom(0.0, scan.at.problem.l1, scan.segments.all[segment].root_size) - top
}

pub fn is_far(scan: &Scan, segment: usize, top: f64, level: f64) -> bool {
    level + rounding(level, top) < surely_zero(scan, segment, top)
}

/// The `β` up to which a block is zero, given its moments at a `level` where it is.
#[inline(always)]
pub fn of_block<S: Simd>(simd: S, excess: &[f64], moments: Moments, level: f64, l1: f64) -> f64 {
    let from = if moments.count == 0.0 { -largest(simd, excess) } else { level };
    from + headroom(moments.norm, l1, (excess.len() as f64).sqrt())
}

/// More than the rounding error in a sum of the two.
pub fn rounding(x: f64, y: f64) -> f64 {
    32.0 * f64::EPSILON * (x.abs() + y.abs())
}
