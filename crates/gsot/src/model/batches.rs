//! A correction of batches as the bytes of a file, and back; see docs/format.md.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::envelope::{BATCHES, contents, open, seal};
use super::validation::check_correction;
use crate::batches::correction::Correction;
use crate::support::{Error, Result};

#[derive(Serialize, Deserialize)]
struct Stored<C, N> {
    correction: C,
    names: N,
}

impl Correction {
    /// A file that holds it beside `names`, which is whatever the caller needs to read rows for it.
    pub fn to_bytes(&self, names: &impl Serialize) -> Vec<u8> {
        let stored = rmp_serde::to_vec_named(&Stored { correction: self, names });
        seal(BATCHES, stored.expect("writing to memory cannot fail"))
    }

    /// `None` if the file holds another kind of model.
    pub fn from_bytes<N: DeserializeOwned>(bytes: &[u8]) -> Result<Option<(Self, N)>> {
        let damaged = |fault: String| {
            Error::Unreadable(format!("is damaged ({fault}); restore it, or fit again"))
        };
        let (_, row) = open(bytes)?;
        let Some(stored) = contents(&row, BATCHES) else { return Ok(None) };
        let Stored { correction, names } =
            rmp_serde::from_slice(stored).map_err(|error| damaged(error.to_string()))?;
        check_correction(&correction).map_err(|error| damaged(error.to_string()))?;
        Ok(Some((correction, names)))
    }
}
