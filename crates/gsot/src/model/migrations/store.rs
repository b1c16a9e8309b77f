//! The named, flat arrays in which each part of a mapper was kept.
//!
//! They may come from a file, so every size is checked as it is read.

use std::collections::BTreeMap;

use ndarray::Array2;

use crate::support::constants::UNBOUNDED;
use crate::support::{Error, Result, ensure};

/// Columns with their coefficients, and a constant.
pub type LinearForm = (Vec<(usize, f64)>, f64);

#[derive(Clone, Debug, Default)]
pub struct Store {
    pub floats: BTreeMap<String, Vec<f64>>,
    pub indices: BTreeMap<String, Vec<u32>>,
}

impl Store {
    /// Each has at least one term, among `width` columns.
    pub fn forms(&mut self, name: &str, width: usize) -> Result<Vec<LinearForm>> {
        if !self.has(&format!("{name}.sizes")) {
            return Ok(Vec::new());
        }
        let sizes = self.indices(&format!("{name}.sizes"))?;
        let columns = self.positions(&format!("{name}.columns"), width)?;
        let coefficients = self.vector(&format!("{name}.coefficients"), columns.len())?;
        let constants = self.vector(&format!("{name}.constants"), sizes.len())?;
        let total: u64 = sizes.iter().map(|&size| u64::from(size)).sum();
        ensure!(!sizes.contains(&0) && total == columns.len() as u64, "{name} has the wrong size");
        let mut terms = columns.into_iter().zip(coefficients);
        let form = |(&size, constant)| (terms.by_ref().take(size as usize).collect(), constant);
        Ok(sizes.iter().zip(constants).map(form).collect())
    }

    /// Indices that must be below `count`.
    pub fn positions(&mut self, name: &str, count: usize) -> Result<Vec<usize>> {
        let positions: Vec<usize> = self.indices(name)?.into_iter().map(|k| k as usize).collect();
        ensure!(positions.iter().all(|&k| k < count), "{name} has a value out of range");
        Ok(positions)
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

    /// What `read` makes of `name.0`, `name.1` and so on, as far as the store has them.
    pub fn numbered<T>(
        &mut self,
        name: &str,
        read: impl Fn(&mut Self, &str) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut parts = Vec::new();
        loop {
            let prefix = format!("{name}.{}.", parts.len());
            if !self.floats.keys().any(|key| key.starts_with(&prefix)) {
                return Ok(parts);
            }
            parts.push(read(self, prefix.trim_end_matches('.'))?);
        }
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

fn take<T>(arrays: &mut BTreeMap<String, Vec<T>>, name: &str) -> Result<Vec<T>> {
    let values = arrays.remove(name).filter(|values| !values.is_empty());
    values.ok_or_else(|| Error::Invalid(format!("{name} is missing")))
}
