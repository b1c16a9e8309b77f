//! A mapper as named, flat arrays, for storing it.

use std::collections::BTreeMap;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::mapper::{BlockSummary, Constants, Mapper, Support};
use crate::solver::classes::Classes;
use crate::support::{Error, Result, ensure};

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
        let flat = |matrix: &Array2<f64>| matrix.iter().copied().collect();
        let ([source, target], blocks) = (&mapper.fitted, || mapper.blocks.iter());
        let floats = [
            ("source_points", flat(&source.points)),
            ("source_potentials", source.potentials.clone()),
            ("source_images", flat(&source.images)),
            ("target_points", flat(&target.points)),
            ("target_potentials", target.potentials.clone()),
            ("target_images", flat(&target.images)),
            ("landmarks", flat(&mapper.landmarks)),
            ("block_factors", blocks().map(|block| block.factor).collect()),
            ("block_shares", blocks().map(|block| block.share).collect()),
        ];
        let indices = [
            ("class_sizes", mapper.classes.iter().map(|rows| rows.len() as u32).collect()),
            ("block_classes", blocks().map(|block| block.class).collect()),
            ("block_columns", blocks().map(|block| block.column).collect()),
        ];
        Self {
            constants: mapper.constants.clone(),
            floats: floats.map(|(name, values)| (name.to_owned(), values)).into(),
            indices: indices.map(|(name, values)| (name.to_owned(), values)).into(),
        }
    }
}

/// The parts may come from a file, so every size and position is checked against the arrays.
impl TryFrom<MapperParts> for Mapper {
    type Error = Error;

    fn try_from(MapperParts { constants, mut floats, mut indices }: MapperParts) -> Result<Self> {
        for (name, values) in &floats {
            ensure!(
                values.iter().all(|value| value.abs() < 1e150),
                "{name} has a value out of range"
            );
        }
        let alpha = take(&mut floats, "source_potentials")?;
        let beta = take(&mut floats, "target_potentials")?;
        let (m, n) = (alpha.len(), beta.len());
        let width = floats.get("landmarks").map_or(0, Vec::len) / n;
        ensure!(
            width > 0 && constants.placement.has_width(width) && constants.map.has_width(width),
            "the numbers of features disagree"
        );
        let mut matrix = |name: &str, rows: usize| {
            Array2::from_shape_vec((rows, width), take(&mut floats, name)?)
                .map_err(|_| Error::Invalid(format!("{name} has the wrong size")))
        };
        let source = Support::new(matrix("source_points", m)?, alpha, matrix("source_images", m)?);
        let target = Support::new(matrix("target_points", n)?, beta, matrix("target_images", n)?);
        let landmarks = matrix("landmarks", n)?;

        let sizes = take(&mut indices, "class_sizes")?;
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

        let (classes, columns) =
            (take(&mut indices, "block_classes")?, take(&mut indices, "block_columns")?);
        let (factors, shares) =
            (take(&mut floats, "block_factors")?, take(&mut floats, "block_shares")?);
        ensure!(
            [columns.len(), factors.len(), shares.len()] == [classes.len(); 3]
                && classes.chunk_by(PartialEq::eq).map(|run| run[0] as usize).eq(0..sizes.len())
                && columns.iter().all(|&column| (column as usize) < n)
                && factors.iter().all(|&factor| factor > 0.0),
            "the blocks do not match the rows"
        );
        let block = |k: usize| BlockSummary {
            class: classes[k],
            column: columns[k],
            factor: factors[k],
            share: shares[k],
        };
        Ok(Self {
            constants,
            classes: Classes::from_sizes(sizes.iter().map(|&size| size as usize)),
            fitted: [source, target],
            landmarks,
            blocks: (0..classes.len()).map(block).collect(),
        })
    }
}

fn take<T>(arrays: &mut BTreeMap<String, Vec<T>>, name: &str) -> Result<Vec<T>> {
    let values = arrays.remove(name).filter(|values| !values.is_empty());
    values.ok_or_else(|| Error::Invalid(format!("{name} is missing")))
}
