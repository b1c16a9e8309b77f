//! A model's contents as the bytes of a file, and back; see docs/format.md.

use super::contents::{Contents, Rows};
use super::envelope::{CONTENTS, contents, open, seal};
use super::migrations::file::Migration;
use super::schema::Schema;
use crate::adapt::choices::Choices;
use crate::adapt::mapper::Mapper;
use crate::solver::report::Report;
use crate::support::{Error, Monitor, Result, ensure};

pub fn encode(contents: &Contents) -> Vec<u8> {
    seal(CONTENTS, rmp_serde::to_vec_named(contents).expect("writing to memory cannot fail"))
}

/// What a file holds, once every size and position has been checked against the arrays themselves.
pub struct Opened {
    pub report: Report,
    pub choices: Choices,
    pub schema: Schema,
    pub mapper: Mapper,
    pub rows: Option<Rows>,
}

pub fn decode(bytes: &[u8], monitor: &dyn Monitor) -> Result<Opened> {
    let (version, row) = open(bytes)?;
    let migration = Migration::of(version);
    let Contents { report, mut choices, schema, mapper, mut rows } = match &migration {
        Some(migration) => migration.contents(&row)?,
        None => rmp_serde::from_slice(contents(&row, CONTENTS).unwrap_or_default())
            .map_err(|error| Error::Invalid(error.to_string()))?,
    };
    rows.iter().try_for_each(|rows| rows.plan.check(&rows.with_mass, rows.shape()))?;
    let mut mapper = mapper.assemble(|extension| {
        let rows = rows.as_ref().ok_or(Error::Invalid("the plan is missing".into()))?;
        rows.plan.rebuilt(extension, &rows.with_mass, rows.shape(), monitor)
    })?;
    if let Some(rows) = &mut rows {
        migration
            .iter()
            .try_for_each(|migration| migration.complete(rows, &mut choices, &mapper))?;
        rows.check(&mapper)?;
        mapper.given = rows.given.clone();
    }
    let (width, classes) = (mapper.width(), mapper.class_count());
    schema.check(rows.as_ref().map_or([0; 2], Rows::shape), width, classes)?;
    ensure!(
        report.class_shares.len() == classes && [0, classes].contains(&choices.source_shares.len()),
        "the shares do not match the classes"
    );
    let named = choices.shifted_features.iter().map(|feature| &feature.0);
    ensure!(
        named.chain(&choices.kept_features).all(|&k| k < width),
        "the numbers of features disagree"
    );
    Ok(Opened { report, choices, schema, mapper, rows })
}
