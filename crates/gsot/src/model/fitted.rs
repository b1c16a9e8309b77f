//! A fit with its schema, whether it has just been made or comes from a file.

use std::path::Path;
use std::sync::Arc;

use ndarray::Array2;

use super::contents::{Contents, Rows};
use super::disk::replace_file;
use super::file::{Opened, decode, encode};
use super::parts::MapperParts;
use super::plan::StoredPlan;
use super::schema::{Positions, Schema};
use crate::adapt::choices::Choices;
use crate::adapt::fit::Fit;
use crate::adapt::given_rows::{GivenRows, without_rows};
use crate::adapt::mapper::Mapper;
use crate::solver::plan::triplets::Triplets;
use crate::solver::report::Report;
use crate::support::parallel::Cache;
use crate::support::{Error, Monitor, Result, Side};

/// Every result of a fit, in a form that can be saved. The file is the one that Python uses.
///
/// ```
/// use gsot::{Marginals, Model, Settings};
/// use ndarray::array;
///
/// let (source, target) = (array![[0.0], [1.0], [9.0]], array![[20.0], [21.0], [30.0]]);
/// let fit = gsot::fit(source, target, &Marginals::new(vec![0, 0, 1]), &Settings::default(), &())?;
/// let copy = Model::from_bytes(&Model::new(fit).to_bytes(&())?)?;
/// assert_eq!(copy.mapper(&())?.predict(array![[29.0]].view(), &())?, [1]);
/// # Ok::<(), gsot::Error>(())
/// ```
#[derive(Debug)]
pub struct Model {
    schema: Schema,
    results: Results,
}

/// A fit's large results are built when they are asked for; a file's are there already.
#[derive(Debug)]
enum Results {
    Fit(Box<Fit>, Cache<Mapper>),
    File(Box<Saved>),
}

#[derive(Debug)]
struct Saved {
    report: Report,
    choices: Choices,
    mapper: Mapper,
    rows: Option<Rows>,
}

impl Model {
    /// A model with [`Schema::of`] the fit.
    pub fn new(fit: Fit) -> Self {
        Self { schema: Schema::of(&fit), results: Results::Fit(Box::new(fit), Cache::default()) }
    }

    /// A model with the caller's own names and labels.
    pub fn with_schema(fit: Fit, schema: Schema) -> Result<Self> {
        let (width, classes) =
            (fit.transport.domains.width(), fit.solution().report.class_shares.len());
        schema.check(fit.whole.shape, width, classes)?;
        Ok(Self { schema, results: Results::Fit(Box::new(fit), Cache::default()) })
    }

    /// The names, labels and positions.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// Sets [`Schema::keys`].
    pub fn set_keys(&mut self, keys: [Option<Vec<u8>>; 2]) {
        self.schema.keys = keys;
    }

    /// The number of features.
    pub fn width(&self) -> usize {
        match &self.results {
            Results::Fit(fit, _) => fit.transport.domains.width(),
            Results::File(file) => file.mapper.width(),
        }
    }

    /// The certificate and the work done.
    pub fn report(&self) -> &Report {
        match &self.results {
            Results::Fit(fit, _) => &fit.solution().report,
            Results::File(file) => &file.report,
        }
    }

    /// What was decided from the data.
    pub fn choices(&self) -> &Choices {
        match &self.results {
            Results::Fit(fit, _) => fit.choices(),
            Results::File(file) => &file.choices,
        }
    }

    /// Refuses a model that was saved without its rows. Such a model has no weights, potentials or
    /// rows with mass, and whatever else needs its rows gives this error.
    pub fn require_rows(&self) -> Result<()> {
        match &self.results {
            Results::Fit(..) => Ok(()),
            Results::File(file) => file.rows().map(drop),
        }
    }

    /// Each source point's weight under the class shares, with a mean of 1.
    pub fn weights(&self) -> Vec<f64> {
        match &self.results {
            Results::Fit(fit, _) => fit.weights(),
            Results::File(file) => file.rows().map_or(Vec::new(), |rows| rows.weights.clone()),
        }
    }

    /// `α` or `β`, for each of that side's points; NaN for one outside the sample.
    pub fn potentials(&self, side: Side) -> &[f64] {
        match (&self.results, side) {
            (Results::Fit(fit, _), Side::Source) => &fit.solution().alpha,
            (Results::Fit(fit, _), Side::Target) => &fit.solution().beta,
            (Results::File(file), _) => {
                file.rows().map_or(&[], |rows| &rows.potentials[side as usize])
            }
        }
    }

    /// The plan's long form, between the tables' rows.
    pub fn plan(&self, monitor: &dyn Monitor) -> Result<Triplets> {
        let Triplets { i, j, weight } = match &self.results {
            Results::Fit(fit, _) => fit.solution().plan.triplets(),
            Results::File(file) => {
                let rows = file.rows()?;
                rows.plan.triplets(&file.mapper, &rows.with_mass, rows.shape(), monitor)?
            }
        };
        Ok(Triplets {
            i: self.in_table(Side::Source, i),
            j: self.in_table(Side::Target, j),
            weight,
        })
    }

