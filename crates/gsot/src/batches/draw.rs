//! The rows of each batch that a correction is fitted to.

use ndarray::Array2;

use super::design::{Batches, Design};
use crate::support::constants::SAMPLE_ROWS;
use crate::support::selection::thinned;
use crate::support::{Result, Side, ensure};
use crate::table::gaps::require_usable;
use crate::table::sampler::{Annotation, Sampler};
use crate::transport::settings::Settings;

/// The rows that give the offsets. Ten batches then have theirs to 1% of the noise's deviation.
const FITTED_ROWS: usize = 100_000;
/// The rows that are matched: this many in all, within these limits for each batch.
const MATCHED_ROWS: usize = 20_000;
const ROWS_A_BATCH: [usize; 2] = [50, SAMPLE_ROWS];

pub struct Draw {
    pub design: Design,
    /// Each batch's rows that have weight, in an order that does not depend on the table's.
    pub members: Vec<Vec<usize>>,
}

impl Draw {
    pub fn new(points: &Array2<f64>, batches: &Batches, settings: &Settings) -> Result<Self> {
        settings.validate()?;
        ensure!(points.is_standard_layout(), "the points must be in standard layout");
        require_usable(points, Side::Source, settings)?;
        let (design, columns) =
            (Design::new(batches, points.nrows())?, Vec::from_iter(0..points.ncols()));
        let order = Sampler::by_content(points, &columns, |row| Annotation {
            class: design.classes[row],
            outcome: None,
            weight: design.weights[row],
        });
        let members =
            design.members(order.rows().iter().copied().filter(|&row| design.weights[row] > 0.0));
        ensure!(
            members.iter().all(|rows| !rows.is_empty()),
            "every weight of a batch is zero; give it a weight, or filter it out"
        );
        Ok(Self { design, members })
    }

    /// Those that give the offsets, batch after batch; `None` if that is all of them.
    pub fn fitted_rows(&self, settings: &Settings) -> Option<Vec<usize>> {
        let counted: usize = self.members.iter().map(Vec::len).sum();
        let least = settings.max_rows.unwrap_or(0).max(ROWS_A_BATCH[1]);
        let of_batch =
            |rows: &Vec<usize>| thinned(rows, (rows.len() * FITTED_ROWS / counted).max(least));
        Some(self.members.iter().flat_map(of_batch).collect::<Vec<_>>())
            .filter(|rows| rows.len() < counted)
    }
}

pub fn matched_rows(members: &[Vec<usize>], settings: &Settings) -> Vec<Vec<usize>> {
    let quota = settings
        .max_rows
        .unwrap_or((MATCHED_ROWS / members.len()).clamp(ROWS_A_BATCH[0], ROWS_A_BATCH[1]));
    members.iter().map(|rows| thinned(rows, quota)).collect()
}
