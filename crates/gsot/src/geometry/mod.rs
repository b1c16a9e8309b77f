//! Points, the coordinates in which they are compared, and the costs between them.

pub mod columns;
pub mod cost;
pub mod covariance;
pub mod domains;
pub mod kd_order;
pub mod kernels;
pub mod metric;
pub mod neighbours;
pub mod panels;
pub mod placement;
pub mod points;
pub mod projection;
pub mod reduced;
mod spread;
pub mod summary;
pub mod tile;
