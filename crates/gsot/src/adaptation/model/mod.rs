//! A fit with its schema, and the file that holds them.

mod container;
mod contents;
mod disk;
mod given;
mod labelling;
mod plan;
mod schema;

use std::borrow::Cow;
use std::path::Path;
use std::sync::OnceLock;

use ndarray::Array2;

use self::contents::Contents;
use self::disk::replace_file;
use self::plan::StoredPlan;
use crate::adaptation::choices::Choices;
use crate::adaptation::fit::Fit;
use crate::adaptation::new_rows::mapper::Mapper;
use crate::solver::plan::triplets::Triplets;
use crate::solver::report::Report;
use crate::support::{Error, Monitor, Result, Side};

pub use self::schema::{ColumnType, Label, Positions, Schema};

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
    mapper: OnceLock<Mapper>,
}

/// A fit's large results are built when they are asked for; a file's are there already.
#[derive(Debug)]
enum Results {
    Fit(Box<Fit>),
    File(Box<Contents>),
}

impl Model {
    /// A model with [`Schema::of`] the fit.
    pub fn new(fit: Fit) -> Self {
        let schema = Schema::of(&fit);
        Self { schema, results: Results::Fit(Box::new(fit)), mapper: OnceLock::new() }
    }

    /// A model with the caller's own names and labels.
    pub fn with_schema(fit: Fit, schema: Schema) -> Result<Self> {
        let (width, classes) =
            (fit.transport.domains.width(), fit.solution().report.class_shares.len());
        schema.check(fit.whole.shape, width, classes)?;
        Ok(Self { schema, results: Results::Fit(Box::new(fit)), mapper: OnceLock::new() })
    }

    /// The names, labels and positions.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// The number of features.
    pub fn width(&self) -> usize {
        match &self.results {
            Results::Fit(fit) => fit.transport.domains.width(),
            Results::File(file) => file.transported.ncols(),
        }
    }

    /// The certificate and the work done.
    pub fn report(&self) -> &Report {
        match &self.results {
            Results::Fit(fit) => &fit.solution().report,
            Results::File(file) => &file.report,
        }
    }

    /// What was decided from the data.
    pub fn choices(&self) -> &Choices {
        match &self.results {
            Results::Fit(fit) => fit.choices(),
            Results::File(file) => &file.choices,
        }
    }

    /// Each source point's weight under the class shares, with a mean of 1.
    pub fn weights(&self) -> Vec<f64> {
        match &self.results {
            Results::Fit(fit) => fit.weights(),
            Results::File(file) => file.weights.clone(),
        }
    }

    /// `α` or `β`, for each of that side's points; NaN for one outside the sample.
    pub fn potentials(&self, side: Side) -> &[f64] {
        match (&self.results, side) {
            (Results::Fit(fit), Side::Source) => &fit.solution().alpha,
            (Results::Fit(fit), Side::Target) => &fit.solution().beta,
            (Results::File(file), _) => &file.potentials[side as usize],
        }
    }

    /// The plan's long form, between the tables' rows.
    pub fn plan(&self, monitor: &dyn Monitor) -> Result<Triplets> {
        let Triplets { i, j, weight } = match &self.results {
            Results::Fit(fit) => fit.solution().plan.triplets(),
            Results::File(file) => {
                let (extension, shape) =
                    (self.mapper(monitor)?.extension(), file.potentials.each_ref().map(Vec::len));
                file.plan.triplets(extension, &file.rows_with_mass, shape, monitor)?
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
        self.in_table(side, self.points_with_mass(side).iter().map(|&point| point as u32).collect())
    }

    fn points_with_mass(&self, side: Side) -> &[usize] {
        match &self.results {
            Results::Fit(fit) => fit.solution().plan.rows_with_mass(side),
            Results::File(file) => &file.rows_with_mass[side as usize],
        }
    }

    /// The source's points, moved onto the target.
    pub fn transported(&self, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        match &self.results {
            Results::Fit(fit) => fit.transported(monitor),
            Results::File(file) => Ok(file.transported.clone()),
        }
    }

    /// What maps new rows.
    pub fn mapper(&self, monitor: &dyn Monitor) -> Result<&Mapper> {
        if let (None, Results::Fit(fit)) = (self.mapper.get(), &self.results) {
            drop(self.mapper.set(Mapper::new(fit, monitor)?));
        }
        Ok(self.mapper.get().expect("a file's mapper is set when it is read"))
    }

    /// The bytes of the model's file.
    pub fn to_bytes(&self, monitor: &dyn Monitor) -> Result<Vec<u8>> {
        let contents = match &self.results {
            Results::File(file) => Contents::clone(file),
            Results::Fit(fit) => Contents {
                report: self.report().clone(),
                choices: fit.choices().clone(),
                potentials: Side::BOTH.map(|side| self.potentials(side).to_vec()),
                plan: StoredPlan::of(fit.solution()),
                transported: self.transported(monitor)?,
                weights: fit.weights(),
                given: self.given_rows().map(Cow::into_owned),
                rows_with_mass: Side::BOTH.map(|side| self.points_with_mass(side).to_vec()),
            },
        };
        Ok(contents::encode(contents, &self.schema, self.mapper(monitor)?))
    }

    /// Reads a file of this release or an earlier one. Any fault is [`Error::Unreadable`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::from_bytes_with(bytes, &())
    }

    /// As [`Self::from_bytes`], within the monitor's memory limit and until it interrupts.
    pub fn from_bytes_with(bytes: &[u8], monitor: &dyn Monitor) -> Result<Self> {
        let (contents, schema, mapper) =
            contents::decode(bytes, monitor).map_err(|error| match error {
                Error::Unreadable(_) | Error::Memory { .. } | Error::Interrupted => error,
                _ => Error::Unreadable(format!("is damaged ({error}); restore it, or fit again")),
            })?;
        Ok(Self { schema, results: Results::File(Box::new(contents)), mapper: mapper.into() })
    }

    /// Writes the file, which appears whole or not at all.
    pub fn save(&self, path: impl AsRef<Path>, monitor: &dyn Monitor) -> Result<()> {
        Ok(replace_file(path.as_ref(), &self.to_bytes(monitor)?)?)
    }

    /// Opens a saved model.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_bytes(&std::fs::read(path)?)
    }

    fn in_table(&self, side: Side, mut points: Vec<u32>) -> Vec<u32> {
        let Positions { height, rows } = &self.schema.positions[side as usize];
        if rows.len() < *height {
            points.iter_mut().for_each(|point| *point = rows[*point as usize] as u32);
        }
        points
    }
}
