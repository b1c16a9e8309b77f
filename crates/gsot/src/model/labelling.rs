//! Which target rows to label, and how to judge a model by their labels.

use ndarray::{Array2, ArrayView2};

use super::fitted::Model;
use crate::adapt::suggestions::suggest;
use crate::adapt::trials::{Trial, trials};
use crate::solver::marginals::Marginals;
use crate::support::{Monitor, Result, Side};

impl Model {
    /// The target's rows that are most worth labelling, the most useful first.
    ///
    /// They are `count`, or all the solved rows that have no label yet, if those are fewer.
    pub fn suggest(&self, count: usize, monitor: &dyn Monitor) -> Result<Vec<u32>> {
        let given = self.given_rows()?;
        let ([_, masses], target) =
            (given.marginals.masses(given.domains.shape())?, &given.domains[Side::Target]);
        let rows = suggest(
            self.mapper(monitor)?,
            target,
            &masses,
            |row| given.is_labelled(row),
            count,
            monitor,
        )?;
        Ok(self.in_table(
            Side::Target,
            rows.into_iter().map(|row| given.points[1][row] as u32).collect(),
        ))
    }

    /// Divides rows of the target among fits that have not seen their labels.
    ///
    /// Rows whose labels this model did see go to up to five refits, each without a part of them.
    pub fn trials(&self, points: ArrayView2<f64>, monitor: &dyn Monitor) -> Result<Vec<Trial>> {
        trials(&*self.given_rows()?, points, self.mapper(monitor)?, monitor)
    }

    /// The solved source rows that have a label and a weight, with their classes and any outcomes.
    ///
    /// The oldest files have them only with their gaps filled and their outliers pulled in.
    pub fn labelled_source(&self, _monitor: &dyn Monitor) -> Result<(Array2<f64>, Marginals)> {
        self.given_rows()?.labelled_source()
    }
}
