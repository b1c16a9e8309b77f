//! What a model's file holds, and its arrangement in the container; see docs/format.md.

use arrow_array::types::{Float64Type, UInt32Type};
use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::container::Container;
use super::given;
use super::plan::StoredPlan;
use super::schema::{ColumnType, Label, Positions, Schema};
use crate::adaptation::choices::Choices;
use crate::adaptation::given_rows::GivenRows;
use crate::adaptation::new_rows::mapper::Mapper;
use crate::adaptation::new_rows::parts::MapperParts;
use crate::adaptation::settings::Settings;
use crate::solver::marginals::class_totals;
use crate::solver::plan::triplets::Triplets;
use crate::solver::report::Report;
use crate::support::selection::normalised;
use crate::support::{Error, Monitor, Result, ensure};

const VERSION: u32 = 3;
const MAPPER: &str = "mapper.";
const NANOSECONDS: &str = "nanoseconds";
const POTENTIALS: [&str; 2] = ["alpha", "beta"];
const ROWS_WITH_MASS: [&str; 2] = ["source_rows", "target_rows"];
const POSITIONS: [&str; 2] = ["source_positions", "target_positions"];

/// A model's results, apart from its schema and its mapper.
#[derive(Clone, Debug)]
pub struct Contents {
    pub report: Report,
    pub choices: Choices,
    pub potentials: [Vec<f64>; 2],
    pub plan: StoredPlan,
    pub transported: Array2<f64>,
    pub weights: Vec<f64>,
    /// Among the points, in the solver's order.
    pub rows_with_mass: [Vec<usize>; 2],
    pub given: Option<GivenRows>,
}

#[derive(Serialize, Deserialize)]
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

#[derive(Serialize, Deserialize)]
struct Column {
    name: String,
    r#type: ColumnType,
}

#[derive(Serialize, Deserialize)]
struct MapperDescription {
    features: Features,
    classes: Vec<Label>,
    mapper: MapperParts,
}

#[derive(Serialize, Deserialize)]
struct Features {
    width: usize,
    fields: Option<Vec<String>>,
}

pub fn encode(contents: Contents, schema: &Schema, mapper: &Mapper) -> Vec<u8> {
    let mut parts = MapperParts::from(mapper);
    if matches!(contents.plan, StoredPlan::Recipe(..)) {
        parts.drop_many_blocks();
    }
    let (floats, indices) = (std::mem::take(&mut parts.floats), std::mem::take(&mut parts.indices));
    let description = Description {
        report: contents.report,
        choices: Some(contents.choices),
        skipped: Some(schema.skipped),
        settings: contents.given.as_ref().map(|given| given.settings.clone()),
        heights: Some(schema.positions.each_ref().map(|own| own.height as u32)),
        label_type: schema.label_type.clone(),
        label_names: schema.label_names.clone(),
        transported: Column {
            name: schema.column_name.clone(),
            r#type: schema.column_type.clone(),
        },
        mapper: MapperDescription {
            features: Features { width: mapper.width(), fields: schema.feature_names.clone() },
            classes: schema.labels.clone(),
            mapper: parts,
        },
    };
    let description = serde_json::to_string(&description).expect("every key is a string");
    let mut file = Container::new(VERSION, description);
    let indices_of = |rows: &[usize]| rows.iter().map(|&row| row as u32).collect();
    for (side, potentials) in contents.potentials.into_iter().enumerate() {
        file.put_floats(POTENTIALS[side], potentials);
        file.put_indices(ROWS_WITH_MASS[side], indices_of(&contents.rows_with_mass[side]));
        let Positions { height, rows } = &schema.positions[side];
        if rows.len() < *height {
            file.put_indices(POSITIONS[side], indices_of(rows));
        }
    }
    contents.plan.write(&mut file);
    contents.given.iter().for_each(|rows| given::write(rows, &mut file));
    file.put_floats("transported", contents.transported.into_raw_vec_and_offset().0);
    if !schema.nanoseconds.is_empty() {
        file.put_floats(NANOSECONDS, schema.nanoseconds.clone());
    }
    file.put_floats("weights", contents.weights);
    floats.into_iter().for_each(|(name, own)| file.put_floats(&format!("{MAPPER}{name}"), own));
    indices.into_iter().for_each(|(name, own)| file.put_indices(&format!("{MAPPER}{name}"), own));
    file.into_bytes()
}

