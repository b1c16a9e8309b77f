//! The units in which entries outside the working set are watched: a class, or a run of small classes.

use std::ops::Range;

use crate::solver::classes::Classes;

/// The bounds take one number for each segment and column, so segments must be few.
const MOST_SEGMENTS: usize = 128;
const LEAST_ROWS: usize = 32;

pub struct Segment {
    pub classes: Range<usize>,
    pub rows: Range<usize>,
    /// `√g` of the largest class.
    pub root_size: f64,
}

impl Segment {
    /// Whether this is one block, large enough for the bound on its norm to beat that on its entries.
    #[inline(always)]
    pub fn can_have_slack(&self, l1: f64) -> bool {
        l1 > 0.0 && self.classes.len() == 1 && self.rows.len() >= LEAST_ROWS
    }

    /// The part of `classes` that lies in the segment.
    #[inline(always)]
    pub fn among(&self, classes: Range<usize>) -> Range<usize> {
        classes.start.max(self.classes.start)..classes.end.min(self.classes.end)
    }
}

pub struct Segments {
    pub all: Vec<Segment>,
    of_class: Vec<usize>,
}

impl Segments {
    pub fn new(classes: &Classes) -> Self {
        let all = cut(classes);
        let members =
            all.iter().enumerate().flat_map(|(s, segment)| segment.classes.clone().map(move |_| s));
        Self { of_class: members.collect(), all }
    }

    #[inline(always)]
    pub fn of_class(&self, class: u32) -> usize {
        self.of_class[class as usize]
    }
}

fn cut(classes: &Classes) -> Vec<Segment> {
    let rows = classes.rows(classes.count() - 1).end;
    let least = rows.div_ceil(MOST_SEGMENTS).max(LEAST_ROWS);
    let mut segments: Vec<Segment> = Vec::new();
    for (class, rows) in classes.iter().enumerate() {
        let root_size = (rows.len() as f64).sqrt();
        match segments.last_mut() {
            Some(last) if last.rows.len() < least && rows.len() < least => {
                (last.classes.end, last.rows.end) = (class + 1, rows.end);
                last.root_size = last.root_size.max(root_size);
            }
            _ => segments.push(Segment { classes: class..class + 1, rows, root_size }),
        }
    }
    segments
}
