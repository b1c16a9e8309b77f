//! The Python module `polars_gsot._native`. `_native.pyi` declares the same names.

use std::path::PathBuf;

use gsot::{Model, Monitor, Side, Solution};
use polars_core::prelude::*;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use pyo3_polars::PySeries;

use crate::batches::model::BatchModel;
use crate::columns::labels::Classes;
use crate::columns::types::feature_type;
use crate::error::{Error, Result};
use crate::inputs::roles::{Inputs, Role};
use crate::labelling::{Scored, Scores, Trials, scores_after_adding};
use crate::options::Options;
use crate::query::literal::{self, Literal};
use crate::query::shared;
use crate::reports::{Summary, has_labels, range_starts};
use crate::solve::{Fitted, Job, Sampling, Stream, fit_model, solve_matrix};
use crate::warnings::Warnings;
use crate::{batches, outputs, picture, runtime};

#[pymodule]
mod _native {
    use polars_core::datatypes::extension::{
        UnknownExtensionTypeBehavior, set_unknown_extension_type_behavior,
    };

    #[pymodule_export]
    use super::{
        NativeBatches, NativeModel, NativeSolution, check_options, classes, fit, fit_batches,
        shared_target, solve, threads,
    };
    #[pymodule_export]
    use crate::draft::Draft;
    #[pymodule_export]
    use crate::streams::{RandomKeys, checksum};

    #[pymodule_init]
    fn init(module: &pyo3::Bound<pyo3::types::PyModule>) -> pyo3::PyResult<()> {
        // A tensor column is an array with a name. This holds for our copy of Polars alone.
        set_unknown_extension_type_behavior(UnknownExtensionTypeBehavior::LoadAsStorage);
        crate::runtime::interrupt::note_main_thread(module.py())
    }
}

/// Runs work on the solver's threads, without the GIL and without a progress bar.
fn quietly<T: Send>(
    py: Python,
    work: impl FnOnce(&dyn Monitor) -> Result<T> + Send,
) -> PyResult<T> {
    runtime::run_from_python(py, Some(false), 0.0, |watch| work(watch))
}

/// Once it has been asked for, this no longer follows the environment.
#[pyfunction]
fn threads() -> usize {
    runtime::threads()
}

#[pyfunction]
fn check_options(options: &str) -> PyResult<()> {
    Options::parse(options)?.settings(1)?;
    Ok(())
}

/// An expression's lazy target, for which `read` is called only if this run has none yet.
#[pyfunction]
fn shared_target(expression: &str, read: Bound<PyAny>) -> PyResult<PySeries> {
    if let Some(known) = shared::target(expression, None) {
        return Ok(PySeries(known));
    }
    let PySeries(target) = read.call0()?.extract()?;
    Ok(PySeries(shared::target(expression, Some(target.clone())).unwrap_or(target)))
}

/// Runs one solve, and returns its memory limit and warnings with its result. `roles` is a JSON list.
fn solved<T: Send>(
    py: Python,
    (roles, columns, options): (&str, Vec<PySeries>, Options),
    work: impl FnOnce(&Inputs, &Job) -> Result<T> + Send,
) -> PyResult<(T, u64, Vec<String>)> {
    let roles: Vec<Role> = serde_json::from_str(roles).map_err(Error::from)?;
    let inputs = Inputs::new(roles.into_iter().zip(columns.into_iter().map(Series::from)))?;
    let warnings = Warnings::default();
    let settings = options.settings(1)?;
    let result = runtime::run_from_python(py, options.progress, settings.tol, |watch| {
        work(
            &inputs,
            &Job { options: &options, settings: &settings, warnings: &warnings, monitor: watch },
        )
    })?;
    Ok((result, settings.memory_limit, warnings.into_messages()))
}

/// `stream` is a [`Stream`] as JSON, or null. The model keeps the `keys` for Python.
#[pyfunction]
fn fit(
    py: Python,
    roles: &str,
    columns: Vec<PySeries>,
    options: &str,
    stream: &str,
    keys: [Option<Bound<PyBytes>>; 2],
) -> PyResult<(NativeModel, Vec<String>)> {
    let stream: Option<Stream> = serde_json::from_str(stream).map_err(Error::from)?;
    let fit =
        |inputs: &Inputs, job: &Job| fit_model(inputs, job, Sampling::IfTooLarge, stream.as_ref());
    let (Fitted { mut model, .. }, memory_limit, warnings) =
        solved(py, (roles, columns, Options::parse(options)?), fit)?;
    model.set_keys(keys.map(|keys| Some(keys?.as_bytes().to_vec())));
    Ok((NativeModel { model, memory_limit: Some(memory_limit) }, warnings))
}

