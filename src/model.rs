//! A fitted model in the two forms it travels in: columns for a file, and bytes for a query.

use std::hash::{DefaultHasher, Hasher};
use std::sync::{Arc, Mutex, PoisonError};

use gsot::{Mapper, MapperParts};
use polars::prelude::*;
use serde::{Deserialize, Serialize};

use crate::columns::features::Signature;
use crate::columns::labels::Classes;
use crate::error::{Error, Result, bail};

pub struct Model {
    pub mapper: Mapper,
    pub signature: Signature,
    pub classes: Classes,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    features: Signature,
    classes: Classes,
    mapper: MapperParts,
}

impl From<&Model> for Stored {
    fn from(model: &Model) -> Self {
        Self {
            features: model.signature.clone(),
            classes: model.classes.clone(),
            mapper: (&model.mapper).into(),
        }
    }
}

impl TryFrom<Stored> for Model {
    type Error = Error;

    fn try_from(Stored { features, classes, mapper }: Stored) -> Result<Self> {
        let mapper = Mapper::try_from(mapper)?;
        let named = features.fields.as_ref().map_or(features.width, Vec::len);
        if [features.width, named] != [mapper.width(); 2] {
            bail!("the numbers of features disagree");
        }
        if classes.0.len() != mapper.class_count()
            || classes.to_series().len() != classes.0.len()
            || !classes.0.is_sorted_by(|x, y| x < y)
        {
            bail!("the labels do not match the classes");
        }
        Ok(Self { mapper, signature: features, classes })
    }
}

/// The bytes at the front of an encoded model that identify it.
const KEY_BYTES: usize = 8;

impl Model {
    /// The small parts as JSON, and each large array as a column.
    pub fn to_columns(&self) -> Result<(String, Vec<Series>)> {
        let mut stored = Stored::from(self);
        let floats = std::mem::take(&mut stored.mapper.floats).into_iter();
        let floats = floats
            .map(|(name, values)| Float64Chunked::from_vec(name.into(), values).into_series());
        let indices = std::mem::take(&mut stored.mapper.indices).into_iter();
        let indices = indices
            .map(|(name, values)| UInt32Chunked::from_vec(name.into(), values).into_series());
        Ok((serde_json::to_string(&stored)?, floats.chain(indices).collect()))
    }

    pub fn from_columns(json: &str, columns: &[Series]) -> Result<Self> {
        let mut stored: Stored = serde_json::from_str(json)?;
        for column in columns {
            let (name, column) = (column.name().to_string(), column.rechunk());
            if let Ok(indices) = column.u32() {
                stored.mapper.indices.insert(name, indices.cont_slice()?.to_vec());
            } else {
                stored.mapper.floats.insert(name, column.f64()?.cont_slice()?.to_vec());
            }
        }
        stored.try_into()
    }

    /// The model as one binary value. A query that holds it can be sent to another process.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = vec![0; KEY_BYTES];
        bincode::serde::encode_into_std_write(
            Stored::from(self),
            &mut bytes,
            bincode::config::standard(),
        )
        .expect("writing to memory cannot fail");
        let mut hasher = DefaultHasher::new();
        hasher.write(&bytes);
        bytes[..KEY_BYTES].copy_from_slice(&hasher.finish().to_le_bytes());
        bytes
    }

    /// The model in a literal column. The last few are kept, so that a stream decodes it once.
    pub fn decode(literal: &Series) -> Result<Arc<Self>> {
        const KEPT: usize = 4;
        static RECENT: Mutex<Vec<([u8; KEY_BYTES], Arc<Model>)>> = Mutex::new(Vec::new());
        let bytes = literal.binary()?.iter().next().flatten().unwrap_or_default();
        let Some((key, body)) = bytes.split_first_chunk::<KEY_BYTES>() else {
            bail!("the query holds no model");
        };
        let mut recent = RECENT.lock().unwrap_or_else(PoisonError::into_inner);
        let model = match recent.iter().position(|(own, _)| own == key) {
            Some(position) => recent.remove(position).1,
            None => match bincode::serde::decode_from_slice::<Stored, _>(
                body,
                bincode::config::standard(),
            ) {
                Ok((stored, _)) => Arc::new(Self::try_from(stored)?),
                Err(error) => {
                    bail!("the query's model cannot be read ({error}); build the query again")
                }
            },
        };
        recent.insert(0, (*key, model.clone()));
        recent.truncate(KEPT);
        Ok(model)
    }
}
