//! The solved rows as they were given, from which the fit can be made again.

use std::collections::{BTreeMap, HashSet};

use ndarray::{Array2, ArrayView2};

use super::fit::{Fit, fit};
use super::new_rows::mapper::Mapper;
use super::settings::Settings;
use crate::geometry::domains::Domains;
use crate::geometry::points::{all_rows, fingerprint, point};
use crate::solver::marginals::Marginals;
use crate::solver::report::Status;
use crate::support::{Monitor, Result, Side, ensure};

/// Each refit keeps four fifths of the labels.
const FOLDS: usize = 5;

#[derive(Clone, Debug)]
pub struct GivenRows {
    pub domains: Domains,
    pub marginals: Marginals,
    /// Those that solve these rows as the fit did.
    pub settings: Settings,
    /// Where the target's rows stand among all its points.
    pub target_points: Vec<usize>,
}

/// Some target rows, and a fit that has seen none of their labels.
#[derive(Debug)]
#[non_exhaustive]
pub struct Trial {
    /// Their positions among the rows that were asked about.
    pub rows: Vec<usize>,
    /// What that fit makes of new rows.
    pub mapper: Mapper,
}

impl GivenRows {
    pub fn of(fit: &Fit) -> Self {
        let ((marginals, settings), domains) = (fit.problem.clone(), fit.observed().clone());
        let sampled = fit.whole.sample.as_ref().map(|[_, rows]| rows.clone());
        let target_points = sampled.unwrap_or_else(|| all_rows(&domains[Side::Target]));
        Self { domains, marginals, settings, target_points }
    }

    pub fn is_labelled(&self, row: usize) -> bool {
        self.marginals.target_labels.as_ref().is_some_and(|labels| labels[row].is_some())
    }

    /// Divides `points` among `own`, the fit's mapper, and refits without some of the labels.
    pub fn trials(
        &self,
        points: ArrayView2<f64>,
        own: &Mapper,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Trial>> {
        let target = &self.domains[Side::Target];
        let key = |row: usize| fingerprint(point(target, row));
        let labelled = || (0..target.nrows()).filter(|&row| self.is_labelled(row));
        let known: HashSet<u64> = labelled().map(key).collect();
        // Equal rows go together, and the order of the rows changes nothing.
        let (mut seen, mut unseen) = (BTreeMap::<u64, Vec<usize>>::new(), Vec::new());
        for (row, values) in points.rows().into_iter().enumerate() {
            match Some(fingerprint(values)).filter(|key| known.contains(key)) {
                Some(key) => seen.entry(key).or_default().push(row),
                None => unseen.push(row),
            }
        }
        let mut trials = vec![Trial { rows: unseen, mapper: own.clone() }];
        for fold in 0..FOLDS.min(seen.len()) {
            let hidden: BTreeMap<_, _> = seen.iter().skip(fold).step_by(FOLDS).collect();
            let mut marginals = self.marginals.clone();
            for row in labelled().filter(|&row| hidden.contains_key(&key(row))) {
                marginals.target_labels.iter_mut().for_each(|labels| labels[row] = None);
                marginals.target_outcomes.iter_mut().for_each(|values| values[row] = f64::NAN);
            }
            let rows = hidden.into_values().flatten().copied().collect();
            trials.push(Trial { rows, mapper: self.refit(&marginals, monitor)? });
        }
        trials.retain(|trial| !trial.rows.is_empty());
        Ok(trials)
    }

    fn refit(&self, marginals: &Marginals, monitor: &dyn Monitor) -> Result<Mapper> {
        let [source, target]: [Array2<f64>; 2] = Side::BOTH.map(|side| self.domains[side].clone());
        let settings = Settings { memory_limit: monitor.memory_limit(), ..self.settings.clone() };
        let fit = fit(source, target, marginals, &settings, monitor)?;
        ensure!(
            fit.solution().report.status == Status::Converged,
            "the fit did not converge when it was repeated without some of the target's labels; \
             raise max_iter or tol, or check on rows whose labels the fit did not see"
        );
        Mapper::new(&fit, monitor)
    }
}
