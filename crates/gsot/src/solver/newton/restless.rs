//! Rows whose `α` has risen far more than their class's.
//!
//! One of them would void the thresholds of every column near the class. So they are left out of the
//! snapshots' shifts, and each looks for the columns that it reaches instead.

use super::segments::Segments;
use super::snapshots::{Snapshots, Threshold};
use super::working_column::{DualPoint, WorkingColumn};
use crate::geometry::kernels::regions::{Regions, Search};
use crate::geometry::kernels::shortlist::Shortlist;
use crate::geometry::points::flat;
use crate::geometry::tile::TILE;
use crate::solver::kernels::rows::Rows;
use crate::support::constants::SAMPLE_ROWS;
use crate::support::parallel::{self, Spares};
use crate::support::selection::order_statistic;

/// The most rows that are restless, as a share. More would take longer to follow than they save.
const SHARE: f64 = 0.025;

/// Finds the restless rows, and voids the threshold wherever one may be active and is not stored.
pub fn follow(
    at: DualPoint,
    segments: &Segments,
    snapshots: &Snapshots,
    columns: &mut [WorkingColumn],
    usual_nonzeros: f64,
) -> Vec<usize> {
    let rows = restless_rows(at.alpha, segments, snapshots, columns);
    let Some(runs) = reach(at, &rows, columns, usual_nonzeros) else { return Vec::new() };
    let mut followed = Vec::new();
    for (row, lacking) in runs {
        let segment = segments.of_class(at.problem.classes.of_row(row) as u32);
        lacking.into_iter().for_each(|j| columns[j].thresholds[segment] = Threshold::ALREADY);
        followed.push(row);
    }
    followed
}

/// Each snapshot names the rows that have risen most, as many as its part of the stored blocks allows.
fn restless_rows(
    alpha: &[f64],
    segments: &Segments,
    snapshots: &Snapshots,
    columns: &[WorkingColumn],
) -> Vec<usize> {
    let some = || columns.iter().step_by(columns.len().div_ceil(SAMPLE_ROWS));
    let resting = some().flat_map(|column| {
        column.costs.blocks.iter().map(|block| column.thresholds[segments.of_class(block.class)])
    });
    // A rise well within the usual margin voids little.
    let harmless = 0.25 * order_statistic(some().map(|column| column.margin), 0.5);
    let (mut is_restless, mut rises) = (vec![false; alpha.len()], vec![0.0; alpha.len()]);
    for (snapshot, share) in snapshots.shares(resting) {
        Rows::From(0).subtract(alpha, snapshot, &mut rises);
        for segment in &segments.all {
            let mut rises = ndarray::aview_mut1(&mut rises[segment.rows.clone()]);
            rises -= rises.mean().unwrap_or_default();
        }
        let some = rises.iter().step_by(alpha.len().div_ceil(SAMPLE_ROWS)).copied();
        let most = order_statistic(some, 1.0 - SHARE * share).max(harmless);
        is_restless.iter_mut().zip(&rises).for_each(|(is, &rise)| *is |= rise > most);
    }
    (0..alpha.len()).filter(|&row| is_restless[row]).collect()
}

/// Each row with the columns in which it may be active, but is not stored. A row that reaches very many
/// is left out.
fn reach(
    DualPoint { problem, alpha, .. }: DualPoint,
    rows: &[usize],
    columns: &[WorkingColumn],
    usual_nonzeros: f64,
) -> Option<Vec<(usize, Vec<usize>)>> {
    let (panels, points, factor) = problem.cost.points().filter(|_| !rows.is_empty())?;
    let beta: Vec<f64> = columns.iter().map(|column| column.beta).collect();
    let regions = Regions::new(flat(points), &beta, 0..beta.len(), factor)?;
    let most = SAMPLE_ROWS + (usual_nonzeros * beta.len() as f64) as usize / alpha.len();
    let (tiles, spares) = (rows.chunks(TILE).collect::<Vec<_>>(), Spares::default());
    let found = parallel::map(tiles.len(), most * rows.len(), |tile| {
        spares.with(|(search, lists, near): &mut (Search, Vec<Shortlist>, Vec<u32>)| {
            let rows = tiles[tile];
            search.aim(rows.iter().map(|&row| panels.point(row)), factor);
            lists.resize(rows.len(), Shortlist::default());
            for ((list, &row), &offset) in lists.iter_mut().zip(rows).zip(&search.offsets) {
                list.reset(offset, -alpha[row], most);
            }
            regions.sift(search, (1 << rows.len()) - 1, lists);
            let of_row = |(list, &row): (&mut Shortlist, &usize)| {
                let (class, is_whole) =
                    (problem.classes.of_row(row), list.finish(near) <= -alpha[row]);
                let lacks = |&j: &usize| {
                    problem.open_classes(j).contains(&class) && !columns[j].stores(class, row)
                };
                is_whole.then(|| (row, near.iter().map(|&j| j as usize).filter(lacks).collect()))
            };
            lists.iter_mut().zip(rows).filter_map(of_row).collect::<Vec<_>>()
        })
    });
    Some(found.into_iter().flatten().collect())
}
