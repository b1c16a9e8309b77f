//! Correcting many batches together. [`fit`] estimates a [`correction::Correction`], which is a map for each batch.

mod balance;
pub mod centres;
pub mod correction;
pub mod covariates;
pub mod design;
pub mod effects;
pub mod fit;
mod gains;
mod matching;
mod mixing;
mod offsets;
pub mod shares;
pub mod space;
