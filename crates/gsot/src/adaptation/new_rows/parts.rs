//! A mapper as named, flat arrays, for storing it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::adjustment::Adjustment;
use super::extension::{BlockSummary, Ceiling, Constants, Extension, Support, summarise_blocks};
use super::mapper::{Mapper, Shared, TargetClassifier};
use super::released::TagReader;
use crate::adaptation::committee::Committee;
use crate::adaptation::novelty::Novelty;
use crate::adaptation::store::Store;
use crate::geometry::tags::Tags;
use crate::solver::classes::Classes;
use crate::solver::plan::sparse::Plan;
use crate::support::{Error, Result, Side, ensure};

/// Everything in a [`Mapper`]. Any serde format can hold it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MapperParts {
    constants: Constants,
    /// The large arrays of numbers, matrices row by row.
    #[serde(default)]
    pub floats: BTreeMap<String, Vec<f64>>,
    /// The large arrays of positions and counts.
    #[serde(default)]
    pub indices: BTreeMap<String, Vec<u32>>,
}

impl From<&Mapper> for MapperParts {
    fn from(mapper: &Mapper) -> Self {
        Self::of(mapper, &mapper.0.extension)
    }
}

impl MapperParts {
    /// Far smaller parts for a mapper that only predicts, moves rows back and judges novelty; `None` if those
    /// need the fitted rows.
    #[doc(hidden)]
    pub fn for_target_rows(mapper: &Mapper) -> Option<Self> {
        let Shared { extension, adjustment, novelty, classifier, .. } = &*mapper.0;
        let is_enough = matches!(classifier, Some(TargetClassifier::Committee(_)))
            && novelty.is_some()
            && adjustment.alignment.is_some()
            && adjustment.records.is_some()
            && adjustment.outcome.is_none();
        is_enough.then(|| Self::of(mapper, &extension.stand_in()))
    }

    fn of(mapper: &Mapper, extension: &Extension) -> Self {
        let (Shared { adjustment, novelty, classifier, .. }, mut store) =
            (&*mapper.0, Store::default());
        extension.save(&mut store);
        adjustment.save(&mut store);
        novelty.iter().for_each(|novelty| novelty.save(&mut store));
        match classifier {
            Some(TargetClassifier::Committee(committee)) => committee.save(&mut store),
            Some(TargetClassifier::Tags(reader)) => reader.save(&mut store),
            None => {}
        }
        Self {
            constants: extension.constants.clone(),
            floats: store.floats,
            indices: store.indices,
        }
    }
}

/// The parts may come from a file, so every size and position is checked against the arrays.
impl TryFrom<MapperParts> for Mapper {
    type Error = Error;

    fn try_from(parts: MapperParts) -> Result<Self> {
        parts.assemble(|_| Err(Error::Invalid("block_classes is missing".into())))
    }
}

const BLOCK_INDICES: [&str; 2] = ["block_classes", "block_columns"];
const BLOCK_FLOATS: [&str; 2] = ["block_factors", "block_shares"];

impl MapperParts {
    /// Leaves out the plan's blocks if they outgrow the rows.
    #[cfg(feature = "arrow")]
    pub(crate) fn drop_many_blocks(&mut self) {
        if self.indices[BLOCK_INDICES[0]].len() > 8 * self.floats["target_potentials"].len() {
            self.indices.retain(|name, _| !BLOCK_INDICES.contains(&name.as_str()));
            self.floats.retain(|name, _| !BLOCK_FLOATS.contains(&name.as_str()));
        }
    }

    /// `plan` is asked for only if the blocks were left out.
    pub(crate) fn assemble(self, plan: impl FnOnce(&Extension) -> Result<Plan>) -> Result<Mapper> {
        let store = &mut Store { floats: self.floats, indices: self.indices };
        let mut extension = Extension::load(self.constants, store)?;
        let Constants { l1, l2, .. } = extension.constants;
        let blocks = match store.optional(BLOCK_INDICES[0], load_blocks)? {
            Some(blocks) => blocks,
            None => summarise_blocks(&plan(&extension)?, l1, l2),
        };
        ensure!(
            blocks
                .chunk_by(|x, y| x.class == y.class)
                .map(|run| run[0].class as usize)
                .eq(0..extension.classes.count())
                && blocks.iter().all(|block| (block.column as usize) < extension.landmarks.nrows()
                    && block.factor > 0.0),
            "the blocks do not match the rows"
        );
        extension.blocks = blocks;
        let adjustment = Adjustment::load(store, &extension)?;
        let (width, classes) = (extension.width(), extension.class_count());
        let novelty =
            store.optional("recogniser.axes", |store| Novelty::load(store, width, classes))?;
        let classifier = if extension.tags.is_some() {
            Some(TargetClassifier::Tags(TagReader::load(store, novelty.as_ref(), classes)?))
        } else {
            store
                .optional("committee.axes", |store| Committee::load(store, width, classes))?
                .map(TargetClassifier::Committee)
        };
        Ok(Mapper::of(extension, adjustment, novelty, classifier))
    }
}

