//! Source rows without a label.

use ndarray::Array2;

use super::clusters::populations;
use super::coordinates::Coordinates;
use super::sampler::Sampler;
use crate::geometry::neighbours::Neighbours;
use crate::geometry::points::rows_at_once;
use crate::solver::marginals::Marginals;
use crate::support::constants::{FEW_ROWS, LARGE_SAMPLE, SAMPLE_ROWS};
use crate::support::{Monitor, Result, ensure};

/// A class for every row. Without any label, those are the rows' clusters.
pub fn completed(
    mut labels: Vec<u32>,
    points: &Array2<f64>,
    coordinates: &Coordinates,
    monitor: &dyn Monitor,
) -> Result<Vec<u32>> {
    let (order, masses) =
        (Sampler::as_given(labels.len()), vec![1.0 / labels.len() as f64; labels.len()]);
    if labels.iter().all(|&class| class == Marginals::UNLABELLED) {
        label_by_clusters(points, &order, &mut labels, &masses, coordinates, None);
    }
    label_the_rest(points, &order, &mut labels, &masses, coordinates, monitor)?;
    Ok(labels)
}

/// Labels a sample of the rows with their clusters, or all rows if there is only one. Taken as classes,
/// they keep a change in their mix from passing for a shift.
pub fn label_by_clusters(
    points: &Array2<f64>,
    order: &Sampler,
    labels: &mut [u32],
    masses: &[f64],
    coordinates: &Coordinates,
    max_rows: Option<usize>,
) {
    // Among more, no one population pulls the mean far.
    const MOST_CLUSTERS: usize = 16;
    let rows = order.thinned(masses, SAMPLE_ROWS);
    let most = max_rows.map_or(MOST_CLUSTERS, |limit| MOST_CLUSTERS.min(limit / FEW_ROWS));
    let found = populations(&coordinates.of(points, &rows), most);
    if found.iter().all(|&cluster| cluster == 0) {
        return labels.fill(0);
    }
    rows.iter().zip(found).for_each(|(&row, cluster)| labels[row] = cluster);
}

/// Gives each unlabelled row the class of its nearest labelled row that has mass.
pub fn label_the_rest(
    points: &Array2<f64>,
    order: &Sampler,
    labels: &mut [u32],
    masses: &[f64],
    coordinates: &Coordinates,
    monitor: &dyn Monitor,
) -> Result<()> {
    let is_unknown = |row: usize| labels[row] == Marginals::UNLABELLED;
    let unknown: Vec<usize> = (0..labels.len()).filter(|&row| is_unknown(row)).collect();
    let class = |row: usize| (!is_unknown(row) && masses[row] > 0.0).then(|| labels[row] as usize);
    let (known, _) = order.stratified(class, masses, LARGE_SAMPLE);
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::testing::clouds;

    #[test]
    fn rows_take_their_nearest_label_or_else_their_cluster() {
        let ((points, truth), plain) = (clouds(&[60; 2], 0), Coordinates::plain(5));
        let hide = |every: usize| {
            (0..120)
                .map(|row| if row % every == 1 { truth[row] } else { Marginals::UNLABELLED })
                .collect()
        };
        assert_eq!(completed(hide(10), &points, &plain, &()).unwrap(), truth);
        let found = completed(hide(1), &points, &plain, &()).unwrap();
        assert!((0..120).all(|row| (found[row] == found[0]) == (row < 60)));
    }
}
