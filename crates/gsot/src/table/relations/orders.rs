//! A column that is never above another, as a day's low and its high.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::geometry::columns::map_columns;
use crate::geometry::points::all_rows;
use crate::support::constants::FEW_ROWS;
use crate::table::kinds::ValueKind;
use crate::table::outliers::OutlierLimits;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Order {
    pub low: usize,
    pub high: usize,
    /// The least difference that was seen. If it is positive, the two may not be equal.
    pub gap: f64,
    /// Whether two values may change places, which keeps the distribution of each column.
    pub may_swap: bool,
}

impl Order {
    /// Leaves out pairs whose ranges alone keep them in order.
    pub fn find(rows: &Array2<f64>, columns: &[usize]) -> Vec<Self> {
        let all = all_rows(rows);
        let by_column = map_columns([(rows, &all)], |_, [values]| values.to_vec());
        let values = |k: usize| by_column[k].iter().copied();
        let OutlierLimits { lower: least, upper: most } = OutlierLimits::extent(rows, &all);
        let order = |low: usize, high: usize| {
            let mut differences = values(high).zip(values(low)).map(|(high, low)| high - low);
            let gap = differences.try_fold(f64::NAN, |gap, difference| {
                (difference >= 0.0 || difference.is_nan()).then_some(gap.min(difference))
            })?;
            gap.is_finite().then_some(Self { low, high, gap, may_swap: true })
        };
        let pairs = columns.iter().flat_map(|&low| columns.iter().map(move |&high| (low, high)));
        pairs
            .filter(|&(low, high)| low != high && most[low] > least[high])
            .filter_map(|(low, high)| order(low, high))
            .collect()
    }

    /// Whether it is more than chance, as it is not between two columns that are nearly always zero.
    pub fn is_telling(&self, rows: &Array2<f64>) -> bool {
        // Several rows would break it if each had the next one's value in one column.
        let highs = rows.column(self.high).into_iter().skip(1);
        rows.column(self.low).into_iter().zip(highs).filter(|(low, high)| low > high).count()
            >= FEW_ROWS
    }

    pub fn holds(&self, row: &[f64]) -> bool {
        let difference = row[self.high] - row[self.low];
        difference > 0.0 || difference.is_nan() || self.gap == 0.0 && difference == 0.0
    }

    /// Exchanges the two values if each suits the other's column, and otherwise moves one.
    pub fn restore(&self, kinds: &[ValueKind], row: &mut [f64]) {
        let (Self { low, high, gap, may_swap }, [lower, higher]) =
            (*self, [self.low, self.high].map(|k| kinds[k]));
        if may_swap && !self.holds(row) && lower.admits(row[high]) && higher.admits(row[low]) {
            row.swap(low, high);
        }
        if self.holds(row) {
            return;
        }
        // The wider column gives way, or a count would follow an amount.
        if higher.is_movable() && (may_swap || higher.spread >= lower.spread) {
            row[high] = if higher.is_whole { (row[low] + gap).ceil() } else { row[low] + gap };
        } else if lower.is_movable() {
            row[low] = if lower.is_whole { (row[high] - gap).floor() } else { row[high] - gap };
        }
    }
}
