//! The Polars plugin and Python module: columns to matrices, and results to columns.
//!
//! `query` and `classes` are the ways in. Both read `inputs`, `solve`, and build `outputs`.

mod batches;
mod classes;
mod columns;
mod draft;
mod drift;
mod error;
mod inputs;
mod labelling;
mod options;
mod outputs;
mod picture;
mod query;
mod reports;
mod runtime;
mod solve;
mod streams;
mod warnings;

#[global_allocator]
static ALLOCATOR: pyo3_polars::PolarsAllocator = pyo3_polars::PolarsAllocator::new();
