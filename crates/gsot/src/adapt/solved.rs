//! What either way to a solve ends with.

use ndarray::Array2;

use super::choices::Choices;
use super::mapper::Mapper;
use crate::geometry::domains::Domains;
use crate::geometry::points::select;
use crate::shift::Shift;
use crate::support::selection::pick;
use crate::support::{Monitor, Result};
use crate::table::samples::Samples;
use crate::transport::between::Transport;

pub struct Solved {
    pub transport: Transport,
    pub choices: Choices,
    /// `None` if the plan alone gives the moved rows.
    pub mapper: Option<Mapper>,
    /// The rows as they were given, unless the transport holds just those.
    pub observed: Option<Domains>,
}

/// The shift between the target and the moved sample of `source`.
pub fn shift_after(
    mapper: &Mapper,
    (source, labels): (&Array2<f64>, &[u32]),
    samples: &Samples,
    choices: &Choices,
    monitor: &dyn Monitor,
) -> Result<Option<f64>> {
    if choices.strength == 0.0 || choices.shift_before.is_none() {
        return Ok(choices.shift_before);
    }
    let rows = &samples.rows[0];
    let moved = mapper.moved(select(source, rows).view(), &pick(labels, rows), monitor)?;
    Shift::left(samples, &moved, monitor).map(Some)
}
