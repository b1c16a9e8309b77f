//! How far each column has shifted.

use crate::geometry::columns::map_columns;
use crate::map::curves::KNOTS;
use crate::table::distribution::{Distribution, Weighted};
use crate::table::scales::Scales;

/// As many as a report can show at a glance.
const LISTED: usize = 5;

/// The columns that shifted most, each with the mean distance between its matching quantiles, in pooled
/// standard deviations.
pub fn most_shifted([source, target]: [Weighted; 2], scales: &Scales) -> Vec<(usize, f64)> {
    let shift = |k: usize, [from, to]: [&[f64]; 2]| {
        let spread = scales.spreads[0][k].hypot(scales.spreads[1][k]) / 2f64.sqrt();
        (spread > 0.0 && !scales.kept.contains(&k)).then_some(())?;
        let before = Distribution::of(from, source.masses)?.quantiles(KNOTS, false);
        let after = Distribution::of(to, target.masses)?.quantiles(KNOTS, false);
        let distance =
            (1..=KNOTS).map(|knot| (after[knot] - before[knot]).abs()).sum::<f64>() / KNOTS as f64;
        (distance > 0.0).then_some((k, distance / spread))
    };
    let shifts = map_columns([source, target].map(|side| (side.points, side.rows)), shift);
    let mut columns: Vec<(usize, f64)> = shifts.into_iter().flatten().collect();
    columns.sort_by(|x, y| y.1.total_cmp(&x.1));
    columns.truncate(LISTED);
    columns
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::points::all_rows;
    use crate::table::testing::{Case, clouds};

    #[test]
    fn only_the_column_that_moved_is_listed_by_its_deviations() {
        let (source, labels) = clouds(&[0, 0, 0, 0, 0, 500], 0);
        let target = &source + &ndarray::array![0.0, 0.0, 0.0, 2.0, 0.0];
        let (rows, scales) = (
            all_rows(&source),
            Case::between((source.clone(), labels.clone()), (target.clone(), labels)).scales,
        );
        let found = most_shifted(
            [&source, &target].map(|points| Weighted { points, rows: &rows, masses: &[1.0; 500] }),
            &scales,
        );
        assert!(found.len() == 1 && found[0].0 == 3 && (found[0].1 - 2.0).abs() < 0.2, "{found:?}");
    }
}
