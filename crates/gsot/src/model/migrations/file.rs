//! The contents of a file of format 1, 2 or 3: a description in JSON, and named arrays.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, UInt32Type};
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType, PrimitiveArray, RecordBatch};
use ndarray::{Array2, s};
use serde::Deserialize;

use crate::adapt::choices::Choices;
use crate::adapt::given_rows::GivenRows;
use crate::adapt::mapper::Mapper;
use crate::geometry::domains::Domains;
use crate::model::contents::{Contents, Rows};
use crate::model::envelope::VERSION;
use crate::model::parts::MapperParts;
use crate::model::plan::StoredPlan;
use crate::model::schema::{ColumnType, Label, Positions, Schema};
use crate::solver::marginals::{Marginals, class_totals};
use crate::solver::plan::recipe::Recipe;
use crate::solver::plan::triplets::Triplets;
use crate::solver::report::Report;
use crate::support::selection::normalised;
use crate::support::{Error, Result, Side, ensure};
use crate::transport::settings::Settings;

const MAPPER: &str = "mapper.";
const POTENTIALS: [&str; 2] = ["alpha", "beta"];
const ROWS_WITH_MASS: [&str; 2] = ["source_rows", "target_rows"];
const POSITIONS: [&str; 2] = ["source_positions", "target_positions"];

#[derive(Deserialize)]
struct Description {
    report: Report,
    label_type: ColumnType,
    transported: Column,
    mapper: MapperDescription,
    /// From format 2 on, as are the next two.
    choices: Option<Choices>,
    heights: Option<[u32; 2]>,
    skipped: Option<[u64; 2]>,
    #[serde(default)]
    label_names: [Option<String>; 2],
    /// Present with the given rows.
    settings: Option<Settings>,
}

#[derive(Deserialize)]
struct Column {
    name: String,
    r#type: ColumnType,
}

#[derive(Deserialize)]
struct MapperDescription {
    features: Features,
    classes: Vec<Label>,
    mapper: MapperParts,
}

#[derive(Deserialize)]
struct Features {
    width: usize,
    fields: Option<Vec<String>>,
}

/// The way from an earlier format to today's contents.
pub struct Migration {
    version: u32,
}

impl Migration {
    /// `None` for today's format.
    pub fn of(version: u32) -> Option<Self> {
        (version < VERSION).then_some(Self { version })
    }

    /// [`Self::complete`] adds what can only be had from the mapper.
    pub fn contents(&self, row: &RecordBatch) -> Result<Contents> {
        ensure!(self.version > 0, "it has no version");
        let text = row.column_by_name("description").and_then(|text| {
            let plain = text.as_string_opt::<i64>().map(|text| text.value(0));
            plain.or_else(|| Some(text.as_string_view_opt()?.value(0)))
        });
        let Description {
            report,
            label_type,
            transported,
            mapper,
            choices,
            heights,
            skipped,
            label_names,
            settings,
        } = serde_json::from_str(text.unwrap_or_default())
            .map_err(|error| Error::Invalid(error.to_string()))?;
        let (MapperDescription { features, classes, mut mapper }, file) = (mapper, Arrays::of(row));
        (mapper.floats, mapper.indices) =
            (file.family::<Float64Type>(MAPPER)?, file.family::<UInt32Type>(MAPPER)?);

        let (mut rows, positions) = match heights {
            Some(heights) if self.version > 1 => rows(&file, heights)?,
            _ => rows_of_format_1(&file)?,
        };
        let shape = rows.shape();
        rows.transported =
            Array2::from_shape_vec((shape[0], features.width), file.floats("transported")?)
                .map_err(|_| Error::Invalid("the transported rows have the wrong size".into()))?;
        rows.given = settings
            .map(|settings| {
                given(&file, settings, features.width, &rows.potentials[0]).map(Arc::new)
            })
            .transpose()?;
        let remainders = remainders(
            &transported.r#type,
            &file.floats("nanoseconds").unwrap_or_default(),
            shape[0],
        );
        let schema = Schema {
            feature_names: features.fields,
            column_name: transported.name,
            column_type: transported.r#type,
            labels: classes,
            label_type,
            label_names,
            skipped: skipped.unwrap_or(
                positions.each_ref().map(|side| side.height.saturating_sub(side.rows.len()) as u64),
            ),
            positions,
            remainders,
            keys: [None, None],
        };
        Ok(Contents {
            report,
            choices: choices.unwrap_or(Choices::stated(shape, false)),
            schema,
            mapper,
            rows: Some(rows),
        })
    }

