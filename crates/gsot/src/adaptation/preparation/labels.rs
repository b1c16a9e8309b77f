//! Source rows without a label.

use ndarray::Array2;

use super::clusters::clusters;
use super::sample::stratified;
use crate::adaptation::columns::fences::View;
use crate::geometry::neighbours::Neighbours;
use crate::geometry::points::rows_at_once;
use crate::solver::layout::with_mass;
use crate::solver::marginals::Marginals;
use crate::support::selection::thinned;
use crate::support::{Monitor, Result, ensure};

const MOST_LABELLED_ROWS: usize = 5_000;

/// Labels a sample of the rows with their clusters, or all rows if there is only one.
pub fn label_by_clusters(
    points: &Array2<f64>,
    labels: &mut [u32],
    masses: &[f64],
    view: &View,
    max_rows: Option<usize>,
) {
    const ROWS: usize = 1_500;
    const MOST_CLUSTERS: usize = 16;
    let rows = thinned(&with_mass(masses), ROWS);
    let most = max_rows.map_or(MOST_CLUSTERS, |limit| MOST_CLUSTERS.min(limit / 10));
    let found = clusters(&view.of(points, &rows), most);
    if found.iter().all(|&cluster| cluster == 0) {
        return labels.fill(0);
    }
    rows.iter().zip(found).for_each(|(&row, cluster)| labels[row] = cluster);
}

/// Gives each unlabelled row the class of its nearest labelled row that has mass.
pub fn label_the_rest(
    points: &Array2<f64>,
    labels: &mut [u32],
    masses: &[f64],
    view: &View,
    monitor: &dyn Monitor,
) -> Result<()> {
    let (unknown, mut known): (Vec<usize>, Vec<usize>) =
        (0..labels.len()).partition(|&row| labels[row] == Marginals::UNLABELLED);
    known.retain(|&row| masses[row] > 0.0);
    ensure!(
        !known.is_empty(),
        "no source row has a label; pass label=None to adapt without labels"
    );
    let (known, _) = stratified(&known, |row| labels[row] as usize, masses, MOST_LABELLED_ROWS);
    let neighbours = Neighbours::among(&view.of(points, &known));
    for rows in unknown.chunks(rows_at_once(points.ncols())) {
        let nearest = neighbours.nearest(&view.of(points, rows), monitor)?;
        rows.iter().zip(nearest).for_each(|(&row, k)| labels[row] = labels[known[k]]);
    }
    Ok(())
}
