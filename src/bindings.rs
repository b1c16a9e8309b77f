//! The Python module `polars_gsot._native`. `_native.pyi` declares the same names.

use gsot::{Mapper, Monitor, Side, Solution};
use polars::prelude::*;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use pyo3_polars::PySeries;

use crate::error::{Error, Result, bail};
use crate::model::Model;
use crate::options::Options;
use crate::problem::{self, Fitted, Index, Inputs, Role};
use crate::results;
use crate::runtime;

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{NativeModel, Solved, check_options, solve};
}

/// Runs work on the solver's threads, without the GIL and without a progress bar.
fn quietly<T: Send>(
    py: Python,
    work: impl FnOnce(&dyn Monitor) -> Result<T> + Send,
) -> PyResult<T> {
    runtime::run_from_python(py, Some(false), 0.0, |watch| work(watch))
}

#[pyfunction]
fn check_options(options: &str) -> PyResult<()> {
    Options::parse(options)?.settings(1)?;
    Ok(())
}

/// Solves one problem, between features or for a cost matrix. `roles` is a JSON list.
#[pyfunction]
fn solve(py: Python, roles: &str, columns: Vec<PySeries>, options: &str) -> PyResult<Solved> {
    let roles: Vec<Role> = serde_json::from_str(roles).map_err(Error::from)?;
    let inputs = Inputs::new(roles.into_iter().zip(columns.into_iter().map(Series::from)))?;
    let options = Options::parse(options)?;
    let settings = options.settings(1)?;
    let answer = runtime::run_from_python(py, options.progress, settings.tol, |watch| {
        Ok(match inputs.get(Role::Features) {
            Some(features) => Answer::Features(
                problem::fit(&inputs, &options, &settings, watch)?,
                features.dtype().clone(),
            ),
            None => {
                let (solution, index) = problem::solve(&inputs, &options, &settings, watch)?;
                Answer::Cost(solution, index)
            }
        })
    })?;
    Ok(Solved { answer, memory_limit: settings.memory_limit })
}

#[expect(clippy::large_enum_variant, reason = "there is one for each solve")]
enum Answer {
    Features(Fitted, DataType),
    Cost(Solution, Index),
}

/// A finished solve, whose large results are built when they are asked for.
#[pyclass(frozen)]
struct Solved {
    answer: Answer,
    memory_limit: u64,
}

impl Solved {
    fn solution(&self) -> (&Solution, &Index) {
        match &self.answer {
            Answer::Features(fitted, _) => (fitted.fit.solution(), &fitted.index),
            Answer::Cost(solution, index) => (solution, index),
        }
    }

    fn fitted(&self) -> Result<(&Fitted, &DataType)> {
        match &self.answer {
            Answer::Features(fitted, dtype) => Ok((fitted, dtype)),
            Answer::Cost(..) => bail!("a cost matrix has no features to map"),
        }
    }
}

#[pymethods]
impl Solved {
    /// As JSON.
    fn report(&self) -> Result<String> {
        Ok(serde_json::to_string(&self.solution().0.report)?)
    }

    fn classes(&self) -> PySeries {
        PySeries(self.solution().1.classes.to_series())
    }

    fn potentials(&self) -> Result<(PySeries, PySeries)> {
        let (solution, index) = self.solution();
        let of = |side| results::potentials(solution, index, side).map(PySeries);
        Ok((of(Side::Source)?, of(Side::Target)?))
    }

    fn plan(&self, py: Python) -> PyResult<PySeries> {
        let (solution, index) = self.solution();
        quietly(py, |_| results::plan(solution, index, self.memory_limit).map(PySeries))
    }

    fn transported(&self, py: Python) -> PyResult<PySeries> {
        let (fitted, dtype) = self.fitted()?;
        quietly(py, |monitor| results::transported(fitted, dtype, monitor).map(PySeries))
    }

    /// For each side, the frame's position of each row that had mass, in the model's order.
    fn fitted_rows(&self) -> (PySeries, PySeries) {
        let (solution, index) = self.solution();
        let of = |name: &str, side: Side| {
            let rows = solution
                .plan
                .rows_with_mass(side)
                .iter()
                .map(|&row| index.members[side as usize].rows[row] as u32);
            PySeries(Series::new(name.into(), rows.collect::<Vec<_>>()))
        };
        (of("source_rows", Side::Source), of("target_rows", Side::Target))
    }

    fn model(&self, py: Python) -> PyResult<NativeModel> {
        let (Fitted { fit, index, signature, .. }, _) = self.fitted()?;
        let mapper = quietly(py, |monitor| Ok(Mapper::new(fit, monitor)?))?;
        Ok(NativeModel(Model {
            mapper,
            signature: signature.clone(),
            classes: index.classes.clone(),
        }))
    }
}

/// What new rows need of a fit.
#[pyclass(frozen)]
struct NativeModel(Model);

#[pymethods]
impl NativeModel {
    #[new]
    fn new(json: &str, columns: Vec<PySeries>) -> Result<Self> {
        Model::from_columns(json, &columns.into_iter().map(Series::from).collect::<Vec<_>>())
            .map(Self)
    }

    fn to_columns(&self) -> Result<(String, Vec<PySeries>)> {
        let (json, columns) = self.0.to_columns()?;
        Ok((json, columns.into_iter().map(PySeries).collect()))
    }

    fn classes(&self) -> PySeries {
        PySeries(self.0.classes.to_series())
    }

    fn encode<'py>(&self, py: Python<'py>) -> Bound<'py, PyBytes> {
        PyBytes::new(py, &py.detach(|| self.0.encode()))
    }
}
