//! The rows' labels and weights.

use serde::{Deserialize, Serialize};

use crate::support::selection::pick;
use crate::support::{Error, Result, Side, ensure};

/// What is known of the rows apart from their positions.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Marginals {
    /// Each source row's class, a number below the count of source rows.
    pub labels: Vec<u32>,
    /// The source rows' weights, which may be zero; equal if `None`.
    pub weights: Option<Vec<f64>>,
    /// The target rows' weights, likewise.
    pub target_weights: Option<Vec<f64>>,
    /// The class that each target row must draw on, where it is known.
    pub target_labels: Option<Vec<Option<u32>>>,
    /// The numbers that the classes are ranges of, with NaN where unknown; see [`Self::numeric`].
    #[serde(default)]
    pub outcomes: Option<Vec<f64>>,
    /// The target's outcomes, likewise. `target_labels` then holds their ranges.
    #[serde(default)]
    pub target_outcomes: Option<Vec<f64>>,
}

impl Marginals {
    /// The label of a source row whose class is unknown. It takes that of its nearest labelled row.
    /// Under `Settings::model_drift`, a source with no label at all has its clusters for classes.
    pub const UNLABELLED: u32 = u32::MAX;

    /// The label of a target row whose class the source lacks. It draws on no source row, and
    /// under `Settings::model_drift` neither do the rows that are like it.
    pub const NEW_CLASS: u32 = u32::MAX - 1;

    /// Equal weights and an unlabelled target.
    pub fn new(labels: Vec<u32>) -> Self {
        Self { labels, ..Self::default() }
    }

    /// Rows with a numeric outcome, which is NaN where it is unknown.
    ///
    /// The classes are up to eight ranges of it that hold equally many rows.
    pub fn numeric(outcomes: Vec<f64>) -> Self {
        let mut known: Vec<f64> =
            outcomes.iter().copied().filter(|value| !value.is_nan()).collect();
        known.sort_unstable_by(f64::total_cmp);
        let ranges = (known.len() / 20).clamp(2, 8).min(known.len());
        let mut starts: Vec<f64> = (0..ranges).map(|k| known[k * known.len() / ranges]).collect();
        starts.dedup();
        let labels =
            outcomes.iter().map(|&outcome| Self::class_of_outcome(&starts, outcome)).collect();
        Self { labels, outcomes: Some(outcomes), ..Self::default() }
    }

    /// The least outcome in each class; empty without outcomes.
    pub fn range_starts(&self) -> Vec<f64> {
        let Some(outcomes) = &self.outcomes else { return Vec::new() };
        let mut starts = vec![1e140_f64; self.class_count()];
        for (&class, &outcome) in self.labels.iter().zip(outcomes) {
            starts
                .get_mut(class as usize)
                .into_iter()
                .for_each(|start| *start = start.min(outcome));
        }
        starts
    }

    /// The class of an outcome, given where each class's range starts.
    pub fn class_of_outcome(starts: &[f64], outcome: f64) -> u32 {
        if outcome.is_nan() {
            return Self::UNLABELLED;
        }
        starts.partition_point(|&start| start <= outcome).saturating_sub(1) as u32
    }

    /// What is known of the given source rows and target rows.
    pub(crate) fn select(&self, [rows, columns]: [&[usize]; 2]) -> Self {
        Self {
            labels: pick(&self.labels, rows),
            weights: self.weights.as_ref().map(|all| pick(all, rows)),
            target_weights: self.target_weights.as_ref().map(|all| pick(all, columns)),
            target_labels: self.target_labels.as_ref().map(|all| pick(all, columns)),
            outcomes: self.outcomes.as_ref().map(|all| pick(all, rows)),
            target_outcomes: self.target_outcomes.as_ref().map(|all| pick(all, columns)),
        }
    }

    /// A target row's outcome, or its class among the source's, if that is known.
    pub(crate) fn target_value(&self, row: usize) -> Option<f64> {
        if self.outcomes.is_some() {
            return Some(self.target_outcomes.as_ref()?[row]).filter(|value| !value.is_nan());
        }
        self.target_labels.as_ref()?[row].filter(|&class| class != Self::NEW_CLASS).map(f64::from)
    }

    /// Each side's masses, once every length is checked against the shape.
    pub(crate) fn masses(&self, [m, n]: [usize; 2]) -> Result<[Vec<f64>; 2]> {
        let lengths = [
            ("labels", Some(self.labels.len()), m, Side::Source),
            ("outcomes", self.outcomes.as_ref().map(Vec::len), m, Side::Source),
            ("target labels", self.target_labels.as_ref().map(Vec::len), n, Side::Target),
            ("outcomes", self.target_outcomes.as_ref().map(Vec::len), n, Side::Target),
        ];
        for (name, found, rows, side) in lengths {
            let found = found.unwrap_or(rows);
            ensure!(found == rows, "there are {found} {name} for {rows} {side} rows");
        }
        for (side, outcomes) in Side::BOTH.into_iter().zip([&self.outcomes, &self.target_outcomes])
        {
            if let Some(row) = outcomes.iter().flatten().position(|outcome| outcome.abs() > 1e140) {
                let fault = "has an outcome that is too large to square; correct or drop it";
                return Err(Error::Row { side, row, fault });
            }
        }
        let a = masses(self.weights.as_deref(), m, Side::Source)?;
        let b = masses(self.target_weights.as_deref(), n, Side::Target)?;
        ensure!(self.class_count() <= m, "classes must be numbered below the {m} source rows");
        Ok([a, b])
    }

    /// One more than the highest class.
    pub fn class_count(&self) -> usize {
        self.labels
            .iter()
            .filter(|&&class| class != Self::UNLABELLED)
            .max()
            .map_or(0, |&class| class as usize + 1)
    }
}

/// The total of the masses in each of `count` classes.
pub fn class_totals(labels: &[u32], masses: &[f64], count: usize) -> Vec<f64> {
    let mut sums = vec![0.0; count];
    labels.iter().zip(masses).for_each(|(&class, mass)| sums[class as usize] += mass);
    sums
}

/// Blocks address the entries of a tile of columns with 32 bits.
const MOST_ROWS: usize = 50_000_000;

/// Refuses a table that is too long to solve, which a caller can ask before it copies the rows.
pub fn require_height(count: usize, side: Side) -> Result<()> {
    ensure!(
        count <= MOST_ROWS,
        "the {side} has {count} rows, and the limit is {MOST_ROWS}; pass a LazyFrame and max_rows"
    );
    Ok(())
}

/// The weights, checked and scaled to sum to 1.
fn masses(weights: Option<&[f64]>, count: usize, side: Side) -> Result<Vec<f64>> {
    ensure!(count > 0, "the {side} has no rows");
    require_height(count, side)?;
    let Some(weights) = weights else {
        return Ok(vec![1.0 / count as f64; count]);
    };
    ensure!(weights.len() == count, "there are {} weights for {count} {side} rows", weights.len());
    if let Some(row) = weights.iter().position(|w| !(w.is_finite() && *w >= 0.0)) {
        return Err(Error::Row { side, row, fault: "has a negative or non-finite weight" });
    }
    let largest = weights.iter().copied().fold(0.0, f64::max);
    ensure!(largest > 0.0, "every weight of the {side} is zero");
    let total: f64 = weights.iter().map(|weight| weight / largest).sum();
    Ok(weights.iter().map(|weight| weight / largest / total).collect())
}
