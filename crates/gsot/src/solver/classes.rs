//! The source's classes, as runs of consecutive rows.

use std::ops::Range;

/// Class `l` holds the rows `offsets[l]..offsets[l + 1]`, and none is empty.
#[derive(Clone, Debug)]
pub struct Classes {
    offsets: Vec<usize>,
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
