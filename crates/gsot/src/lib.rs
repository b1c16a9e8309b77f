//! Group-sparse optimal transport, with safe screening and a certificate.
//!
//! For `m` labelled source rows and `n` target rows, with masses `a` and `b` and a cost `C`:
//!
//! ```text
//! minimise <T, C> + l2/2 |T|² + l1 Σ_j Σ_l |t[l,j]|₂   with T ≥ 0, T 1 = a, Tᵀ 1 = b
//! ```
//!
//! The *block* `t[l,j]` is the part of column `j` that belongs to class `l`, so the last term
//! makes each target row draw on few classes. The screening is that of Ida, Kanai, Adachi, Kumagai
//! and Fujiwara, "Fast Regularized Discrete Optimal Transport with Group-Sparse Regularizers",
//! AAAI 2023.
//!
//! [`fit`] takes two sets of points, and [`solve`] a cost matrix. Work runs on the current rayon
//! pool, and gives the same bits for any number of threads. The `arrow` feature adds
//! `Plan::to_record_batch`, and `Model`, which is saved in the file that Python reads.
//!
//! ```
//! use gsot::{Mapper, Marginals, Settings, Status};
//! use ndarray::array;
//!
//! let source = array![[0.0, 0.0], [0.0, 1.0], [9.0, 0.0], [9.0, 1.0]];
//! let target = array![[21.0, 5.0], [21.0, 6.0], [30.0, 5.0], [30.0, 6.0]];
//! let marginals = Marginals::new(vec![0, 0, 1, 1]);
//! let mut settings = Settings::default();
//! settings.penalty = gsot::Penalty::Relative { smoothness: 1.0, group_sparsity: 1.0 };
//!
//! let fit = gsot::fit(source, target, &marginals, &settings, &())?;
//! assert_eq!(fit.solution().report.status, Status::Converged);
//! assert_eq!(fit.solution().plan.triplets().j, [0, 1, 0, 1, 2, 3, 2, 3]);
//! assert!((fit.transported(&())?[[0, 0]] - 21.0).abs() < 1e-6);
//!
//! let mapper = Mapper::new(&fit, &())?;
//! assert_eq!(mapper.predict(array![[29.0, 4.0]].view(), &())?, [1]);
//! # Ok::<(), gsot::Error>(())
//! ```

#![warn(missing_docs)]
// Much is there for `Model` alone.
#![cfg_attr(not(feature = "arrow"), allow(dead_code))]

mod adapt;
mod batches;
mod drift;
mod geometry;
mod learn;
mod map;
mod model;
mod shift;
mod solver;
mod support;
mod table;
mod transport;

#[doc(hidden)]
pub use adapt::automatic::for_target::{TargetFit, fit_for_target};
pub use adapt::automatic::lessons::Lessons;
pub use adapt::choices::{Choices, Explanation, Reason};
pub use adapt::fit::{Fit, fit};
pub use adapt::mapper::Mapper;
#[cfg(feature = "arrow")]
pub use adapt::trials::Trial;
pub use batches::correction::Correction;
pub use batches::design::Batches;
pub use batches::effects::{BatchEffect, batch_effects};
pub use batches::fit::harmonize;
pub use drift::accuracy::{ExpectedAccuracy, expected_accuracy};
pub use drift::distance::{Distance, distance};
pub use geometry::metric::Metric;
#[cfg(feature = "arrow")]
#[doc(hidden)]
pub use model::disk::{draft_of, replace_file};
#[cfg(feature = "arrow")]
pub use model::fitted::Model;
pub use model::parts::MapperParts;
#[cfg(feature = "arrow")]
pub use model::picture::Picture;
#[cfg(feature = "arrow")]
pub use model::schema::{ColumnType, Label, Positions, Schema};
pub use solver::marginals::{Marginals, require_height};
pub use solver::plan::sparse::Plan;
pub use solver::plan::triplets::Triplets;
pub use solver::report::{Iteration, Report, Status};
pub use solver::settings::{CostScale, Penalty, Screening, Solver};
pub use solver::solution::Solution;
pub use support::constants::{LARGE_SAMPLE, LARGEST};
pub use support::{Error, Monitor, Result, Side};
pub use transport::matrix::solve;
pub use transport::settings::{Choice, ClassShares, Feature, Mapping, Settings};
