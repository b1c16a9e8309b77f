//! Columns with a constant weighted sum, as parts and their whole.

use ndarray::{Array1, Array2, Axis};
use serde::{Deserialize, Serialize};

use crate::geometry::covariance::covariance;
use crate::geometry::points::{all_rows, point};
use crate::support::constants::{NEGLIGIBLE, ROUNDING, TINY};
use crate::support::selection::order_statistic;
use crate::table::kinds::ValueKind;

/// What is left of a column that the others determine, in its deviations, is less than this. Values of
/// single precision leave more than their own error, as a column may be small beside the others.
const DETERMINED: f64 = 1e-4;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sum {
    /// Each column, and its coefficient.
    pub terms: Vec<(usize, f64)>,
    pub total: f64,
}

impl Sum {
    pub fn of_all(rows: &Array2<f64>, columns: &[usize]) -> Option<Self> {
        Self::confirmed(rows, columns.iter().map(|&k| (k, 1.0)).collect())
    }

    /// Each column that the columns before it determine.
    pub fn find(rows: &Array2<f64>, columns: &[usize]) -> Vec<Self> {
        let mut complete = all_rows(rows);
        complete.retain(|&row| columns.iter().all(|&k| rows[[row, k]].is_finite()));
        if columns.is_empty() || complete.len() < 2 * columns.len() {
            return Vec::from_iter(Self::of_all(rows, columns));
        }
        let cells =
            complete.iter().flat_map(|&row| columns.iter().map(move |&k| point(rows, row)[k]));
        let mut values = Array2::from_shape_vec((complete.len(), columns.len()), cells.collect())
            .expect("just filled");
        values -= &values.mean_axis(Axis(0)).expect("there are rows");
        let masses = vec![1.0 / complete.len() as f64; complete.len()];
        let covariances = covariance(&values, &masses, |value| value, &());
        let spreads = covariances.diag().mapv(|variance| variance.sqrt().max(TINY));
        let correlations = covariances / &spreads / spreads.view().insert_axis(Axis(1));

        // Gram–Schmidt on the correlations. Each direction is kept with its product with them.
        let (mut directions, mut sums) = (Vec::<[Array1<f64>; 2]>::new(), Vec::new());
        for k in (0..columns.len()).filter(|&k| correlations[[k, k]] > 0.5) {
            let mut rest = Array1::zeros(columns.len());
            rest[k] = 1.0;
            directions
                .iter()
                .for_each(|[direction, product]| rest.scaled_add(-product[k], direction));
            let product = correlations.dot(&rest);
            let spread = rest.dot(&product).max(0.0).sqrt();
            if spread > DETERMINED {
                directions.push([rest / spread, product / spread]);
                continue;
            }
            let present = (0..=k).filter(|&j| rest[j].abs() > DETERMINED);
            let terms = present.map(|j| (columns[j], tidied(rest[j] * spreads[k] / spreads[j])));
            sums.extend(Self::confirmed(rows, terms.collect()));
        }
        sums
    }

    fn confirmed(rows: &Array2<f64>, terms: Vec<(usize, f64)>) -> Option<Self> {
        let mut sum = Self { terms, total: 0.0 };
        let mut complete = all_rows(rows);
        complete.retain(|&row| sum.excess(point(rows, row)).is_finite());
        let totals = complete.iter().map(|&row| sum.excess(point(rows, row)));
        sum.total = tidied(order_statistic(totals, 0.5));
        let holds = complete.iter().all(|&row| sum.holds_within(NEGLIGIBLE, point(rows, row)));
        (holds && sum.terms.len() > 1 && 2 * complete.len() >= rows.nrows()).then_some(sum)
    }

    fn excess(&self, row: &[f64]) -> f64 {
        self.terms.iter().map(|&(k, coefficient)| coefficient * row[k]).sum::<f64>() - self.total
    }

    /// A row with a gap among the terms cannot break it.
    fn holds_within(&self, tolerance: f64, row: &[f64]) -> bool {
        let size: f64 =
            self.terms.iter().map(|&(k, coefficient)| (coefficient * row[k]).abs()).sum();
        size.is_nan() || self.excess(row).abs() <= tolerance * size
    }

    pub fn holds(&self, row: &[f64]) -> bool {
        self.holds_within(ROUNDING, row)
    }

    /// Shares the excess among the terms. Amounts change in proportion, so a zero stays zero.
    pub fn restore(&self, kinds: &[ValueKind], row: &mut [f64]) {
        if self.holds(row) {
            return;
        }
        let room = |k: usize, value: f64| match kinds[k] {
            kind if !kind.is_movable() => 0.0,
            kind if kind.floor == 0.0 => value.max(0.0),
            kind => kind.spread,
        };
        let weight: f64 =
            self.terms.iter().map(|&(k, factor)| factor.abs() * room(k, row[k])).sum();
        let step = if weight > 0.0 { self.excess(row) / weight } else { 0.0 };
        for &(k, coefficient) in &self.terms {
            row[k] = kinds[k].nearest(row[k] - step * coefficient.signum() * room(k, row[k]));
        }
        // What rounding has left goes to the largest term that can take it.
        let excess = self.excess(row);
        let settled = |&(k, coefficient): &(usize, f64)| row[k] - excess / coefficient;
        let size = |&(k, coefficient): &(usize, f64)| (coefficient * row[k]).abs();
        let able = self.terms.iter().filter(|term| kinds[term.0].admits(settled(term)));
        if let Some(term) = able.max_by(|x, y| size(x).total_cmp(&size(y))) {
            row[term.0] = settled(term);
        }
    }
}

/// The whole number that a fitted value stands for, if there is one.
fn tidied(value: f64) -> f64 {
    let is_whole = (value - value.round()).abs() < NEGLIGIBLE * value.abs();
    if is_whole { value.round() } else { value }
}
