//! Undoing a curved response, before the way back moves each class as a whole.

use super::curves::{self, Curve};
use crate::geometry::columns::map_columns;
use crate::support::constants::HANDFUL;
use crate::table::distribution::{Distribution, Weighted};
use crate::table::kinds::levels;

/// Fewer than a matched column has, as the curve is to follow a bend and not the noise.
const KNOTS: usize = curves::KNOTS / 2;
/// The shares of a column's variance between the classes at which it starts to be straightened, and
/// at which it wholly is.
const LANDMARKS: [f64; 2] = [0.4, 0.7];

/// For each column, a curve that gives the target's values the shape of the source's, and keeps their
/// median and their `stretch`.
///
/// A change of shape may also be a real effect in some rows, which must come back with them. Only the
/// source's classes give landmarks that tell the two apart, so a column is straightened as far as they
/// explain it.
pub fn straightening(
    [source, target]: [Weighted; 2],
    labels: &[u32],
    stretch: &[f64],
) -> Vec<Curve> {
    let curve = |k: usize, [values, readings]: [&[f64]; 2]| {
        let trust = ((explained(values, labels, source.masses) - LANDMARKS[0])
            / (LANDMARKS[1] - LANDMARKS[0]))
            .min(1.0);
        (trust > 0.0).then_some(())?;
        let (straight, bent) =
            (Distribution::of(values, source.masses)?, Distribution::of(readings, target.masses)?);
        levels(&bent.values).is_none().then_some(())?;
        let (from, goals) = (bent.quantiles(KNOTS, true), straight.quantiles(KNOTS, true));
        let offset = from[KNOTS / 2] - stretch[k] * goals[KNOTS / 2];
        let to = from
            .iter()
            .zip(goals)
            .map(|(knot, goal)| knot + trust * (stretch[k] * goal + offset - knot));
        let mut to: Vec<f64> = to.collect();
        // The extremes may be wild, so they are no landmarks: the curve goes on as it was going.
        for [end, near, far] in [[0, 1, HANDFUL], [KNOTS + 1, KNOTS, KNOTS + 1 - HANDFUL]] {
            let slope = ((to[near] - to[far]) / (from[near] - from[far])).min(1.0);
            to[end] = to[near] + slope * (from[end] - from[near]);
        }
        Some(Curve { from, to })
    };
    map_columns([source, target].map(|table| (table.points, table.rows)), |k, values| {
        curve(k, values).unwrap_or(Curve::NONE)
    })
}

/// The share of the variance that lies between the classes.
fn explained(values: &[f64], labels: &[u32], masses: &[f64]) -> f64 {
    let mut classes = vec![[0.0; 2]; labels.iter().max().map_or(0, |&last| last as usize + 1)];
    let rows = || values.iter().zip(labels).zip(masses);
    let mean =
        rows().map(|((value, _), mass)| mass * value).sum::<f64>() / masses.iter().sum::<f64>();
    let mut total = f64::MIN_POSITIVE;
    for ((value, &class), mass) in rows() {
        let [weight, sum] = &mut classes[class as usize];
        (*weight, *sum) = (*weight + mass, *sum + mass * (value - mean));
        total += mass * (value - mean).powi(2);
    }
    classes
        .iter()
        .filter(|class| class[0] > 0.0)
        .map(|[weight, sum]| sum * sum / weight)
        .sum::<f64>()
        / total
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::points::all_rows;
    use crate::map::curves::apply_curves;
    use crate::table::testing::clouds;

    #[test]
    fn a_column_is_straightened_only_where_the_classes_give_landmarks() {
        let (source, labels) = clouds(&[300; 2], 0);
        let bent = source.mapv(|value| (value / 3.0).exp());
        let (rows, masses) = (all_rows(&source), [1.0; 600]);
        let tables =
            [&source, &bent].map(|points| Weighted { points, rows: &rows, masses: &masses });
        let mut found = bent.clone();
        apply_curves(&straightening(tables, &labels, &[1.0; 5]), &mut found);
        let spreads =
            [&source, &bent].map(|other| (&found - other).std_axis(ndarray::Axis(0), 0.0));
        assert!(spreads[0][0] < 0.1 && spreads[1][0] > 0.5 && spreads[1][4] < 0.02, "{spreads:?}");
    }
}
