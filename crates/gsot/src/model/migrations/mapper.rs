//! A mapper from its constants and its named arrays.

use std::any::Any;

use super::parts::{imputer, novelty, value_map};
use super::released::Released;
use super::store::Store;
use super::tags::Tags;
use crate::adapt::mapper::Mapper;
use crate::adapt::row_model::Metadata;
use crate::adapt::stated::model::Stated;
use crate::adapt::stated::outcome::Outcomes;
use crate::model::validation::{Shape, complete_stated};
use crate::solver::plan::sparse::Plan;
use crate::support::parallel::Cache;
use crate::support::{Result, Side, ensure};
use crate::transport::extension::fitted::{BlockSummary, Ceiling, Constants, Extension, Support};

const BLOCK_INDICES: [&str; 2] = ["block_classes", "block_columns"];
const BLOCK_FLOATS: [&str; 2] = ["block_factors", "block_shares"];

/// `rebuild` is asked for the plan only if its blocks were left out.
pub fn mapper(
    constants: Constants,
    mut store: Store,
    rebuild: impl FnOnce(&Extension) -> Result<Plan>,
) -> Result<Mapper> {
    let whole = store.has("alignment.stretch").then(|| store.clone());
    let mut stated = stated(constants, &mut store)?;
    let tags = store.optional("class_tags", |store| Tags::load(store, &stated))?;
    complete_stated(&mut stated, |plain| match &tags {
        Some(tags) => rebuild(&tags.for_target_rows(plain)),
        None => rebuild(plain),
    })?;
    let Some(mut whole) = whole else {
        ensure!(tags.is_none(), "alignment.stretch is missing");
        return Ok(Mapper::of(stated));
    };
    // With its blocks, it no longer needs a plan to be read.
    let blocks = || stated.extension.blocks.iter();
    whole.indices.insert(BLOCK_INDICES[0].into(), blocks().map(|block| block.class).collect());
    whole.indices.insert(BLOCK_INDICES[1].into(), blocks().map(|block| block.column).collect());
    whole.floats.insert(BLOCK_FLOATS[0].into(), blocks().map(|block| block.factor).collect());
    whole.floats.insert(BLOCK_FLOATS[1].into(), blocks().map(|block| block.share).collect());
    Released::load(whole, stated, tags, &mut store).map(Mapper::of)
}

/// What a model that is none of today's kinds was read from.
pub fn stored(model: &dyn Any) -> (Constants, Store) {
    let Released { store, stated, .. } = model.downcast_ref().expect("there is no other kind");
    (stated.extension.constants.clone(), store.clone())
}

fn stated(constants: Constants, store: &mut Store) -> Result<Stated> {
    let plain = Stated::of(extension(constants, store)?);
    let Shape { width, classes } = Shape::of(&plain.metadata);
    let positions = |store: &mut Store, name: &str| {
        Ok(store.optional(name, |store| store.positions(name, usize::MAX))?.unwrap_or_default())
    };
    let imputers = |store: &mut Store| {
        Ok([imputer(store, Side::Source, width)?, imputer(store, Side::Target, width)?])
    };
    let absent = |store: &mut Store| {
        let labels = store.indices("absent.classes")?;
        Ok((store.matrix("absent.points", labels.len(), width)?, labels))
    };
    let outcomes = |store: &mut Store| {
        let rows: Result<Vec<usize>> = positions(store, "outcome.rows");
        Ok(Outcomes {
            rows: rows?,
            values: store
                .optional("outcome.values", |store| store.floats("outcome.values"))?
                .unwrap_or_default(),
        })
    };
    Ok(Stated {
        outcomes: store.optional("outcome.starts", outcomes)?,
        metadata: Metadata {
            imputers: store.optional("source_gaps.centre", imputers)?,
            kept: positions(store, "kept_features")?,
            range_starts: store
                .optional("outcome.starts", |store| store.vector("outcome.starts", classes))?,
            ..plain.metadata
        },
        strength: store
            .optional("strength", |store| store.numbers("strength"))?
            .map_or(1.0, |[strength]| strength),
        values: store.optional("values.from", |store| value_map(store, width))?,
        absent: store.optional("absent.classes", absent)?,
        novelty: store.optional("recogniser.axes", |store| novelty(store, width))?,
        ..plain
    })
}

fn extension(constants: Constants, store: &mut Store) -> Result<Extension> {
    let (alpha, beta) = (store.floats("source_potentials")?, store.floats("target_potentials")?);
    let (m, n) = (alpha.len(), beta.len());
    let width = store.floats.get("landmarks").map_or(0, Vec::len) / n;
    let mut matrix = |name: &str, rows: usize| store.matrix(name, rows, width);
    let source = Support::new(matrix("source_points", m)?, alpha, matrix("source_images", m)?);
    let target = Support::new(matrix("target_points", n)?, beta, matrix("target_images", n)?);
    Ok(Extension {
        landmarks: matrix("landmarks", n)?,
        classes: store.indices("class_sizes")?.into(),
        blocks: store.optional(BLOCK_INDICES[0], blocks)?.unwrap_or_default(),
        mass: store.optional("mass", |store| store.numbers("mass"))?.map_or(1.0, |[mass]| mass),
        ceiling: store
            .optional("ceiling", |store| store.numbers("ceiling"))?
            .map(|[alpha, cost_scale]| Ceiling { alpha, cost_scale }),
        fitted: [source, target],
        packed_source: Cache::default(),
        constants,
    })
}

fn blocks(store: &mut Store) -> Result<Vec<BlockSummary>> {
    let (classes, columns) = (store.indices(BLOCK_INDICES[0])?, store.indices(BLOCK_INDICES[1])?);
    let (factors, shares) = (store.floats(BLOCK_FLOATS[0])?, store.floats(BLOCK_FLOATS[1])?);
    ensure!(
        [columns.len(), factors.len(), shares.len()].iter().all(|&len| len == classes.len()),
        "the blocks do not match the rows"
    );
    Ok((0..classes.len()).map(|k| (classes[k], columns[k], factors[k], shares[k]).into()).collect())
}
