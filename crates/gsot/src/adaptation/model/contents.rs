//! What a model's file holds, and its arrangement in the container; see docs/format.md.

use arrow_array::types::{Float64Type, UInt32Type};
use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::container::Container;
use super::schema::{ColumnType, Label, Positions, Schema};
use crate::adaptation::new_rows::mapper::Mapper;
use crate::adaptation::new_rows::parts::MapperParts;
use crate::solver::plan::triplets::Triplets;
use crate::solver::report::Report;
use crate::support::{Error, Result, ensure};

const VERSION: u32 = 1;
const MAPPER: &str = "mapper.";
const POTENTIALS: [&str; 2] = ["alpha", "beta"];
const ROWS_WITH_MASS: [&str; 2] = ["source_rows", "target_rows"];

/// A model's results, apart from its schema and its mapper.
#[derive(Clone, Debug)]
pub struct Contents {
    pub report: Report,
    pub potentials: [Vec<f64>; 2],
    /// In the tables' positions.
    pub plan: Triplets,
    pub transported: Array2<f64>,
    /// In the tables' positions.
    pub rows_with_mass: [Vec<u32>; 2],
}

#[derive(Serialize, Deserialize)]
struct Description {
    report: Report,
    label_type: ColumnType,
    transported: Column,
    mapper: MapperDescription,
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
    let (floats, indices) = (std::mem::take(&mut parts.floats), std::mem::take(&mut parts.indices));
    let description = Description {
        report: contents.report,
        label_type: schema.label_type.clone(),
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
    for ((name, values), own) in POTENTIALS.iter().zip(contents.potentials).zip(&schema.positions) {
        let mut all = vec![None; own.height];
        own.rows.iter().zip(values).for_each(|(&row, value)| all[row] = Some(value));
        file.put_floats(name, all);
    }
    file.put_indices("i", contents.plan.i);
    file.put_indices("j", contents.plan.j);
    file.put_floats("weight", contents.plan.weight);
    file.put_floats("transported", contents.transported.into_raw_vec_and_offset().0);
    for (name, rows) in ROWS_WITH_MASS.iter().zip(contents.rows_with_mass) {
        file.put_indices(name, rows);
    }
    floats.into_iter().for_each(|(name, own)| file.put_floats(&format!("{MAPPER}{name}"), own));
    indices.into_iter().for_each(|(name, own)| file.put_indices(&format!("{MAPPER}{name}"), own));
    file.into_bytes()
}

/// Every size and position is checked against the arrays themselves.
pub fn decode(bytes: &[u8]) -> Result<(Contents, Schema, Mapper)> {
    let file = Container::from_bytes(bytes, VERSION)?;
    ensure!(file.version > 0, "it has no version");
    let Description { report, label_type, transported, mapper } =
        serde_json::from_str(&file.description)
            .map_err(|error| Error::Invalid(error.to_string()))?;
    let MapperDescription { features, classes, mapper: mut parts } = mapper;
    parts.floats = file.family::<Float64Type>(MAPPER)?;
    parts.indices = file.family::<UInt32Type>(MAPPER)?;
    let mapper = Mapper::try_from(parts)?;

    let potentials = [file.optional_floats(POTENTIALS[0])?, file.optional_floats(POTENTIALS[1])?];
    let positions = potentials.each_ref().map(|all| Positions {
        height: all.len(),
        rows: (0..all.len()).filter(|&row| all[row].is_some()).collect(),
    });
    let shape = positions.each_ref().map(|own| own.rows.len());
    let schema = Schema {
        feature_names: features.fields,
        column_name: transported.name,
        column_type: transported.r#type,
        labels: classes,
        label_type,
        positions,
    };
    schema.check(shape, mapper.width(), mapper.class_count())?;
    ensure!(features.width == mapper.width(), "the numbers of features disagree");
    ensure!(
        report.class_shares.len() == mapper.class_count(),
        "the shares do not match the classes"
    );

    let plan =
        Triplets { i: file.indices("i")?, j: file.indices("j")?, weight: file.floats("weight")? };
    let rows_with_mass = [file.indices(ROWS_WITH_MASS[0])?, file.indices(ROWS_WITH_MASS[1])?];
    for (side, ends) in [&plan.i, &plan.j].into_iter().enumerate() {
        let is_used = |&row: &u32| potentials[side].get(row as usize).is_some_and(Option::is_some);
        ensure!(
            ends.len() == plan.weight.len()
                && ends.iter().chain(&rows_with_mass[side]).all(is_used),
            "the plan does not match the rows"
        );
    }
    let transported =
        Array2::from_shape_vec((shape[0], mapper.width()), file.floats("transported")?)
            .map_err(|_| Error::Invalid("the transported rows have the wrong size".into()))?;
    let potentials = potentials.map(|all| all.into_iter().flatten().collect());
    Ok((Contents { report, potentials, plan, transported, rows_with_mass }, schema, mapper))
}
