//! Sets of points: matrices in standard layout, one point a row.

use ndarray::{Array2, Axis, concatenate};

use crate::support::{Error, Result, Side};

/// Row `row` of a matrix in standard layout.
#[inline(always)]
pub fn point(points: &Array2<f64>, row: usize) -> &[f64] {
    (points.row(row).to_slice()).expect("points are kept in standard layout")
}

/// The rows of a matrix in standard layout, one after another.
pub fn flat(points: &Array2<f64>) -> &[f64] {
    points.as_slice().expect("points are kept in standard layout")
}

/// The given rows of a matrix in standard layout.
pub fn select(points: &Array2<f64>, rows: &[usize]) -> Array2<f64> {
    let mut values = Vec::with_capacity(rows.len() * points.ncols());
    rows.iter().for_each(|&row| values.extend_from_slice(point(points, row)));
    Array2::from_shape_vec((rows.len(), points.ncols()), values).expect("just filled")
}

pub fn in_standard_layout(points: Array2<f64>) -> Array2<f64> {
    if points.is_standard_layout() { points } else { points.as_standard_layout().into_owned() }
}

pub fn require_finite<'a>(
    side: Side,
    row: usize,
    point: impl IntoIterator<Item = &'a f64>,
) -> Result<()> {
    if point.into_iter().all(|value| value.is_finite()) {
        return Ok(());
    }
    Err(Error::Row { side, row, fault: "has a value that is not finite" })
}

/// The position of every row.
pub fn all_rows(points: &Array2<f64>) -> Vec<usize> {
    (0..points.nrows()).collect()
}

/// How many rows to work on together, so that temporary copies stay small.
pub fn rows_at_once(width: usize) -> usize {
    ((1 << 19) / width.max(1)).max(1_024)
}

/// The rows of all the parts, which are equally wide, one part after another.
pub fn stacked(parts: &[Array2<f64>]) -> Array2<f64> {
    let views: Vec<_> = parts.iter().map(Array2::view).collect();
    in_standard_layout(concatenate(Axis(0), &views).expect("the widths are equal"))
}

/// The columns of all the parts, which are equally long.
pub fn side_by_side(parts: &[Array2<f64>]) -> Array2<f64> {
    let views: Vec<_> = parts.iter().map(Array2::view).collect();
    in_standard_layout(concatenate(Axis(1), &views).expect("the heights are equal"))
}
