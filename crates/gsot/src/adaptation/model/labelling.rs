//! Which target rows to label, and how to judge a model by their labels.

use std::borrow::Cow;

use ndarray::{Array2, ArrayView2};

use super::{Model, Results};
use crate::adaptation::given_rows::{GivenRows, Trial};
use crate::adaptation::suggestions::suggest;
use crate::geometry::points::select;
use crate::solver::layout::with_mass;
use crate::solver::marginals::Marginals;
use crate::support::selection::pick;
use crate::support::{Monitor, Result, Side};

impl Model {
    /// The target's rows that are most worth labelling, the most useful first.
    ///
    /// They are `count`, or all the solved rows that have no label yet, if those are fewer.
    pub fn suggest(&self, count: usize, monitor: &dyn Monitor) -> Result<Vec<u32>> {
        let mapper = self.mapper(monitor)?;
        let points = if let Some(given) = self.given_rows() {
            let [_, masses] = given.marginals.masses(given.domains.shape())?;
            let (target, is_labelled) =
                (&given.domains[Side::Target], |row| given.is_labelled(row));
            let rows = suggest(mapper, target, &masses, is_labelled, count, monitor)?;
            pick(&given.target_points, &rows)
        } else {
            let target = mapper.fitted_target();
            let rows =
                suggest(mapper, target, &vec![1.0; target.nrows()], |_| false, count, monitor)?;
            pick(self.points_with_mass(Side::Target), &rows)
        };
        Ok(self.in_table(Side::Target, points.into_iter().map(|point| point as u32).collect()))
    }

    /// Divides rows of the target among fits that have not seen their labels.
    ///
    /// Rows whose labels this model did see go to up to five refits, each without a part of them.
    pub fn trials(&self, points: ArrayView2<f64>, monitor: &dyn Monitor) -> Result<Vec<Trial>> {
        let mapper = self.mapper(monitor)?;
        match self.given_rows() {
            Some(given) => given.trials(points, mapper, monitor),
            None => Ok(vec![Trial { rows: (0..points.nrows()).collect(), mapper: mapper.clone() }]),
        }
    }

    /// The solved source rows that have a label and a weight, with their classes and any outcomes.
    ///
    /// A file of format 1 or 2 has them only with their gaps filled and their outliers pulled in.
    pub fn labelled_source(&self, monitor: &dyn Monitor) -> Result<(Array2<f64>, Marginals)> {
        let Some(given) = self.given_rows() else {
            return Ok(self.mapper(monitor)?.labelled_source());
        };
        let mut rows = with_mass(&given.marginals.masses(given.domains.shape())?[0]);
        rows.retain(|&row| given.marginals.labels[row] != Marginals::UNLABELLED);
        Ok((select(&given.domains[Side::Source], &rows), given.marginals.select([&rows, &[]])))
    }

    /// `None` in a model that an earlier release fitted.
    pub(super) fn given_rows(&self) -> Option<Cow<'_, GivenRows>> {
        match &self.results {
            Results::Fit(fit) => Some(Cow::Owned(GivenRows::of(fit))),
            Results::File(file) => file.given.as_ref().map(Cow::Borrowed),
        }
    }
}