#[pyfunction]
fn solve(
    py: Python,
    roles: &str,
    columns: Vec<PySeries>,
    options: &str,
) -> PyResult<(NativeSolution, Vec<String>)> {
    let ((solution, classes), memory_limit, warnings) =
        solved(py, (roles, columns, Options::parse(options)?.for_matrix()), solve_matrix)?;
    Ok((NativeSolution { solution, classes, memory_limit }, warnings))
}

/// The classes that a fit from this source will have. Its warnings are left to that fit.
#[pyfunction]
fn classes(py: Python, roles: &str, columns: Vec<PySeries>, options: &str) -> PyResult<PySeries> {
    let options = Options::parse(options)?;
    Ok(PySeries(solved(py, (roles, columns, options), crate::solve::classes)?.0))
}

#[pyfunction]
fn fit_batches(
    py: Python,
    roles: &str,
    columns: Vec<PySeries>,
    options: &str,
) -> PyResult<(NativeBatches, Vec<String>)> {
    let (model, _, warnings) =
        solved(py, (roles, columns, Options::parse(options)?), batches::fit)?;
    Ok((NativeBatches(model), warnings))
}

#[pyclass(frozen)]
struct NativeBatches(BatchModel);

#[pymethods]
impl NativeBatches {
    /// `None` if the bytes hold another kind of model. `origin` names them in an error.
    #[staticmethod]
    fn from_bytes(bytes: &[u8], origin: &str) -> PyResult<Option<Self>> {
        match BatchModel::from_bytes(bytes) {
            Ok(model) => Ok(model.map(Self)),
            Err(gsot::Error::Unreadable(fault)) => {
                Err(PyValueError::new_err(format!("{origin} {fault}")))
            }
            // The envelope of any model may be at fault.
            Err(_) => Ok(None),
        }
    }

    fn to_bytes(&self) -> Vec<u8> {
        self.0.correction.to_bytes(&self.0.names)
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        quietly(py, |_| {
            gsot::replace_file(&path, &self.to_bytes()).map_err(|error| Error::File(error, path))
        })
    }

    fn literal(&self) -> Vec<u8> {
        literal::encode(&self.0)
    }

    fn effects(&self) -> Result<PySeries> {
        batches::column(&self.0.names.effects).map(PySeries)
    }

    /// The names of the columns, as JSON.
    fn columns(&self) -> String {
        let names = &self.0.names;
        let covariates = names.covariates.as_ref().and_then(|signature| signature.fields.as_ref());
        serde_json::json!({"batch": names.batch, "features": names.features.fields, "covariates": covariates}).to_string()
    }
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

    fn heights(&self) -> [usize; 2] {
        [self.solution.alpha.len(), self.solution.beta.len()]
    }

    fn potentials(&self) -> (PySeries, PySeries) {
        let Solution { alpha, beta, .. } = &self.solution;
        (PySeries(Series::new("alpha".into(), alpha)), PySeries(Series::new("beta".into(), beta)))
    }

    fn plan(&self, py: Python) -> PyResult<PySeries> {
        let Solution { report, plan, .. } = &self.solution;
        quietly(py, |_| {
            outputs::plan(report, self.memory_limit, [None; 2], || Ok(plan.triplets()))
                .map(PySeries)
        })
    }
}

#[pyclass(frozen)]
struct NativeModel {
    model: Model,
    /// The fit's; `None` in a loaded model.
    memory_limit: Option<u64>,
}

#[pymethods]
impl NativeModel {
    /// `origin` names the bytes in an error.
    #[staticmethod]
    fn from_bytes(py: Python, bytes: &[u8], origin: &str) -> PyResult<Self> {
        let fault = match quietly(py, |monitor| Ok(Model::from_bytes_with(bytes, monitor)))? {
            Ok(model) => match feature_type(&model.schema().column_type) {
                Ok(_) => return Ok(Self { model, memory_limit: None }),
                Err(error) => format!("is damaged ({error}); restore it, or fit again"),
            },
            Err(gsot::Error::Unreadable(fault)) => fault,
            Err(error) => return Err(Error::from(error).into()),
        };
        Err(PyValueError::new_err(format!("{origin} {fault}")))
    }

