//! What new rows need of a model, as the binary literal that carries it in a query.

use std::any::Any;
use std::sync::{Arc, Mutex, PoisonError};

use gsot::{Mapper, MapperParts, Model, Monitor};
use polars_core::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::columns::labels::Classes;
use crate::columns::signature::Signature;
use crate::error::{Result, bail};

pub struct Literal {
    pub mapper: Mapper,
    pub signature: Signature,
    pub classes: Classes,
}

type Encoded = (MapperParts, Signature, Classes);

/// The bytes at the front of an encoded model that identify it.
const KEY_BYTES: usize = 16;

impl Literal {
    pub fn of(model: &Model, monitor: &dyn Monitor) -> Result<Self> {
        let (mapper, schema) = (model.mapper(monitor)?.clone(), model.schema());
        let signature = Signature::recorded(schema, mapper.width());
        Ok(Self { mapper, signature, classes: Classes(schema.labels.clone()) })
    }

    pub fn encode(self) -> Vec<u8> {
        encode::<Encoded>(&((&self.mapper).into(), self.signature, self.classes))
    }

    pub fn decode(literal: &Series) -> Result<Arc<Self>> {
        decode(literal, |(mapper, signature, classes): Encoded| {
            Ok(Self { mapper: mapper.try_into()?, signature, classes })
        })
    }
}

/// A model's parts as one binary value. A query that holds it can be sent to another process.
pub fn encode<P: Serialize>(parts: &P) -> Vec<u8> {
    let mut bytes = vec![0; KEY_BYTES];
    bincode::serde::encode_into_std_write(parts, &mut bytes, bincode::config::standard())
        .expect("writing to memory cannot fail");
    let key = xxhash_rust::xxh3::xxh3_128(&bytes);
    bytes[..KEY_BYTES].copy_from_slice(&key.to_le_bytes());
    bytes
}

type Recent = Vec<([u8; KEY_BYTES], Arc<dyn Any + Send + Sync>)>;
static RECENT: Mutex<Recent> = Mutex::new(Vec::new());

/// The model in a literal column. The last few are kept, so that a stream decodes it once.
pub fn decode<P: DeserializeOwned, M: Any + Send + Sync>(
    literal: &Series,
    assemble: impl FnOnce(P) -> Result<M>,
) -> Result<Arc<M>> {
    // More models than a query is likely to use at once.
    const KEPT: usize = 8;
    let literal = literal.list()?.get_inner().array()?.get_inner();
    let bytes = literal.binary()?.iter().next().flatten().unwrap_or_default();
    let Some((key, body)) = bytes.split_first_chunk::<KEY_BYTES>() else {
        bail!("the query holds no model");
    };
    let recent = || RECENT.lock().unwrap_or_else(PoisonError::into_inner);
    let known = recent()
        .iter()
        .find(|(entry, _)| entry == key)
        .and_then(|entry| entry.1.clone().downcast().ok());
    // No lock is held while decoding, so one model does not hold up the queries of others.
    let read = || match bincode::serde::decode_from_slice(body, bincode::config::standard()) {
        Ok((parts, _)) => assemble(parts).map(Arc::new),
        Err(error) => bail!("the query's model cannot be read ({error}); build the query again"),
    };
    let model: Arc<M> = known.map_or_else(read, Ok)?;
    let mut recent = recent();
    recent.retain(|(other, _)| other != key);
    recent.insert(0, (*key, model.clone()));
    recent.truncate(KEPT);
    Ok(model)
}
