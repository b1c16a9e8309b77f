//! Estimating each class's share of the target.
//!
//! A sample of the source is transported onto a sample of the target, and target rows vote for
//! the class of their nearest transported row. The votes become the next round's shares. The
//! first round takes the source's shares or those of an [`alignment`], whichever is cheaper to
//! transport. The constants were chosen on the accuracy benchmark.

mod alignment;
mod ballot;

use ndarray::Array2;

use self::ballot::Ballot;
use crate::domains::Domains;
use crate::marginals::Layout;
use crate::{ClassShares, Marginals, Monitor, Result, Settings};

/// The standard deviations by which an estimate must differ from the source to be used unasked.
const EVIDENCE: f64 = 3.0;

/// The shares that the settings ask for, or `None` for the source's own.
pub fn choose(
    domains: &Domains,
    marginals: &Marginals,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<Option<Vec<f64>>> {
    let Marginals { weights, target_weights, target_labels, .. } = marginals;
    let (classes, n) = (marginals.class_count(), domains.0[1].nrows());
    let is_plain = weights.is_none() && target_weights.is_none() && target_labels.is_none();
    let can_tell = (2..=100).contains(&classes) && n >= (10 * classes).max(100);
    match &settings.class_shares {
        ClassShares::Given(shares) => Ok(Some(shares.clone())),
        ClassShares::Estimate => Ok(Some(estimate(domains, marginals, settings, monitor)?.0)),
        ClassShares::Auto if is_plain && can_tell => {
            let (shares, surprise) = estimate(domains, marginals, settings, monitor)?;
            Ok((surprise > EVIDENCE).then_some(shares))
        }
        ClassShares::Auto | ClassShares::Source => Ok(None),
    }
}

/// The estimate, and its [`surprise`].
fn estimate(
    domains: &Domains,
    marginals: &Marginals,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<(Vec<f64>, f64)> {
    let unlabelled = Marginals { target_labels: None, ..marginals.clone() };
    let layout = Layout::new(&unlabelled, domains.0.each_ref().map(Array2::nrows), None)?;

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
    let count = |votes: &[f64]| {
        let mut all = known.clone();
        for (&class, share) in layout.labels.iter().zip(with_prior(votes, &own)) {
            all[class as usize] += unknown_mass * share;
        }
        all
    };
    let ballot = Ballot::new(domains, &layout, settings, unknown)?;
    let (plain, aligned) = rayon::join(
        || ballot.transport(&own, monitor),
        || ballot.transport(&ballot.aligned_shares(&own), monitor),
    );
    let (plain, aligned) = (plain?, aligned?);
    let first = if aligned.placed_cost < plain.placed_cost { aligned } else { plain };
    let shares = of_classes(&count(&ballot.vote(&first, monitor)?));
    let shares = count(&ballot.vote(&ballot.transport(&shares, monitor)?, monitor)?);
    let surprise = surprise(&of_classes(&shares), &own, ballot.voters());
    Ok((shares, surprise))
}

/// Mixes a little of the source's own shares into the votes, so that no class vanishes.
fn with_prior(votes: &[f64], own: &[f64]) -> Vec<f64> {
    const WEIGHT: f64 = 0.02;
    votes.iter().zip(own).map(|(vote, own)| (vote + WEIGHT * own) / (1.0 + WEIGHT)).collect()
}

/// By how many standard deviations Pearson's χ² exceeds what sampling the voters would give.
fn surprise(shares: &[f64], expected: &[f64], voters: usize) -> f64 {
    let terms =
        shares.iter().zip(expected).map(|(share, expected)| (share - expected).powi(2) / expected);
    let freedom = (shares.len() - 1).max(1) as f64;
    (voters as f64 * terms.sum::<f64>() - freedom) / (2.0 * freedom).sqrt()
}