/// Every size and position is checked against the arrays themselves.
pub fn decode(bytes: &[u8], monitor: &dyn Monitor) -> Result<(Contents, Schema, Mapper)> {
    let file = Container::from_bytes(bytes, VERSION)?;
    ensure!(file.version > 0, "it has no version");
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
    } = serde_json::from_str(&file.description)
        .map_err(|error| Error::Invalid(error.to_string()))?;
    let MapperDescription { features, classes, mapper: mut parts } = mapper;
    parts.floats = file.family::<Float64Type>(MAPPER)?;
    parts.indices = file.family::<UInt32Type>(MAPPER)?;
    let Rows { potentials, positions, rows_with_mass, plan } = match heights {
        Some(heights) if file.version > 1 => Rows::read(&file, heights)?,
        _ => Rows::read_format_1(&file)?,
    };
    let shape = potentials.each_ref().map(Vec::len);
    plan.check(&rows_with_mass, shape)?;
    let mapper =
        parts.assemble(|extension| plan.rebuilt(extension, &rows_with_mass, shape, monitor))?;
    plan.check_against(mapper.extension(), &rows_with_mass)?;
    let schema = Schema {
        feature_names: features.fields,
        column_name: transported.name,
        column_type: transported.r#type,
        labels: classes,
        label_type,
        label_names,
        skipped: skipped.unwrap_or(
            positions.each_ref().map(|own| own.height.saturating_sub(own.rows.len()) as u64),
        ),
        positions,
        nanoseconds: file.floats(NANOSECONDS).unwrap_or_default(),
    };
    schema.check(shape, mapper.width(), mapper.class_count())?;
    ensure!(features.width == mapper.width(), "the numbers of features disagree");
    ensure!(
        report.class_shares.len() == mapper.class_count(),
        "the shares do not match the classes"
    );

    let transported =
        Array2::from_shape_vec((shape[0], mapper.width()), file.floats("transported")?)
            .map_err(|_| Error::Invalid("the transported rows have the wrong size".into()))?;
    let weights = match &plan {
        StoredPlan::Listed(Triplets { i, weight, .. }) if file.version == 1 => {
            normalised(class_totals(i, weight, shape[0]))
                .iter()
                .map(|mass| mass * shape[0] as f64)
                .collect()
        }
        _ => file.floats("weights")?,
    };
    ensure!(weights.len() == shape[0], "the weights do not match the rows");
    let choices =
        choices.unwrap_or_else(|| Choices::stated(shape, mapper.extension().is_standardized()));
    ensure!(
        choices
            .shifted_features
            .iter()
            .map(|feature| &feature.0)
            .chain(&choices.kept_features)
            .all(|&k| k < mapper.width()),
        "the numbers of features disagree"
    );
    let sizes = [mapper.width(), mapper.class_count(), shape[1]];
    let given = settings.map(|settings| given::read(&file, settings, sizes)).transpose()?;
    Ok((
        Contents { report, choices, potentials, plan, transported, weights, rows_with_mass, given },
        schema,
        mapper,
    ))
}

/// The part of a file whose arrangement depends on its format.
struct Rows {
    potentials: [Vec<f64>; 2],
    positions: [Positions; 2],
    rows_with_mass: [Vec<usize>; 2],
    plan: StoredPlan,
}

fn of_both<T>(read: impl Fn(usize) -> Result<T>) -> Result<[T; 2]> {
    Ok([read(0)?, read(1)?])
}

fn widened(rows: Vec<u32>) -> Vec<usize> {
    rows.into_iter().map(|row| row as usize).collect()
}

impl Rows {
    fn read(file: &Container, heights: [u32; 2]) -> Result<Self> {
        let potentials = of_both(|side| file.floats(POTENTIALS[side]))?;
        let positions = of_both(|side| {
            let (height, count) = (heights[side] as usize, potentials[side].len());
            Ok(if count == height {
                Positions::all(count)
            } else {
                Positions { height, rows: widened(file.indices(POSITIONS[side])?) }
            })
        })?;
        let rows_with_mass = of_both(|side| file.indices(ROWS_WITH_MASS[side]).map(widened))?;
        Ok(Self { potentials, positions, rows_with_mass, plan: StoredPlan::read(file)? })
    }

    /// Format 1 counts the tables' rows, and has a null potential for each that was skipped.
    fn read_format_1(file: &Container) -> Result<Self> {
        let potentials = of_both(|side| file.optional_floats(POTENTIALS[side]))?;
        let positions = potentials.each_ref().map(|all| Positions {
            height: all.len(),
            rows: (0..all.len()).filter(|&row| all[row].is_some()).collect(),
        });
        let among_points = |name: &str, side: usize| -> Result<Vec<u32>> {
            let (mut rows, Positions { height, rows: used }) =
                (file.indices(name)?, &positions[side]);
            for row in rows.iter_mut().filter(|_| used.len() < *height) {
                *row = used.binary_search(&(*row as usize)).map_or(u32::MAX, |point| point as u32);
            }
            Ok(rows)
        };
        Ok(Self {
            rows_with_mass: of_both(|side| among_points(ROWS_WITH_MASS[side], side).map(widened))?,
            plan: StoredPlan::Listed(Triplets {
                i: among_points("i", 0)?,
                j: among_points("j", 1)?,
                weight: file.floats("weight")?,
            }),
            potentials: potentials.map(|all| all.into_iter().flatten().collect()),
            positions,
        })
    }
}