    fn to_bytes<'py>(&self, py: Python<'py>, rows: bool) -> PyResult<Bound<'py, PyBytes>> {
        let encode = if rows { Model::to_bytes_with_rows } else { Model::to_bytes };
        Ok(PyBytes::new(py, &quietly(py, |monitor| Ok(encode(&self.model, monitor)?))?))
    }

    fn save(&self, py: Python, path: PathBuf, rows: bool) -> PyResult<()> {
        let Self { model, .. } = self;
        quietly(py, |monitor| {
            match if rows {
                model.save_with_rows(&path, monitor)
            } else {
                model.save(&path, monitor)
            } {
                Err(gsot::Error::Io(error)) => Err(Error::File(error, path)),
                result => Ok(result?),
            }
        })
    }

    fn has_rows(&self) -> bool {
        self.model.require_rows().is_ok()
    }

    fn moves_by_label(&self, py: Python) -> PyResult<bool> {
        quietly(py, |monitor| Ok(self.model.mapper(monitor)?.moves_by_label()))
    }

    /// As JSON.
    fn report(&self, py: Python) -> PyResult<String> {
        quietly(py, |monitor| Ok(serde_json::to_string(&Summary::of_model(&self.model, monitor)?)?))
    }

    /// `Float64` for a numeric outcome, where each is the start of a range.
    fn classes(&self, py: Python) -> PyResult<PySeries> {
        let schema = self.model.schema();
        Ok(PySeries(match quietly(py, |monitor| range_starts(&self.model, monitor))? {
            Some(starts) => Series::new("label".into(), starts),
            None => Classes(if has_labels(schema) { schema.labels.clone() } else { Vec::new() })
                .to_series(),
        }))
    }

    /// A column of the moved features' name and type, without rows.
    fn empty_features(&self) -> Result<PySeries> {
        let schema = self.model.schema();
        Ok(PySeries(Series::new_empty(
            schema.column_name.as_str().into(),
            &feature_type(&schema.column_type)?,
        )))
    }

    fn heights(&self) -> [usize; 2] {
        self.model.schema().positions.each_ref().map(|side| side.height)
    }

    fn weights(&self) -> Result<PySeries> {
        outputs::per_row(&self.model, Side::Source, "weight", &self.model.weights()).map(PySeries)
    }

    /// As JSON.
    fn label_type(&self) -> Result<String> {
        Ok(serde_json::to_string(&self.model.schema().label_type)?)
    }

    fn potentials(&self) -> Result<(PySeries, PySeries)> {
        let of = |side, name| {
            outputs::per_row(&self.model, side, name, self.model.potentials(side)).map(PySeries)
        };
        Ok((of(Side::Source, "alpha")?, of(Side::Target, "beta")?))
    }

    fn plan(&self, py: Python) -> PyResult<PySeries> {
        let Self { model, memory_limit } = self;
        quietly(py, |monitor| {
            model.require_rows()?;
            outputs::plan(
                model.report(),
                memory_limit.unwrap_or_else(|| monitor.memory_limit()),
                [None; 2],
                || model.plan(monitor),
            )
            .map(PySeries)
        })
    }

    fn keys<'py>(&self, py: Python<'py>) -> [Option<Bound<'py, PyBytes>>; 2] {
        self.model.schema().keys.each_ref().map(|keys| Some(PyBytes::new(py, keys.as_ref()?)))
    }

    fn transported(&self, py: Python) -> PyResult<PySeries> {
        quietly(py, |monitor| outputs::transported(&self.model, None, None, monitor).map(PySeries))
    }

    fn suggest(&self, py: Python, count: usize) -> PyResult<Vec<u32>> {
        quietly(py, |monitor| Ok(self.model.suggest(count, monitor)?))
    }

    /// See [`Trials::scores`].
    fn scores(&self, py: Python, target: PySeries) -> PyResult<Vec<Scored<[Scores; 2]>>> {
        quietly(py, |monitor| Trials::new(&self.model, &target.0, monitor)?.scores(monitor))
    }

    /// See [`scores_after_adding`].
    fn scores_after_adding(
        &self,
        py: Python,
        added: PySeries,
        truths: Vec<f64>,
        scored: PySeries,
    ) -> PyResult<Scores> {
        quietly(py, |monitor| {
            scores_after_adding(&self.model, (&added.0, &truths), &scored.0, monitor)
        })
    }

    /// See [`Trials::training_sets`].
    fn training_sets(
        &self,
        py: Python,
        target: PySeries,
    ) -> PyResult<([PySeries; 2], Vec<Scored<PySeries>>)> {
        quietly(py, |monitor| {
            let (source, moved) =
                Trials::new(&self.model, &target.0, monitor)?.training_sets(monitor)?;
            let moved = moved.into_iter().map(|(rows, moved)| (rows, PySeries(moved)));
            Ok((source.map(PySeries), moved.collect()))
        })
    }

    /// The columns that held the source's labels and the target's, where they are known.
    fn label_names(&self) -> [Option<String>; 2] {
        self.model.schema().label_names.clone()
    }

    /// What a query carries of the model.
    fn literal<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        Ok(PyBytes::new(
            py,
            &quietly(py, |monitor| Ok(Literal::of(&self.model, monitor)?.encode()))?,
        ))
    }

    fn picture(&self, py: Python) -> PyResult<Vec<PySeries>> {
        quietly(py, |monitor| {
            Ok(picture::arrays(&self.model, monitor)?.into_iter().map(PySeries).collect())
        })
    }
}
