//! The Python module `polars_gsot._native`. `_native.pyi` declares the same names.

use std::path::PathBuf;

use gsot::{MapperParts, Model, Monitor, Settings, Side, Solution};
use polars_core::prelude::*;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use pyo3_polars::PySeries;

use crate::columns::labels::Classes;
use crate::columns::types::feature_type;
use crate::error::{Error, Result};
use crate::inputs::roles::{Inputs, Role};
use crate::options::Options;
use crate::outputs;
use crate::query::literal::Literal;
use crate::runtime;
use crate::solve::{fit_model, solve_matrix};

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{NativeModel, NativeSolution, check_options, fit, solve};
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

/// Runs one solve, and returns its memory limit with its result. `roles` is a JSON list.
fn solved<T: Send>(
    py: Python,
    (roles, columns, options): (&str, Vec<PySeries>, &str),
    work: impl FnOnce(&Inputs, &Options, &Settings, &dyn Monitor) -> Result<T> + Send,
) -> PyResult<(T, u64)> {
    let roles: Vec<Role> = serde_json::from_str(roles).map_err(Error::from)?;
    let inputs = Inputs::new(roles.into_iter().zip(columns.into_iter().map(Series::from)))?;
    let options = Options::parse(options)?;
    let settings = options.settings(1)?;
    runtime::run_from_python(py, options.progress, settings.tol, |watch| {
        Ok((work(&inputs, &options, &settings, watch)?, settings.memory_limit))
    })
}

#[pyfunction]
fn fit(py: Python, roles: &str, columns: Vec<PySeries>, options: &str) -> PyResult<NativeModel> {
    let ((model, _), memory_limit) = solved(py, (roles, columns, options), fit_model)?;
    Ok(NativeModel { model, memory_limit })
}

#[pyfunction]
fn solve(
    py: Python,
    roles: &str,
    columns: Vec<PySeries>,
    options: &str,
) -> PyResult<NativeSolution> {
    let ((solution, classes), memory_limit) = solved(py, (roles, columns, options), solve_matrix)?;
    Ok(NativeSolution { solution, classes, memory_limit })
}

#[pyclass(frozen)]
struct NativeSolution {
    solution: Solution,
    classes: Classes,
    memory_limit: u64,
}

#[pymethods]
impl NativeSolution {
    /// As JSON.
    fn report(&self) -> Result<String> {
        Ok(serde_json::to_string(&self.solution.report)?)
    }

    fn classes(&self) -> PySeries {
        PySeries(self.classes.to_series())
    }

    fn potentials(&self) -> (PySeries, PySeries) {
        let Solution { alpha, beta, .. } = &self.solution;
        (PySeries(Series::new("alpha".into(), alpha)), PySeries(Series::new("beta".into(), beta)))
    }

    fn plan(&self, py: Python) -> PyResult<PySeries> {
        let Solution { report, plan, .. } = &self.solution;
        quietly(py, |_| outputs::plan(report, self.memory_limit, || plan.triplets()).map(PySeries))
    }
}

#[pyclass(frozen)]
struct NativeModel {
    model: Model,
    memory_limit: u64,
}

#[pymethods]
impl NativeModel {
    /// `origin` names the bytes in an error.
    #[staticmethod]
    fn from_bytes(py: Python, bytes: &[u8], origin: &str) -> PyResult<Self> {
        let fault = match py.detach(|| Model::from_bytes(bytes)) {
            Ok(model) => match feature_type(&model.schema().column_type) {
                Ok(_) => return Ok(Self { model, memory_limit: u64::MAX }),
                Err(error) => format!("is damaged ({error}); restore it, or fit again"),
            },
            Err(gsot::Error::Unreadable(fault)) => fault,
            Err(error) => return Err(Error::from(error).into()),
        };
        Err(PyValueError::new_err(format!("{origin} {fault}")))
    }

    fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        Ok(PyBytes::new(py, &quietly(py, |monitor| Ok(self.model.to_bytes(monitor)?))?))
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        quietly(py, |monitor| match self.model.save(&path, monitor) {
            Err(gsot::Error::Io(error)) => Err(Error::File(error, path)),
            result => Ok(result?),
        })
    }

    /// As JSON.
    fn report(&self) -> Result<String> {
        Ok(serde_json::to_string(self.model.report())?)
    }

    fn classes(&self) -> PySeries {
        PySeries(Classes(self.model.schema().labels.clone()).to_series())
    }

    /// As JSON.
    fn label_type(&self) -> Result<String> {
        Ok(serde_json::to_string(&self.model.schema().label_type)?)
    }

    fn potentials(&self) -> Result<(PySeries, PySeries)> {
        let of = |side| outputs::potentials(&self.model, side).map(PySeries);
        Ok((of(Side::Source)?, of(Side::Target)?))
    }

    fn plan(&self, py: Python) -> PyResult<PySeries> {
        let Self { model, memory_limit } = self;
        quietly(py, |_| outputs::plan(model.report(), *memory_limit, || model.plan()).map(PySeries))
    }

    fn transported(&self, py: Python) -> PyResult<PySeries> {
        quietly(py, |monitor| outputs::transported(&self.model, None, monitor).map(PySeries))
    }

    /// What a query carries of the model.
    fn literal<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        Ok(PyBytes::new(py, &quietly(py, |monitor| Literal::encode(&self.model, monitor))?))
    }

    /// For a picture: the mapper's constants as JSON, its arrays, and its rows' positions.
    fn parts(&self, py: Python) -> PyResult<(String, Vec<PySeries>)> {
        quietly(py, |monitor| {
            let mut parts = MapperParts::from(self.model.mapper(monitor)?);
            let mut indices = std::mem::take(&mut parts.indices);
            indices.insert("source_rows".into(), self.model.rows_with_mass(Side::Source));
            indices.insert("target_rows".into(), self.model.rows_with_mass(Side::Target));
            let floats = std::mem::take(&mut parts.floats).into_iter();
            let columns = (floats.map(|(name, values)| Series::new(name.into(), values)))
                .chain(indices.into_iter().map(|(name, values)| Series::new(name.into(), values)));
            Ok((serde_json::to_string(&parts)?, columns.map(PySeries).collect()))
        })
    }
}
