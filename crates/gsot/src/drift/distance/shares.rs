//! The part of a distance that is a new mix of classes.

use ndarray::Array2;

use crate::adapt::comparison::Comparison;
use crate::adapt::shares::differ_clearly;
use crate::geometry::domains::Domains;
use crate::solver::marginals::Marginals;
use crate::support::{Monitor, Result};
use crate::table::sampler::Sampler;
use crate::table::tables::prepare;
use crate::transport::settings::Settings;

/// Some of the labelled rows, whose classes have the other table's shares. `None` if they have those already.
///
/// The shares are estimated along with a drift. Those that merely bring the tables nearest would stand in
/// for any drift that runs from one class towards another.
pub fn with_shares_of(
    other: &Array2<f64>,
    (labelled, labels): (&Array2<f64>, &[u32]),
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<Option<Vec<usize>>> {
    if labels.iter().all(|&class| class == labels[0]) {
        return Ok(None);
    }
    let settings = &Settings { memory_limit: settings.memory_limit, ..Settings::automatic() };
    let domains = Domains::new(labelled.clone(), other.clone())?;
    let (tables, scales, _) =
        prepare(domains, &Marginals::new(labels.to_vec()), settings, monitor)?;
    let scales = scales.expect("a drift is modelled in scales");
    let Comparison { samples, drift, usual_shares: usual, .. } =
        Comparison::new(&tables, &scales, settings, true, monitor)?;
    let (shares, [m, n]) = (drift.shares(&samples), tables.domains.shape());
    // The shares of both samples are chance.
    let rows = (m * n).div_ceil(m + n);
    if samples.is_pooled || !differ_clearly(&shares, &usual, &vec![1.0 / rows as f64; rows]) {
        return Ok(None);
    }
    let masses: Vec<f64> =
        labels.iter().map(|&class| shares[class as usize] / usual[class as usize]).collect();
    Ok(Some(Sampler::as_given(m).unweighted(&masses, m)))
}