    /// Formats 1 and 2 have their rows only in the mapper, with their gaps filled and their outliers
    /// pulled in. Format 1 has no weights and no choices either.
    pub fn complete(&self, rows: &mut Rows, choices: &mut Choices, mapper: &Mapper) -> Result<()> {
        let (extension, (source, marginals)) = mapper
            .model
            .extension()
            .zip(mapper.model.source_rows())
            .ok_or(Error::Invalid("the mapper is missing".into()))?;
        if rows.given.is_none() {
            let domains = Domains::new(
                source,
                extension.fitted[1].points.slice(s![.., ..mapper.width()]).to_owned(),
            )?;
            rows.given = Some(Arc::new(GivenRows {
                domains,
                marginals,
                settings: Settings::default(),
                points: rows.with_mass.clone(),
            }));
        }
        if let (1, StoredPlan::Listed(Triplets { i, weight, .. })) = (self.version, &rows.plan) {
            let count = rows.shape()[0];
            rows.weights = normalised(class_totals(i, weight, count))
                .iter()
                .map(|mass| mass * count as f64)
                .collect();
            let placement = &extension.constants.placement;
            choices.standardize = Side::BOTH
                .iter()
                .any(|&side| placement.gains(side).windows(2).any(|pair| pair[0] != pair[1]));
        }
        Ok(())
    }
}

/// Format 3 has them for the fields in nanoseconds, one field after another.
fn remainders(features: &ColumnType, all: &[f64], rows: usize) -> Vec<(String, Vec<f64>)> {
    let fields = if let ColumnType::Struct(fields) = features { &fields[..] } else { &[] };
    let timed = fields
        .iter()
        .filter(|field| matches!(&field.1, ColumnType::Datetime(unit, _) if unit == "ns"));
    timed
        .zip(all.chunks(rows.max(1)))
        .map(|(field, values)| (field.0.clone(), values.to_vec()))
        .collect()
}

fn rows(file: &Arrays, heights: [u32; 2]) -> Result<(Rows, [Positions; 2])> {
    let potentials = of_both(|side| file.floats(POTENTIALS[side]))?;
    let positions = of_both(|side| {
        let (height, count) = (heights[side] as usize, potentials[side].len());
        Ok(if count == height {
            Positions::all(count)
        } else {
            Positions { height, rows: file.positions(POSITIONS[side])? }
        })
    })?;
    let with_mass = of_both(|side| file.positions(ROWS_WITH_MASS[side]))?;
    let rows = Rows {
        potentials,
        with_mass,
        plan: plan(file)?,
        weights: file.floats("weights")?,
        transported: Array2::default((0, 0)),
        given: None,
    };
    Ok((rows, positions))
}

/// Format 1 counts the tables' rows, and has a null potential for each that was skipped.
fn rows_of_format_1(file: &Arrays) -> Result<(Rows, [Positions; 2])> {
    let potentials: [Vec<Option<f64>>; 2] =
        of_both(|side| Ok(file.get::<Float64Type>(POTENTIALS[side])?.iter().collect()))?;
    let positions = potentials.each_ref().map(|all| Positions {
        height: all.len(),
        rows: (0..all.len()).filter(|&row| all[row].is_some()).collect(),
    });
    let among_points = |name: &str, side: usize| -> Result<Vec<u32>> {
        let (mut rows, Positions { height, rows: used }) = (file.indices(name)?, &positions[side]);
        for row in rows.iter_mut().filter(|_| used.len() < *height) {
            *row = used.binary_search(&(*row as usize)).map_or(u32::MAX, |point| point as u32);
        }
        Ok(rows)
    };
    let rows = Rows {
        with_mass: of_both(|side| among_points(ROWS_WITH_MASS[side], side).map(widened))?,
        plan: StoredPlan::Listed(Triplets {
            i: among_points("i", 0)?,
            j: among_points("j", 1)?,
            weight: file.floats("weight")?,
        }),
        potentials: potentials.map(|all| all.into_iter().flatten().collect()),
        weights: Vec::new(),
        transported: Array2::default((0, 0)),
        given: None,
    };
    Ok((rows, positions))
}