fn load_blocks(store: &mut Store) -> Result<Vec<BlockSummary>> {
    let (classes, columns) = (store.indices(BLOCK_INDICES[0])?, store.indices(BLOCK_INDICES[1])?);
    let (factors, shares) = (store.floats(BLOCK_FLOATS[0])?, store.floats(BLOCK_FLOATS[1])?);
    ensure!(
        [columns.len(), factors.len(), shares.len()] == [classes.len(); 3],
        "the blocks do not match the rows"
    );
    let block = |k: usize| BlockSummary {
        class: classes[k],
        column: columns[k],
        factor: factors[k],
        share: shares[k],
    };
    Ok((0..classes.len()).map(block).collect())
}

impl Extension {
    fn save(&self, store: &mut Store) {
        for (side, Support { points, potentials, images, .. }) in
            Side::BOTH.iter().zip(&self.fitted)
        {
            store.put(&format!("{side}_points"), points);
            store.put(&format!("{side}_potentials"), potentials);
            store.put(&format!("{side}_images"), images);
        }
        store.put("landmarks", &self.landmarks);
        store.put_indices("class_sizes", self.classes.iter().map(|rows| rows.len() as u32));
        store.put_indices(BLOCK_INDICES[0], self.blocks.iter().map(|block| block.class));
        store.put_indices(BLOCK_INDICES[1], self.blocks.iter().map(|block| block.column));
        store.put(BLOCK_FLOATS[0], self.blocks.iter().map(|block| &block.factor));
        store.put(BLOCK_FLOATS[1], self.blocks.iter().map(|block| &block.share));
        if let Some(Tags { of_classes, of_targets }) = &self.tags {
            store.put("class_tags", of_classes);
            store.put("target_tags", of_targets);
        }
        if self.mass < 1.0 {
            store.put("mass", [&self.mass]);
        }
        if let Some(Ceiling { alpha, cost_scale }) = &self.ceiling {
            store.put("ceiling", [alpha, cost_scale]);
        }
    }

    /// Without its blocks.
    fn load(constants: Constants, store: &mut Store) -> Result<Self> {
        let (alpha, beta) =
            (store.floats("source_potentials")?, store.floats("target_potentials")?);
        let (m, n) = (alpha.len(), beta.len());
        let width = store.floats.get("landmarks").map_or(0, Vec::len) / n;
        ensure!(
            width > 0 && constants.placement.has_width(width) && constants.map.has_width(width),
            "the numbers of features disagree"
        );
        let mut matrix = |name: &str, rows: usize| store.matrix(name, rows, width);
        let source = Support::new(matrix("source_points", m)?, alpha, matrix("source_images", m)?);
        let target = Support::new(matrix("target_points", n)?, beta, matrix("target_images", n)?);
        let landmarks = matrix("landmarks", n)?;

        let sizes = store.indices("class_sizes")?;
        let Constants { labels, row_masses, class_count, factor, l1, l2, .. } = &constants;
        ensure!(
            !sizes.contains(&0)
                && sizes.iter().map(|&size| u64::from(size)).sum::<u64>() == m as u64
                && [labels.len(), row_masses.len()] == [sizes.len(); 2]
                && labels.iter().chain([class_count]).is_sorted_by(|x, y| x < y),
            "the classes do not match the rows"
        );
        let in_range = |value: &f64| (1e-150..1e150).contains(value);
        ensure!(
            row_masses.iter().chain([l2]).all(in_range)
                && [factor, l1].iter().all(|&&x| (0.0..1e150).contains(&x)),
            "a mass or a penalty is out of range"
        );

        let count = *class_count as usize;
        let tags = |store: &mut Store| {
            Ok(Tags {
                of_classes: store.matrix("class_tags", count, count)?,
                of_targets: store.matrix("target_tags", n, count)?,
            })
        };
        let [mass] = store.optional("mass", |store| store.numbers("mass"))?.unwrap_or([1.0]);
        let ceiling = store
            .optional("ceiling", |store| store.numbers("ceiling"))?
            .map(|[alpha, cost_scale]| Ceiling { alpha, cost_scale });
        ensure!(
            in_range(&mass) && ceiling.is_none_or(|own| own.cost_scale > 0.0),
            "a mass or a penalty is out of range"
        );
        Ok(Self {
            tags: store.optional("class_tags", tags)?,
            classes: Classes::from_sizes(sizes.iter().map(|&size| size as usize)),
            fitted: [source, target],
            blocks: Vec::new(),
            packed_source: Default::default(),
            constants,
            landmarks,
            mass,
            ceiling,
        })
    }
}
