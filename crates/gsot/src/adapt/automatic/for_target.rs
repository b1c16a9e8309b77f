//! A fit for the target's rows alone. Their classes and their way back are known before any plan is.

use ndarray::Array2;

use super::adapted::Adapted;
use super::classes;
use super::context::Context;
use super::lessons::Lessons;
use super::solve::metadata;
use crate::adapt::choices::Reason;
use crate::adapt::comparison::Comparison;
use crate::adapt::mapper::Mapper;
use crate::adapt::novelty::Novelty;
use crate::adapt::row_model::{Metadata, RowModel};
use crate::geometry::domains::Domains;
use crate::map::Map;
use crate::shift::Shift;
use crate::solver::marginals::Marginals;
use crate::support::selection::effective_count;
use crate::support::{Error, Monitor, Result};
use crate::table::coordinates::Coordinates;
use crate::table::tables::prepare;
use crate::transport::settings::Settings;

/// What [`fit`](crate::fit) would say of the target's rows.
pub struct TargetFit {
    /// It moves no source row, and cannot be stored.
    pub mapper: Mapper,
    /// As [`Choices::reason`](crate::Choices::reason).
    pub reason: Reason,
    /// As [`Choices::shift_before`](crate::Choices::shift_before).
    pub shift: f64,
    /// The number of equal source rows that its probabilities rest on.
    pub(crate) learned_rows: f64,
}

/// `None` where the results do follow from the plan: in a stated problem, and without classes to model.
pub fn fit_for_target(
    source: Array2<f64>,
    target: Array2<f64>,
    marginals: &Marginals,
    settings: &Settings,
    lessons: &Lessons,
    monitor: &dyn Monitor,
) -> Result<Option<TargetFit>> {
    settings.validate()?;
    if !settings.model_drift || marginals.outcomes.is_some() || marginals.class_count() == 0 {
        return Ok(None);
    }
    let estimates_shares = settings.estimates_shares(marginals, target.nrows());
    let (mut tables, scales, whole) =
        prepare(Domains::new(source, target)?, marginals, settings, monitor)?;
    let scales = &scales.expect("a drift is modelled in scales");
    let in_whole = |error: Error| error.at_rows(|side, row| whole.position(side, row));
    let comparison =
        Comparison::new(&tables, scales, settings, estimates_shares, monitor).map_err(in_whole)?;
    if comparison.samples.is_pooled {
        return Ok(None);
    }
    let shift = Shift::test(&comparison.samples, monitor)?;
    let context = Context {
        tables: &tables,
        scales,
        comparison: &comparison,
        shift: &shift,
        settings,
        estimates_shares,
        monitor,
    };
    let verdict = classes::Verdict::of(&context, lessons)?;
    let back = (verdict.decision.strength > 0.0).then(|| verdict.way_back(&context)).transpose()?;
    let adapted = Adapted {
        metadata: metadata(&mut tables, scales, comparison.samples.classes),
        maps: None,
        committee: verdict.committee,
        regression: None,
        novelty: comparison.novelty,
        given_labels: tables.given_labels,
    };
    Ok(Some(TargetFit {
        mapper: Mapper::of(ForTarget { adapted, back }),
        reason: verdict.decision.reason,
        shift: shift.size,
        learned_rows: effective_count(&comparison.samples.source.masses),
    }))
}

struct ForTarget {
    adapted: Adapted,
    back: Option<Map>,
}

impl RowModel for ForTarget {
    fn metadata(&self) -> &Metadata {
        self.adapted.metadata()
    }

    fn batch_size(&self) -> usize {
        self.adapted.batch_size()
    }

    fn transform(&self, _: &Array2<f64>, _: &[u32], _: &dyn Monitor) -> Result<Array2<f64>> {
        Err(Error::Invalid("this fit is for the target's rows alone".into()))
    }

    fn inverse_transform(&self, rows: &Array2<f64>, _: &dyn Monitor) -> Result<Array2<f64>> {
        Ok(self.adapted.taken_back(self.back.as_ref(), rows))
    }

    fn class_shares(&self, rows: &Array2<f64>, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        self.adapted.class_shares(rows, monitor)
    }

    fn outcomes(&self, _: &Array2<f64>, _: &dyn Monitor) -> Result<Option<Vec<f64>>> {
        Ok(None)
    }

    fn novelty(&self, monitor: &dyn Monitor) -> Result<&Novelty> {
        self.adapted.novelty(monitor)
    }

    fn target_coordinates(&self) -> Coordinates {
        self.adapted.target_coordinates()
    }
}
