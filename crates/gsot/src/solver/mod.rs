//! The convex problem, the two methods that solve it, and the certificate.
//!
//! This layer sees costs, and never features. [`solution::solve`] is the way in.

mod balance;
mod bounds;
mod budget;
mod certificate;
pub mod classes;
pub mod column;
pub mod kernels;
pub mod layout;
mod lbfgs;
pub mod marginals;
mod newton;
pub mod plan;
mod problem;
pub mod report;
mod scale;
pub mod settings;
mod slack;
pub mod solution;
mod units;
