//! How far each column has shifted.

use crate::geometry::columns::map_columns;
use crate::support::selection::effective_count;
use crate::table::distribution::{Distribution, Weighted};
use crate::table::scales::Scales;

/// How one column differs between the tables.
pub struct ColumnShift {
    /// The mean distance between matching quantiles, in pooled standard deviations.
    pub size: f64,
    /// Whether a Kolmogorov–Smirnov test rejects equality, at one in a thousand over all columns.
    pub is_clear: bool,
}

pub fn column_shifts([source, target]: [Weighted; 2], scales: &Scales) -> Vec<ColumnShift> {
    const KNOTS: usize = 64;
    let width = source.points.ncols();
    let inverse_count: f64 =
        [source, target].iter().map(|side| 1.0 / effective_count(side.masses)).sum();
    let bar = (0.5 * (2_000.0 * width as f64).ln() * inverse_count).sqrt();
    let shift = |k: usize, [from, to]: [&[f64]; 2]| {
        let (from, to) =
            (Distribution::of(from, source.masses)?, Distribution::of(to, target.masses)?);
        let spread = scales.spreads[0][k].hypot(scales.spreads[1][k]) / 2f64.sqrt();
        // Tables that were rounded differently have not shifted.
        let slack = 0.02 * spread * scales.says[k]
            + 1e-6 * from.values[from.values.len() / 2].abs() * f64::from(spread == 0.0);
        let [before, after] = [&from, &to].map(|side| side.quantiles(KNOTS, false));
        let distance =
            (1..=KNOTS).map(|knot| (after[knot] - before[knot]).abs()).sum::<f64>() / KNOTS as f64;
        let is_clear = from.lead_over(&to, slack).max(to.lead_over(&from, slack)) > bar;
        Some(ColumnShift { size: if spread > 0.0 { distance / spread } else { 0.0 }, is_clear })
    };
    map_columns([source, target].map(|side| (side.points, side.rows)), |k, values| {
        scales
            .kept
            .binary_search(&k)
            .err()
            .and_then(|_| shift(k, values))
            .unwrap_or(ColumnShift { size: 0.0, is_clear: false })
    })
}
