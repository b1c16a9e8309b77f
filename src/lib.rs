//! The Polars plugin and Python module: columns to matrices, and results to columns.

mod apply;
mod bindings;
mod columns;
mod error;
mod expressions;
mod groups;
mod model;
mod options;
mod problem;
mod results;
mod runtime;

#[global_allocator]
static ALLOCATOR: pyo3_polars::PolarsAllocator = pyo3_polars::PolarsAllocator::new();
