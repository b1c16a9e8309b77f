//! Correcting many batches together. [`correction::harmonize`] is the way in.

mod balance;
pub mod correction;
mod covariates;
pub mod design;
pub mod field;
mod harmony;
mod matching;
mod mixing;
mod offsets;
mod prototypes;
mod shares;
mod space;
mod units;
