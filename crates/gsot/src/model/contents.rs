//! What a model's file holds.

use std::sync::Arc;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::parts::MapperParts;
use super::plan::StoredPlan;
use super::schema::Schema;
use crate::adapt::choices::Choices;
use crate::adapt::given_rows::GivenRows;
use crate::adapt::mapper::Mapper;
use crate::solver::report::Report;
use crate::support::{Error, Result, Side, ensure};
use crate::transport::extension::fitted::Extension;

#[derive(Serialize, Deserialize)]
pub struct Contents {
    pub report: Report,
    pub choices: Choices,
    pub schema: Schema,
    pub mapper: MapperParts,
    /// `None` in a model that was saved without its rows.
    pub rows: Option<Rows>,
}

/// A model's results for the rows that it was fitted to.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rows {
    pub potentials: [Vec<f64>; 2],
    pub plan: StoredPlan,
    #[serde(with = "crate::support::packed")]
    pub transported: Array2<f64>,
    pub weights: Vec<f64>,
    /// Among the points, in the solver's order.
    pub with_mass: [Vec<usize>; 2],
    /// `None` only until a migration has added them.
    pub given: Option<Arc<GivenRows>>,
}

impl Rows {
    /// The numbers of points.
    pub fn shape(&self) -> [usize; 2] {
        self.potentials.each_ref().map(Vec::len)
    }

    /// Checks every size and position but the plan's.
    pub fn check(&self, mapper: &Mapper) -> Result<()> {
        let shape = self.shape();
        ensure!(
            self.transported.dim() == (shape[0], mapper.width()),
            "the transported rows have the wrong size"
        );
        ensure!(self.weights.len() == shape[0], "the weights do not match the rows");
        let is_solved =
            |extension: &Extension| extension.shape() == self.with_mass.each_ref().map(Vec::len);
        ensure!(
            mapper.model.extension().map_or(matches!(self.plan, StoredPlan::Listed(_)), is_solved),
            "the plan does not match the rows"
        );
        let Some(GivenRows { domains, marginals, settings, points }) = self.given.as_deref() else {
            return Err(Error::Invalid("the given rows are missing".into()));
        };
        marginals.masses(domains.shape())?;
        settings.validate()?;
        ensure!(
            Side::BOTH.iter().all(|&side| domains[side].ncols() == mapper.width()
                && points[side as usize].iter().all(|&point| point < shape[side as usize]))
                && marginals.class_count() <= mapper.class_count()
                && marginals.outcomes.is_some() == mapper.range_starts().is_some()
                && points[0].len() <= domains.shape()[0]
                && points[1].len() == domains.shape()[1],
            "the given rows do not match the model"
        );
        Ok(())
    }
}
