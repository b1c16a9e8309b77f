//! Estimating each class's share of the target.
//!
//! A sample of the source is transported onto a sample of the target, and target rows are given
//! the class of their nearest transported row. Those classes' frequencies are the next round's shares. The
//! first round takes the source's shares or those of an [`alignment`], whichever is cheaper to
//! transport. The constants were chosen on the accuracy benchmark.

mod alignment;
mod prior;
mod samples;

use self::prior::with_prior;
use self::samples::Samples;
use crate::adaptation::settings::{ClassShares, Settings};
use crate::adaptation::transport::{summarise, summarise_both};
use crate::geometry::domains::Domains;
use crate::geometry::summary::Summary;
use crate::solver::layout::Layout;
use crate::solver::marginals::Marginals;
use crate::support::{Monitor, Result, Side};

/// The standard deviations by which an estimate must differ from the source to be used unasked.
const EVIDENCE: f64 = 3.0;

/// The masses under the shares that the settings ask for, and the domains' moments under them.
pub fn weigh(
    domains: &Domains,
    marginals: &Marginals,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<(Layout, [Summary; 2])> {
    let Marginals { weights, target_weights, target_labels, .. } = marginals;
    let (classes, shape) = (marginals.class_count(), domains.shape());
    let is_plain = weights.is_none() && target_weights.is_none() && target_labels.is_none();
    let can_tell = (2..=100).contains(&classes) && shape[1] >= (10 * classes).max(100);
    let summarised = |marginals, shares| -> Result<_> {
        let layout = Layout::new(marginals, shape, shares)?;
        let summaries = summarise_both(domains, &layout)?;
        Ok((layout, summaries))
    };
    match &settings.class_shares {
        ClassShares::Given(shares) => return summarised(marginals, Some(shares)),
        ClassShares::Estimate => {}
        ClassShares::Auto if is_plain && can_tell => {}
        ClassShares::Auto | ClassShares::Source => return summarised(marginals, None),
    }
    let unlabelled = Marginals { target_labels: None, ..marginals.clone() };
    let (own, summaries) = summarised(&unlabelled, None)?;
    let (shares, surprise) = estimate(domains, marginals, &own, &summaries, settings, monitor)?;
    if settings.class_shares == ClassShares::Auto && surprise <= EVIDENCE {
        return Ok((own, summaries));
    }
    let (layout, [_, target]) = (Layout::new(marginals, shape, Some(&shares))?, summaries);
    let source = summarise(domains, &layout, Side::Source)?;
    Ok((layout, [source, target]))
}

/// The estimate, and its [`surprise`]. The layout is that of the source's own shares.
fn estimate(
    domains: &Domains,
    marginals: &Marginals,
    layout: &Layout,
    summaries: &[Summary; 2],
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<(Vec<f64>, f64)> {
    // Labelled target rows count for their class exactly, which keeps the masses feasible.
    let (mut known, mut unknown) = (vec![0.0; layout.shares.len()], Vec::new());
    for (column, &row) in layout.columns.iter().enumerate() {
        let label = marginals.target_labels.as_ref().and_then(|labels| *labels.get(row)?);
        match label.and_then(|class| known.get_mut(class as usize)) {
            Some(mass) => *mass += layout.b[column],
            None => unknown.push(column),
        }
    }
    if unknown.is_empty() {
        return Ok((known, f64::INFINITY));
    }
    let unknown_mass: f64 = unknown.iter().map(|&column| layout.b[column]).sum();

    // From here, shares are of the classes that have mass.
    let of_classes =
        |all: &[f64]| layout.labels.iter().map(|&class| all[class as usize]).collect::<Vec<_>>();
    let own = of_classes(&layout.shares);
    let count = |counts: &[f64]| {
        let mut all = known.clone();
        for (&class, share) in layout.labels.iter().zip(with_prior(counts, &own)) {
            all[class as usize] += unknown_mass * share;
        }
        all
    };
    let samples = Samples::new(domains, layout, summaries, settings, unknown);
    let (plain, aligned) = rayon::join(
        || samples.transport(&own, monitor),
        || samples.transport(&samples.aligned_shares(&own), monitor),
    );
    let (plain, aligned) = (plain?, aligned?);
    let first = if aligned.placed_cost() < plain.placed_cost() { aligned } else { plain };
    let shares = of_classes(&count(&samples.classify(&first, monitor)?));
    let shares = count(&samples.classify(&samples.transport(&shares, monitor)?, monitor)?);
    let surprise = surprise(&of_classes(&shares), &own, samples.queries());
    Ok((shares, surprise))
}

/// By how many standard deviations Pearson's χ² exceeds what sampling the queries would give.
fn surprise(shares: &[f64], expected: &[f64], queries: usize) -> f64 {
    let terms =
        shares.iter().zip(expected).map(|(share, expected)| (share - expected).powi(2) / expected);
    let freedom = (shares.len() - 1).max(1) as f64;
    (queries as f64 * terms.sum::<f64>() - freedom) / (2.0 * freedom).sqrt()
}
