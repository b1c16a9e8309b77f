//! The source's classes, as runs of consecutive rows.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// Class `l` holds the rows `offsets[l]..offsets[l + 1]`, and none is empty.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "Vec<u32>", into = "Vec<u32>")]
pub struct Classes {
    offsets: Vec<usize>,
}

impl From<Vec<u32>> for Classes {
    fn from(sizes: Vec<u32>) -> Self {
        Self::from_sizes(sizes.into_iter().map(|size| size as usize))
    }
}

impl From<Classes> for Vec<u32> {
    fn from(classes: Classes) -> Self {
        classes.iter().map(|rows| rows.len() as u32).collect()
    }
}

impl Classes {
    pub fn from_sizes(sizes: impl IntoIterator<Item = usize>) -> Self {
        let mut offsets = vec![0];
        for size in sizes {
            offsets.push(offsets[offsets.len() - 1] + size);
        }
        Self { offsets }
    }

    #[inline(always)]
    pub fn count(&self) -> usize {
        self.offsets.len() - 1
    }

    #[inline(always)]
    pub fn rows(&self, class: usize) -> Range<usize> {
        self.offsets[class]..self.offsets[class + 1]
    }

    #[inline(always)]
    pub fn rows_of_all(&self, classes: &Range<usize>) -> Range<usize> {
        self.offsets[classes.start]..self.offsets[classes.end]
    }

    pub fn iter(&self) -> impl Iterator<Item = Range<usize>> {
        self.offsets.windows(2).map(|pair| pair[0]..pair[1])
    }

    pub fn of_row(&self, row: usize) -> usize {
        self.offsets.partition_point(|&offset| offset <= row) - 1
    }
}
