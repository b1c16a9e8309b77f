//! Correcting many batches together. [`correction::harmonize`] is the way in.

mod balance;
pub mod correction;
mod covariates;
pub mod design;
mod harmony;
pub mod matching;
mod mixing;
mod offsets;
pub mod prototypes;
pub mod shares;
mod space;
mod units;
