//! Whether two tables differ by more than their class shares and chance, and by how much.

mod columns;
pub mod discrepancy;
pub mod shape;

use ndarray::Array2;

use self::columns::column_shifts;
use self::discrepancy::Discrepancy;
use super::choices::Reason;
use super::columns::scales::Scales;
use super::columns::values::Weighted;
use super::sample::samples::{Labelled, Samples, Unlabelled};
use super::sample::tables::Tables;
use super::settings::Settings;
use crate::geometry::points::all_rows;
use crate::support::{Monitor, Result, Side};

/// With fewer rows on a side, no arrangement of them is rare enough to be evidence.
const FEWEST_ROWS: usize = 5;
/// With fewer, the tests find only tables that lie wholly apart, so passing them proves nothing.
const FEW_ROWS: usize = 10;
const LISTED_COLUMNS: usize = 5;

pub struct Shift {
    /// [`Reason::Drift`] if there is a shift, and otherwise why none was found.
    pub verdict: Reason,
    pub size: f64,
    /// The columns that shifted most, in standard deviations.
    pub columns: Vec<(usize, f64)>,
    /// The source sample's masses under the class shares that bring it nearest to the target.
    pub source_masses: Vec<f64>,
}

impl Shift {
    pub fn test(
        tables: &Tables,
        scales: &Scales,
        samples: &Samples,
        settings: &Settings,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let target = Unlabelled { points: samples.target_in_place(), ..samples.target.clone() };
        let discrepancy = Discrepancy::between(&samples.source, &target, monitor)?;
        let masses = [&discrepancy.masses, &target.masses];
        let sides = Side::BOTH.map(|side| Weighted {
            points: &tables.observed()[side],
            rows: &samples.rows[side as usize],
            masses: masses[side as usize],
        });
        let is_settled = discrepancy.is_clear && settings.skips_diagnostics;
        let shifts = if is_settled { Vec::new() } else { column_shifts(sides, scales) };
        let is_clear = discrepancy.is_clear || shifts.iter().any(|column| column.is_clear);
        let verdict = match samples.rows[0].len().min(samples.rows[1].len()) {
            _ if discrepancy.are_equal => Reason::NoShift,
            ..FEWEST_ROWS => Reason::TooFewRows,
            FEWEST_ROWS..FEW_ROWS if discrepancy.are_apart => Reason::Drift,
            FEWEST_ROWS..FEW_ROWS => Reason::TooFewRows,
            _ if is_clear || discrepancy.are_apart => Reason::Drift,
            _ => Reason::NoShift,
        };
        let mut columns: Vec<_> = shifts.iter().map(|column| column.size).enumerate().collect();
        columns.retain(|&(_, size)| size > 0.0);
        columns.sort_by(|x, y| y.1.total_cmp(&x.1));
        columns.truncate(LISTED_COLUMNS);
        Ok(Self { verdict, size: discrepancy.size, columns, source_masses: discrepancy.masses })
    }

    /// The size of the shift that is left once the source's sample has been moved to `moved`.
    pub fn left(samples: &Samples, moved: &Array2<f64>, monitor: &dyn Monitor) -> Result<f64> {
        let (labels, masses) = (samples.source.labels.clone(), samples.source.masses.clone());
        let source =
            Labelled { points: samples.coordinates.of(moved, &all_rows(moved)), labels, masses };
        Ok(Discrepancy::between(&source, &samples.target, monitor)?.size)
    }
}
