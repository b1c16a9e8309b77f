//! One stated problem: its settings, its solve between points, and its extension to new rows.

pub mod barycentric;
pub mod between;
pub mod extension;
pub mod matrix;
pub mod settings;
