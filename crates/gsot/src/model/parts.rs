//! A mapper in a form that can be stored.

use std::any::Any;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::migrations::{self, store::Store};
use super::validation::{check_adapted, complete_stated};
use crate::adapt::automatic::adapted::Adapted;
use crate::adapt::mapper::Mapper;
use crate::adapt::stated::model::Stated;
use crate::solver::plan::sparse::Plan;
use crate::support::{Error, Result};
use crate::transport::extension::fitted::{Constants, Extension};

/// A plan with more for each row of both tables would take more room than the rows do.
pub const ENTRIES_A_ROW: usize = 4;

/// Everything in a [`Mapper`] that new rows need. Any serde format can hold it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct MapperParts {
    model: Option<Kind>,
    /// With the two sets of arrays, a mapper that an earlier release fitted.
    constants: Option<Constants>,
    /// Its large arrays of numbers, matrices row by row. Any other mapper has none.
    pub floats: BTreeMap<String, Vec<f64>>,
    /// Its large arrays of positions and counts.
    pub indices: BTreeMap<String, Vec<u32>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Adapted(Box<Adapted>),
    Stated(Box<Stated>),
}

impl From<&Mapper> for MapperParts {
    fn from(mapper: &Mapper) -> Self {
        let model: &dyn Any = &*mapper.model;
        let adapted =
            model.downcast_ref::<Adapted>().map(|model| Kind::Adapted(Box::new(model.clone())));
        let stated =
            model.downcast_ref::<Stated>().map(|model| Kind::Stated(Box::new(model.clone())));
        if let Some(model) = adapted.or(stated) {
            return Self { model: Some(model), ..Self::default() };
        }
        let (constants, store) = migrations::mapper::stored(model);
        Self {
            model: None,
            constants: Some(constants),
            floats: store.floats,
            indices: store.indices,
        }
    }
}

/// The parts may come from a file, so every size and position is checked against the arrays.
impl TryFrom<MapperParts> for Mapper {
    type Error = Error;

    fn try_from(parts: MapperParts) -> Result<Self> {
        parts.assemble(|_| Err(Error::Invalid("the plan's blocks are missing".into())))
    }
}

impl MapperParts {
    /// Leaves out the plan's blocks if they outgrow the rows.
    pub(super) fn drop_many_blocks(&mut self) {
        if let Some(Kind::Stated(stated)) = &mut self.model
            && stated.extension.blocks.len() > ENTRIES_A_ROW * 2 * stated.extension.shape()[1]
        {
            stated.extension.blocks.clear();
        }
    }

    /// `rebuild` is asked for the plan only if its blocks were left out.
    pub(super) fn assemble(
        self,
        rebuild: impl FnOnce(&Extension) -> Result<Plan>,
    ) -> Result<Mapper> {
        match (self.model, self.constants) {
            (Some(Kind::Adapted(adapted)), _) => {
                check_adapted(&adapted).map(|()| Mapper::of(*adapted))
            }
            (Some(Kind::Stated(mut stated)), _) => {
                complete_stated(&mut stated, rebuild).map(|()| Mapper::of(*stated))
            }
            (None, Some(constants)) => migrations::mapper::mapper(
                constants,
                Store { floats: self.floats, indices: self.indices },
                rebuild,
            ),
            (None, None) => Err(Error::Invalid("the mapper is missing".into())),
        }
    }
}
