//! Whether two tables differ by more than their class shares and chance, and by how much.

pub mod columns;
pub mod discrepancy;
mod kernel;
pub mod permutation;

use ndarray::Array2;

use self::discrepancy::Discrepancy;
use self::permutation::PermutationTest;
use crate::geometry::points::all_rows;
use crate::support::constants::{FEW_ROWS, HANDFUL};
use crate::support::{Monitor, Result};
use crate::table::samples::{Labelled, Samples, Unlabelled};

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
    pub fn test(samples: &Samples, monitor: &dyn Monitor) -> Result<Self> {
        let target = Unlabelled { points: samples.target_in_place(), ..samples.target.clone() };
        let discrepancy =
            Discrepancy::between((&samples.source, &samples.order), &target, monitor)?;
        let tables = [
            (&samples.source.points, &discrepancy.masses[..]),
            (&target.points, &target.masses[..]),
        ];
        let finding = match samples.rows[0].len().min(samples.rows[1].len()) {
            _ if discrepancy.are_equal => Finding::NoShift,
            ..HANDFUL => Finding::TooFewRows,
            _ if discrepancy.are_apart => Finding::Shift,
            // No split of so few rows is rare enough, so passing the test proves nothing.
            HANDFUL..FEW_ROWS => Finding::TooFewRows,
            _ if PermutationTest::new(tables, monitor)?.rejects(monitor)? => Finding::Shift,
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::testing::Case;

    #[test]
    fn new_shares_are_no_shift_and_an_offset_is_if_enough_rows_show_it() {
        let finding = |counts: &[usize], offset: f64| {
            Shift::test(&Case::new(counts, |value| value + offset).samples, &()).unwrap().finding
        };
        assert_eq!([finding(&[100; 3], 0.0), finding(&[250, 50, 0], 0.0)], [Finding::NoShift; 2]);
        assert_eq!([finding(&[100; 3], 0.5), finding(&[2; 3], 1e6)], [Finding::Shift; 2]);
        assert_eq!([finding(&[2; 3], 0.5), finding(&[1; 3], 1e6)], [Finding::TooFewRows; 2]);
    }
}
