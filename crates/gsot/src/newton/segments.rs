//! The units in which unheld entries are watched: a class, or a run of small classes.

use std::ops::Range;

use crate::classes::Classes;

/// The bounds take one number for each segment and column, so segments must be few.
const MOST_SEGMENTS: usize = 128;
const LEAST_ROWS: usize = 32;

pub struct Segment {
    pub classes: Range<usize>,
    pub rows: Range<usize>,
    /// `√g` of the largest class.
    pub root_size: f64,
}

pub fn segments(classes: &Classes) -> Vec<Segment> {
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
