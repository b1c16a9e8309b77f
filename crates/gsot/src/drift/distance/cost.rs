//! The least cost of moving one sample onto another, less what chance gives samples of their sizes.
//!
//! That cost is the squared shift of the means plus the cost between the centred samples. Each part
//! has its own bias, which is large for few rows.

use ndarray::{Array2, Axis, concatenate};

use crate::geometry::domains::Domains;
use crate::geometry::kernels::product::squared_norm;
use crate::geometry::neighbours::Neighbours;
use crate::geometry::placement::Scaling;
use crate::geometry::points::{flat, in_standard_layout, select};
use crate::solver::layout::Layout;
use crate::solver::marginals::Marginals;
use crate::solver::settings::CostScale;
use crate::support::hashing::shuffled;
use crate::support::selection::pick;
use crate::support::{Monitor, Result};
use crate::transport::between::Transport;
use crate::transport::settings::Settings;

/// The random splits of the pooled rows that are solved. Their mean then varies less than the given split.
const SPLITS: usize = 3;

pub fn beyond_chance(
    source: &Array2<f64>,
    labels: &[u32],
    target: &Array2<f64>,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<f64> {
    let (m, n) = (source.nrows(), target.nrows());
    let [from, to] = [source, target].map(|table| table.mean_axis(Axis(0)).expect("it has rows"));
    let pooled = in_standard_layout(concatenate![Axis(0), source - &from, target - &to]);
    let variance = squared_norm(flat(&pooled)) / (m + n - 2).max(1) as f64;
    let of_means =
        (from - to).mapv(|gap| gap * gap).sum() - variance * (m + n) as f64 / (m * n) as f64;

    let rows: Vec<usize> = (0..m + n).collect();
    let nearest = Neighbours::among(&select(&pooled, &rows[..m]))
        .nearest(&select(&pooled, &rows[m..]), monitor)?;
    let labels = [labels, &pick(labels, &nearest)].concat();
    let mut stated = settings.stating(settings.penalty);
    let solve = |rows: &[usize], stated: &Settings| -> Result<[f64; 2]> {
        let [source, target] = [&rows[..m], &rows[m..]].map(|rows| {
            let sample = select(&pooled, rows);
            &sample - &sample.mean_axis(Axis(0)).expect("it has rows")
        });
        let marginals = Marginals::new(renumbered(pick(&labels, &rows[..m])));
        let (layout, scaling) =
            (Layout::new(&marginals, [m, n], None)?, Scaling::Shared(vec![1.0; pooled.ncols()]));
        let report = Transport::solve(
            Domains::new(source, target)?,
            (layout, 1.0),
            &scaling,
            stated,
            monitor,
        )?
        .solution
        .report;
        report.require_certificate("a transport between the samples")?;
        Ok([report.objective * report.cost_scale, report.cost_scale])
    };
    // The penalties scale with the cost, and must be the same in every solve to cancel.
    let [mut of_shapes, scale] = solve(&rows, &stated)?;
    stated.cost_scale = CostScale::Fixed(scale);
    for split in 0..SPLITS {
        of_shapes -= solve(&shuffled(m + n, split), &stated)?[0] / SPLITS as f64;
    }
    // Neither can be negative, so the chance in one must not hide the other.
    Ok(of_means.max(0.0) + of_shapes.max(0.0))
}

/// From 0, without the classes that have no row.
pub fn renumbered(labels: Vec<u32>) -> Vec<u32> {
    let mut classes = labels.clone();
    classes.sort_unstable();
    classes.dedup();
    labels.iter().map(|label| classes.partition_point(|class| class < label) as u32).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::testing::clouds;

    #[test]
    fn normal_samples_come_near_the_closed_form() {
        let [source, target] = [0, 1].map(|seed| clouds(&[0, 0, 0, 0, 0, 400], seed).0);
        let to = |target: Array2<f64>| {
            beyond_chance(&source, &[0; 400], &target, &Settings::automatic(), &()).unwrap()
        };
        // In each of five columns: the squared shift, and the squared change in the deviation.
        let (same, shifted, wider) = (to(target.clone()), to(&target + 2.0), to(&target * 3.0));
        assert!(
            same < 0.2 && (shifted - 20.0).abs() < 2.0 && (wider - 20.0).abs() < 5.0,
            "{same} {shifted} {wider}"
        );
    }
}
