//! Correcting many batches together. [`fit`] estimates a [`correction::Correction`], which is a map for each batch.

mod balance;
pub mod centres;
pub mod correction;
pub mod covariates;
pub mod design;
mod draw;
pub mod effects;
pub mod fit;
mod gains;
mod matching;
pub mod memberships;
mod mixing;
mod offsets;
pub mod space;