    /// The table's rows that have mass: the source's sorted by class, the target's ascending.
    pub fn rows_with_mass(&self, side: Side) -> Vec<u32> {
        let points = match &self.results {
            Results::Fit(fit, _) => fit.solution().plan.rows_with_mass(side),
            Results::File(file) => {
                file.rows().map_or(&[][..], |rows| &rows.with_mass[side as usize])
            }
        };
        self.in_table(side, points.iter().map(|&point| point as u32).collect())
    }

    /// The source's points, moved onto the target.
    pub fn transported(&self, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        match &self.results {
            Results::Fit(fit, _) => fit.transported(monitor),
            Results::File(file) => Ok(file.rows()?.transported.clone()),
        }
    }

    /// What maps new rows.
    pub fn mapper(&self, monitor: &dyn Monitor) -> Result<&Mapper> {
        match &self.results {
            Results::Fit(fit, mapper) => mapper.get(|| Mapper::new(fit, monitor)),
            Results::File(file) => Ok(&file.mapper),
        }
    }

    /// The bytes of the model's file. They hold no rows, unless the mapper is
    /// [made of them](Mapper::moves_by_label).
    pub fn to_bytes(&self, monitor: &dyn Monitor) -> Result<Vec<u8>> {
        let mapper = self.mapper(monitor)?;
        if mapper.moves_by_label() {
            return self.to_bytes_with_rows(monitor);
        }
        Ok(encode(&self.contents(self.schema.without_rows(), mapper.into(), None)))
    }

    /// The same with the solved rows of both tables, the plan, and the moved rows.
    pub fn to_bytes_with_rows(&self, monitor: &dyn Monitor) -> Result<Vec<u8>> {
        let mapper = self.mapper(monitor)?;
        let rows = match &self.results {
            Results::File(file) => file.rows()?.clone(),
            Results::Fit(fit, _) => Rows {
                potentials: Side::BOTH.map(|side| self.potentials(side).to_vec()),
                plan: StoredPlan::of(fit.solution(), mapper),
                transported: self.transported(monitor)?,
                weights: fit.weights(),
                with_mass: Side::BOTH.map(|side| fit.solution().plan.rows_with_mass(side).to_vec()),
                given: Some(fit.given_rows()),
            },
        };
        let mut parts = MapperParts::from(mapper);
        if matches!(rows.plan, StoredPlan::Recipe(..)) {
            parts.drop_many_blocks();
        }
        Ok(encode(&self.contents(self.schema.clone(), parts, Some(rows))))
    }

    /// Reads a file of this release or an earlier one. Any fault is [`Error::Unreadable`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::from_bytes_with(bytes, &())
    }

    /// As [`Self::from_bytes`], within the monitor's memory limit and until it interrupts.
    pub fn from_bytes_with(bytes: &[u8], monitor: &dyn Monitor) -> Result<Self> {
        let Opened { report, choices, schema, mapper, rows } =
            decode(bytes, monitor).map_err(|error| match error {
                Error::Unreadable(_) | Error::Memory { .. } | Error::Interrupted => error,
                _ => Error::Unreadable(format!("is damaged ({error}); restore it, or fit again")),
            })?;
        Ok(Self {
            schema,
            results: Results::File(Box::new(Saved { report, choices, mapper, rows })),
        })
    }

    /// Writes [`Self::to_bytes`] to a file, which appears whole or not at all.
    pub fn save(&self, path: impl AsRef<Path>, monitor: &dyn Monitor) -> Result<()> {
        Ok(replace_file(path.as_ref(), &self.to_bytes(monitor)?)?)
    }

    /// The same for [`Self::to_bytes_with_rows`].
    pub fn save_with_rows(&self, path: impl AsRef<Path>, monitor: &dyn Monitor) -> Result<()> {
        Ok(replace_file(path.as_ref(), &self.to_bytes_with_rows(monitor)?)?)
    }

    /// Opens a saved model.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_bytes(&std::fs::read(path)?)
    }

    fn contents(&self, schema: Schema, mapper: MapperParts, rows: Option<Rows>) -> Contents {
        Contents {
            report: self.report().clone(),
            choices: self.choices().clone(),
            schema,
            mapper,
            rows,
        }
    }

    pub(super) fn given_rows(&self) -> Result<Arc<GivenRows>> {
        match &self.results {
            Results::Fit(fit, _) => Ok(fit.given_rows()),
            Results::File(file) => file.mapper.given.clone().ok_or_else(without_rows),
        }
    }

    pub(super) fn in_table(&self, side: Side, mut points: Vec<u32>) -> Vec<u32> {
        let Positions { height, rows } = &self.schema.positions[side as usize];
        if rows.len() < *height {
            points.iter_mut().for_each(|point| *point = rows[*point as usize] as u32);
        }
        points
    }
}

impl Saved {
    fn rows(&self) -> Result<&Rows> {
        self.rows.as_ref().ok_or_else(without_rows)
    }
}