fn plan(file: &Arrays) -> Result<StoredPlan> {
    let (i, j, weight) = (file.indices("i")?, file.indices("j")?, file.floats("weight")?);
    let Ok(column_sums) = file.floats("column_sums") else {
        return Ok(StoredPlan::Listed(Triplets { i, j, weight }));
    };
    let patches = i
        .into_iter()
        .zip(j)
        .zip(weight)
        .map(|((i, j), weight)| (i as usize, j as usize, weight))
        .collect();
    Ok(StoredPlan::Recipe(
        Recipe { column_sums, patches },
        file.indices("pinned")?.into_iter().map(known).collect(),
    ))
}

/// The source's rows are those that have a potential.
fn given(file: &Arrays, settings: Settings, width: usize, alpha: &[f64]) -> Result<GivenRows> {
    let matrix = |side: Side| {
        let values = file.floats(&format!("given.{side}"))?;
        Array2::from_shape_vec((values.len() / width.max(1), width), values)
            .map_err(|_| Error::Invalid(format!("given.{side} has the wrong size")))
    };
    let [weights, target_weights, outcomes, target_outcomes] =
        ["weights", "target_weights", "outcomes", "target_outcomes"]
            .map(|name| file.floats(&format!("given.{name}")).ok());
    let target_labels = file
        .indices("given.target_labels")
        .ok()
        .map(|labels| labels.into_iter().map(known).collect());
    Ok(GivenRows {
        domains: Domains::new(matrix(Side::Source)?, matrix(Side::Target)?)?,
        marginals: Marginals {
            labels: file.indices("given.labels")?,
            weights,
            target_weights,
            target_labels,
            outcomes,
            target_outcomes,
        },
        points: [
            (0..alpha.len()).filter(|&point| !alpha[point].is_nan()).collect(),
            file.positions("given.target_points")?,
        ],
        settings,
    })
}

fn known(class: u32) -> Option<u32> {
    (class != u32::MAX).then_some(class)
}

fn of_both<T>(read: impl Fn(usize) -> Result<T>) -> Result<[T; 2]> {
    Ok([read(0)?, read(1)?])
}

fn widened(rows: Vec<u32>) -> Vec<usize> {
    rows.into_iter().map(|row| row as usize).collect()
}

/// The lists of the file's one row.
struct Arrays(Vec<(String, ArrayRef)>);

impl Arrays {
    fn of(row: &RecordBatch) -> Self {
        let columns = row.schema_ref().fields().iter().zip(row.columns());
        Self(
            columns
                .filter_map(|(field, column)| {
                    Some((field.name().clone(), column.as_list_opt::<i64>()?.value(0)))
                })
                .collect(),
        )
    }

    fn get<T: ArrowPrimitiveType>(&self, name: &str) -> Result<&PrimitiveArray<T>> {
        let found = self.0.iter().find(|(key, _)| key == name);
        found
            .and_then(|(_, array)| array.as_primitive_opt())
            .ok_or_else(|| Error::Invalid(format!("{name} is missing")))
    }

    fn dense<T: ArrowPrimitiveType>(&self, name: &str) -> Result<Vec<T::Native>> {
        let array = self.get::<T>(name)?;
        ensure!(array.null_count() == 0, "{name} has a null");
        Ok(array.values().to_vec())
    }

    fn floats(&self, name: &str) -> Result<Vec<f64>> {
        self.dense::<Float64Type>(name)
    }

    fn indices(&self, name: &str) -> Result<Vec<u32>> {
        self.dense::<UInt32Type>(name)
    }

    fn positions(&self, name: &str) -> Result<Vec<usize>> {
        self.indices(name).map(widened)
    }

    /// The arrays of one type whose names have the prefix, without it.
    fn family<T: ArrowPrimitiveType>(
        &self,
        prefix: &str,
    ) -> Result<BTreeMap<String, Vec<T::Native>>> {
        let typed = self.0.iter().filter(|(_, array)| array.data_type() == &T::DATA_TYPE);
        let names = typed.filter_map(|(name, _)| Some((name, name.strip_prefix(prefix)?)));
        names.map(|(name, rest)| Ok((rest.to_owned(), self.dense::<T>(name)?))).collect()
    }
}
