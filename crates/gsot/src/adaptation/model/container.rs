//! The envelope of every format: one Arrow row of named arrays, under a version and a checksum.

use std::collections::BTreeMap;
use std::io::Cursor;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, UInt32Type};
use arrow_array::{
    Array, ArrayRef, ArrowPrimitiveType, Float64Array, LargeListArray, LargeStringArray,
    PrimitiveArray, RecordBatch, UInt32Array,
};
use arrow_buffer::OffsetBuffer;
use arrow_ipc::reader::FileReader;
use arrow_ipc::writer::FileWriter;
use arrow_schema::Field;
use sha2::{Digest, Sha256};

use crate::support::{Error, Result, ensure};

const TITLE: &str = "polars-gsot model, format ";
const DIGEST_TITLE: &str = ", sha256 ";
const DIGEST_DIGITS: usize = 64;

pub struct Container {
    pub version: u32,
    /// JSON.
    pub description: String,
    arrays: Vec<(String, ArrayRef)>,
}

impl Container {
    pub fn new(version: u32, description: String) -> Self {
        Self { version, description, arrays: Vec::new() }
    }

    pub fn put_floats(&mut self, name: &str, values: impl Into<Float64Array>) {
        self.arrays.push((name.into(), Arc::new(values.into())));
    }

    pub fn put_indices(&mut self, name: &str, values: Vec<u32>) {
        self.arrays.push((name.into(), Arc::new(UInt32Array::from(values))));
    }

    fn get<T: ArrowPrimitiveType>(&self, name: &str) -> Result<&PrimitiveArray<T>> {
        let found = self.arrays.iter().find(|(own, _)| own == name);
        let typed = found.and_then(|(_, array)| array.as_primitive_opt());
        typed.ok_or_else(|| Error::Invalid(format!("{name} is missing")))
    }

    fn dense<T: ArrowPrimitiveType>(&self, name: &str) -> Result<Vec<T::Native>> {
        let array = self.get::<T>(name)?;
        ensure!(array.null_count() == 0, "{name} has a null");
        Ok(array.values().to_vec())
    }

    pub fn floats(&self, name: &str) -> Result<Vec<f64>> {
        self.dense::<Float64Type>(name)
    }

    pub fn optional_floats(&self, name: &str) -> Result<Vec<Option<f64>>> {
        Ok(self.get::<Float64Type>(name)?.iter().collect())
    }

    pub fn indices(&self, name: &str) -> Result<Vec<u32>> {
        self.dense::<UInt32Type>(name)
    }

    /// The arrays of one type whose names have the prefix, without it.
    pub fn family<T: ArrowPrimitiveType>(
        &self,
        prefix: &str,
    ) -> Result<BTreeMap<String, Vec<T::Native>>> {
        let typed = self.arrays.iter().filter(|(_, array)| array.data_type() == &T::DATA_TYPE);
        let names = typed.filter_map(|(name, _)| Some((name, name.strip_prefix(prefix)?)));
        names.map(|(name, rest)| Ok((rest.to_owned(), self.dense::<T>(name)?))).collect()
    }

    pub fn into_bytes(self) -> Vec<u8> {
        let header = format!("{TITLE}{}{DIGEST_TITLE}{}", self.version, "0".repeat(DIGEST_DIGITS));
        let size =
            self.arrays.iter().map(|(_, array)| array.get_array_memory_size()).sum::<usize>();
        let texts = [("header", header), ("description", self.description)].map(|(name, text)| {
            (name.to_owned(), Arc::new(LargeStringArray::from(vec![text])) as ArrayRef)
        });
        let lists = self.arrays.into_iter().map(|(name, values)| {
            let item = Arc::new(Field::new_list_field(values.data_type().clone(), true));
            let offsets = OffsetBuffer::from_lengths([values.len()]);
            (name, Arc::new(LargeListArray::new(item, offsets, values, None)) as ArrayRef)
        });
        let write = || {
            let row = RecordBatch::try_from_iter(texts.into_iter().chain(lists))?;
            let mut writer = FileWriter::try_new(Vec::with_capacity(size), &row.schema())?;
            writer.write(&row)?;
            writer.into_inner()
        };
        let mut bytes = write().expect("one row can be written to memory");
        let (_, digits) = find_header(&bytes).expect("the header was just written");
        let digest = digest(&bytes, &digits);
        bytes[digits].copy_from_slice(digest.as_bytes());
        bytes
    }

    /// Reads a file whose version is at most `newest`.
    pub fn from_bytes(bytes: &[u8], newest: u32) -> Result<Self> {
        let Some((version, digits)) = find_header(bytes) else {
            let fault = "is not a polars-gsot model, or is cut short or damaged";
            return Err(Error::Unreadable(fault.into()));
        };
        if version > newest {
            return Err(Error::Unreadable(format!(
                "has format version {version}, which is newer than the {newest} that this release \
                 reads; upgrade polars-gsot"
            )));
        }
        // Arrow readers trust the sizes that a file states, so the checksum comes first.
        if digest(bytes, &digits).as_bytes() != &bytes[digits] {
            let fault =
                "is cut short or damaged (its checksum does not match); restore it, or fit again";
            return Err(Error::Unreadable(fault.into()));
        }
        let read = || FileReader::try_new(Cursor::new(bytes), None).ok()?.next()?.ok();
        let row = std::panic::catch_unwind(read).ok().flatten().filter(|row| row.num_rows() == 1);
        let Some(row) = row else { return Err(Error::Invalid("it is not one Arrow row".into())) };
        let description = row.column_by_name("description").and_then(|text| {
            let plain = text.as_string_opt::<i64>().map(|text| text.value(0));
            plain.or_else(|| Some(text.as_string_view_opt()?.value(0)))
        });
        let mut container = Self::new(version, description.unwrap_or_default().to_owned());
        for (field, column) in row.schema().fields().iter().zip(row.columns()) {
            let values = column.as_list_opt::<i64>().map(|list| list.value(0));
            container.arrays.extend(values.map(|values| (field.name().clone(), values)));
        }
        Ok(container)
    }
}

/// The version, and where the digest's digits lie.
fn find_header(bytes: &[u8]) -> Option<(u32, Range<usize>)> {
    let start = bytes.windows(TITLE.len()).position(|text| text == TITLE.as_bytes())? + TITLE.len();
    let end = start + bytes[start..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let version = std::str::from_utf8(&bytes[start..end]).ok()?.parse().ok()?;
    let first = end + DIGEST_TITLE.len();
    let digits = bytes[end..].strip_prefix(DIGEST_TITLE.as_bytes())?.get(..DIGEST_DIGITS)?;
    Some((version, first..first + digits.len()))
}

/// Of everything but its own digits.
fn digest(bytes: &[u8], digits: &Range<usize>) -> String {
    let hasher =
        Sha256::new().chain_update(&bytes[..digits.start]).chain_update(&bytes[digits.end..]);
    hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
}
