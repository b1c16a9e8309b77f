//! Named, flat arrays, in which each part of a mapper keeps itself.
//!
//! They may come from a file, so every size is checked as it is read.

use std::collections::BTreeMap;

use ndarray::Array2;

use crate::support::{Error, Result, ensure};

#[derive(Default)]
pub struct Store {
    pub floats: BTreeMap<String, Vec<f64>>,
    pub indices: BTreeMap<String, Vec<u32>>,
}

impl Store {
    pub fn put<'a>(&mut self, name: &str, values: impl IntoIterator<Item = &'a f64>) {
        self.floats.insert(name.into(), values.into_iter().copied().collect());
    }

    pub fn put_indices(&mut self, name: &str, values: impl IntoIterator<Item = u32>) {
        self.indices.insert(name.into(), values.into_iter().collect());
    }

    pub fn has(&self, name: &str) -> bool {
        self.floats.contains_key(name) || self.indices.contains_key(name)
    }

    /// What `read` makes of the store, if it has an array of this name.
    pub fn optional<T>(
        &mut self,
        name: &str,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        self.has(name).then(|| read(self)).transpose()
    }

    pub fn floats(&mut self, name: &str) -> Result<Vec<f64>> {
        let values = take(&mut self.floats, name)?;
        ensure!(
            values.iter().all(|value| value.abs() <= UNBOUNDED),
            "{name} has a value out of range"
        );
        Ok(values)
    }

    pub fn indices(&mut self, name: &str) -> Result<Vec<u32>> {
        take(&mut self.indices, name)
    }

    pub fn vector(&mut self, name: &str, len: usize) -> Result<Vec<f64>> {
        let values = self.floats(name)?;
        ensure!(values.len() == len, "{name} has the wrong size");
        Ok(values)
    }

    pub fn numbers<const N: usize>(&mut self, name: &str) -> Result<[f64; N]> {
        Ok(self.vector(name, N)?.try_into().expect("the length is checked"))
    }

    pub fn matrix(&mut self, name: &str, rows: usize, width: usize) -> Result<Array2<f64>> {
        let values = self.vector(name, rows.saturating_mul(width))?;
        Ok(Array2::from_shape_vec((rows, width), values).expect("the length is checked"))
    }

    /// A matrix with any positive number of rows.
    pub fn rows(&mut self, name: &str, width: usize) -> Result<Array2<f64>> {
        let rows = self.floats.get(name).map_or(0, Vec::len) / width.max(1);
        self.matrix(name, rows, width)
    }
}

/// Stands for infinity, which JSON cannot hold. It is beyond every value that is accepted.
pub const UNBOUNDED: f64 = 1e149;

fn take<T>(arrays: &mut BTreeMap<String, Vec<T>>, name: &str) -> Result<Vec<T>> {
    let values = arrays.remove(name).filter(|values| !values.is_empty());
    values.ok_or_else(|| Error::Invalid(format!("{name} is missing")))
}
