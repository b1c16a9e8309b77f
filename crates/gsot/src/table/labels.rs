//! Source rows without a label.

use ndarray::Array2;

use super::clusters::clusters;
use super::coordinates::Coordinates;
use super::order::{RowOrder, SAMPLE_ROWS};
use crate::geometry::neighbours::Neighbours;
use crate::geometry::points::rows_at_once;
use crate::solver::marginals::Marginals;
use crate::support::{Monitor, Result, ensure};

const MOST_LABELLED_ROWS: usize = 5_000;

/// A class for every row. Without any label, those are the rows' clusters.
pub fn completed(
    mut labels: Vec<u32>,
    points: &Array2<f64>,
    coordinates: &Coordinates,
    monitor: &dyn Monitor,
) -> Result<Vec<u32>> {
    let (order, masses) =
        (RowOrder::as_given(labels.len()), vec![1.0 / labels.len() as f64; labels.len()]);
    if labels.iter().all(|&class| class == Marginals::UNLABELLED) {
        label_by_clusters(points, &order, &mut labels, &masses, coordinates, None);
    }
    label_the_rest(points, &order, &mut labels, &masses, coordinates, monitor)?;
    Ok(labels)
}

/// Labels a sample of the rows with their clusters, or all rows if there is only one.
pub fn label_by_clusters(
    points: &Array2<f64>,
    order: &RowOrder,
    labels: &mut [u32],
    masses: &[f64],
    coordinates: &Coordinates,
    max_rows: Option<usize>,
) {
    const MOST_CLUSTERS: usize = 16;
    let rows = order.thinned(masses, SAMPLE_ROWS);
    let most = max_rows.map_or(MOST_CLUSTERS, |limit| MOST_CLUSTERS.min(limit / 10));
    let found = clusters(&coordinates.of(points, &rows), most);
    if found.iter().all(|&cluster| cluster == 0) {
        return labels.fill(0);
    }
    rows.iter().zip(found).for_each(|(&row, cluster)| labels[row] = cluster);
}

/// Gives each unlabelled row the class of its nearest labelled row that has mass.
pub fn label_the_rest(
    points: &Array2<f64>,
    order: &RowOrder,
    labels: &mut [u32],
    masses: &[f64],
    coordinates: &Coordinates,
    monitor: &dyn Monitor,
) -> Result<()> {
    let is_unknown = |row: usize| labels[row] == Marginals::UNLABELLED;
    let unknown: Vec<usize> = (0..labels.len()).filter(|&row| is_unknown(row)).collect();
    let class = |row: usize| (!is_unknown(row) && masses[row] > 0.0).then(|| labels[row] as usize);
    let (known, _) = order.stratified(class, masses, MOST_LABELLED_ROWS);
    ensure!(
        !known.is_empty(),
        "no source row has a label; pass label=None to adapt without labels"
    );
    let neighbours = Neighbours::among(&coordinates.of(points, &known));
    for rows in unknown.chunks(rows_at_once(points.ncols())) {
        let nearest = neighbours.nearest(&coordinates.of(points, rows), monitor)?;
        rows.iter().zip(nearest).for_each(|(&row, k)| labels[row] = labels[known[k]]);
    }
    Ok(())
}
