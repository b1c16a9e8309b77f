//! Whether two tables differ by more than their class shares and chance, and by how much.

mod columns;
pub mod discrepancy;
pub mod shape;

use ndarray::Array2;

use self::columns::{ColumnShift, column_shifts};
use self::discrepancy::Discrepancy;
use crate::geometry::points::all_rows;
use crate::support::{Monitor, Result};
use crate::table::samples::{Labelled, Samples, Unlabelled};
use crate::table::scales::Scales;
use crate::table::tables::Tables;

/// With fewer rows on a side, no arrangement of them is rare enough to be evidence.
const FEWEST_ROWS: usize = 5;
/// With fewer, the tests find only tables that lie wholly apart, so passing them proves nothing.
const FEW_ROWS: usize = 10;
const LISTED_COLUMNS: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Finding {
    Shift,
    NoShift,
    TooFewRows,
}

pub struct Shift {
    pub finding: Finding,
    pub size: f64,
    /// The source sample's masses under the class shares that bring it nearest to the target.
    pub source_masses: Vec<f64>,
}

impl Shift {
    pub fn test(
        tables: &Tables,
        scales: &Scales,
        samples: &Samples,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let target = Unlabelled { points: samples.target_in_place(), ..samples.target.clone() };
        let discrepancy =
            Discrepancy::between((&samples.source, &samples.order), &target, monitor)?;
        let is_clear = discrepancy.is_clear
            || of_columns(tables, scales, samples, &discrepancy.masses)
                .iter()
                .any(|column| column.is_clear);
        let finding = match samples.rows[0].len().min(samples.rows[1].len()) {
            _ if discrepancy.are_equal => Finding::NoShift,
            ..FEWEST_ROWS => Finding::TooFewRows,
            FEWEST_ROWS..FEW_ROWS if discrepancy.are_apart => Finding::Shift,
            FEWEST_ROWS..FEW_ROWS => Finding::TooFewRows,
            _ if is_clear || discrepancy.are_apart => Finding::Shift,
            _ => Finding::NoShift,
        };
        Ok(Self { finding, size: discrepancy.size, source_masses: discrepancy.masses })
    }

    /// The size of the shift that is left once the source's sample has been moved to `moved`.
    pub fn left(samples: &Samples, moved: &Array2<f64>, monitor: &dyn Monitor) -> Result<f64> {
        let (labels, masses) = (samples.source.labels.clone(), samples.source.masses.clone());
        let source =
            Labelled { points: samples.coordinates.of(moved, &all_rows(moved)), labels, masses };
        Ok(Discrepancy::between((&source, &samples.order), &samples.target, monitor)?.size)
    }
}

/// The columns that shifted most, in standard deviations, when the source's sample has these masses.
pub fn shifted_columns(
    tables: &Tables,
    scales: &Scales,
    samples: &Samples,
    masses: &[f64],
) -> Vec<(usize, f64)> {
    let shifts = of_columns(tables, scales, samples, masses);
    let mut columns: Vec<_> = shifts.iter().map(|column| column.size).enumerate().collect();
    columns.retain(|&(_, size)| size > 0.0);
    columns.sort_by(|x, y| y.1.total_cmp(&x.1));
    columns.truncate(LISTED_COLUMNS);
    columns
}

fn of_columns(
    tables: &Tables,
    scales: &Scales,
    samples: &Samples,
    masses: &[f64],
) -> Vec<ColumnShift> {
    column_shifts(samples.weighted(tables.observed(), masses), scales)
}
