//! Plain classifiers, quick to train on a sample. They err in different ways, so their mean is good.

pub mod calibration;
pub mod classifier;
pub mod cross_fitting;
pub mod ensemble;
pub mod forest;
pub mod linear;
mod logistic;
pub mod mixture;
pub mod prototypes;
pub mod regression;
pub mod residuals;
pub mod statistics;
pub mod tree;
