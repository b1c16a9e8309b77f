//! The solved rows as they were given, from which the fit can be made again.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::geometry::domains::Domains;
use crate::geometry::points::select;
use crate::solver::layout::with_mass;
use crate::solver::marginals::Marginals;
use crate::support::{Error, Result, Side};
use crate::transport::settings::Settings;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GivenRows {
    pub domains: Domains,
    pub marginals: Marginals,
    /// Those that solve these rows as the fit did.
    pub settings: Settings,
    /// Where each side's rows stand among all its points. The source's last rows may have no place.
    pub points: [Vec<usize>; 2],
}

impl GivenRows {
    pub fn is_labelled(&self, row: usize) -> bool {
        self.marginals.target_labels.as_ref().is_some_and(|labels| labels[row].is_some())
    }

    /// The source's rows that have a label and a weight.
    pub fn labelled_source(&self) -> Result<(Array2<f64>, Marginals)> {
        let mut rows = with_mass(&self.marginals.masses(self.domains.shape())?[0]);
        rows.retain(|&row| self.marginals.labels[row] != Marginals::UNLABELLED);
        Ok((select(&self.domains[Side::Source], &rows), self.marginals.select([&rows, &[]])))
    }
}

/// For whatever needs the rows of a model that has none.
pub fn without_rows() -> Error {
    Error::Invalid(
        "this model was saved without its rows, so it only maps and predicts others; for its \
         plan, its moved rows and weights, plot, suggest or check, fit it again and \
         save it with rows=True"
            .into(),
    )
}
