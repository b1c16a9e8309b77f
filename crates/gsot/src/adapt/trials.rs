//! Fits that have not seen the labels of the target rows on which they are judged.

use std::collections::BTreeMap;

use ndarray::{Array2, ArrayView2, Axis};

use super::fit::fit;
use super::given_rows::GivenRows;
use super::mapper::Mapper;
use crate::geometry::neighbours::Neighbours;
use crate::geometry::points::{point, select};
use crate::solver::marginals::Marginals;
use crate::solver::report::Status;
use crate::support::constants::{ROUNDING, SLIGHT};
use crate::support::hashing::fingerprint;
use crate::support::{Monitor, Result, Side, ensure};
use crate::transport::settings::Settings;

/// Each refit keeps four fifths of the labels.
const FOLDS: usize = 5;
/// Rows are the same if their squared distance is this share of the target's variance. That allows
/// for a narrower type, and for rounding on the way through a file.
const SAME_ROW: f64 = SLIGHT * SLIGHT;

/// Some target rows, and a fit that has seen none of their labels.
#[derive(Debug)]
#[non_exhaustive]
pub struct Trial {
    /// Their positions among the rows that were asked about.
    pub rows: Vec<usize>,
    /// What that fit makes of new rows.
    pub mapper: Mapper,
}

/// Divides `points` among `own`, the fit's mapper, and refits without some of the labels.
pub fn trials(
    given: &GivenRows,
    points: ArrayView2<f64>,
    mapper: &Mapper,
    monitor: &dyn Monitor,
) -> Result<Vec<Trial>> {
    let (target, twins) =
        (&given.domains[Side::Target], labelled_twins(given, points, mapper, monitor)?);
    // Equal rows go together, and the order of the rows changes nothing.
    let (mut seen, mut unseen) = (BTreeMap::<u64, Vec<usize>>::new(), Vec::new());
    for (row, twins) in twins.iter().enumerate() {
        match twins.iter().map(|&twin| fingerprint(point(target, twin))).min() {
            Some(key) => seen.entry(key).or_default().push(row),
            None => unseen.push(row),
        }
    }
    let mut trials = vec![Trial { rows: unseen, mapper: mapper.clone() }];
    for fold in 0..FOLDS.min(seen.len()) {
        let rows: Vec<usize> = seen.values().skip(fold).step_by(FOLDS).flatten().copied().collect();
        let mut marginals = given.marginals.clone();
        for &twin in rows.iter().flat_map(|&row| &twins[row]) {
            marginals.target_labels.iter_mut().for_each(|labels| labels[twin] = None);
            marginals.target_outcomes.iter_mut().for_each(|values| values[twin] = f64::NAN);
        }
        trials.push(Trial { rows, mapper: refit(given, &marginals, monitor)? });
    }
    trials.retain(|trial| !trial.rows.is_empty());
    Ok(trials)
}

/// For each point, the target's labelled rows that are the same as it.
fn labelled_twins(
    given: &GivenRows,
    points: ArrayView2<f64>,
    mapper: &Mapper,
    monitor: &dyn Monitor,
) -> Result<Vec<Vec<usize>>> {
    let target = &given.domains[Side::Target];
    let labelled: Vec<usize> = (0..target.nrows()).filter(|&row| given.is_labelled(row)).collect();
    if labelled.is_empty() || points.dim().1 != target.ncols() {
        return Ok(vec![Vec::new(); points.nrows()]);
    }
    let coordinates = mapper.model.target_coordinates();
    let placed = coordinates.of_all(target);
    let reach = SAME_ROW * placed.var_axis(Axis(0), 0.0).sum() + ROUNDING;
    let asked = coordinates.of_all(&points.as_standard_layout().into_owned());
    Neighbours::among(&select(&placed, &labelled)).map(&asked, monitor, |_, distances| {
        labelled.iter().zip(distances).filter(|twin| *twin.1 <= reach).map(|twin| *twin.0).collect()
    })
}

fn refit(given: &GivenRows, marginals: &Marginals, monitor: &dyn Monitor) -> Result<Mapper> {
    let [source, target]: [Array2<f64>; 2] = Side::BOTH.map(|side| given.domains[side].clone());
    let settings = Settings { memory_limit: monitor.memory_limit(), ..given.settings.clone() };
    let fit = fit(source, target, marginals, &settings, monitor)?;
    ensure!(
        fit.solution().report.status == Status::Converged,
        "the fit did not converge when it was repeated without some of the target's labels; \
         raise max_iter or tol, or check on rows whose labels the fit did not see"
    );
    Mapper::new(&fit, monitor)
}
