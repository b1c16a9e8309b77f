//! The two tables as points, classes and weights.

use gsot::{ClassShares, Marginals, Settings, Side};
use ndarray::Array2;

use super::members::{Members, split_by_flag};
use super::roles::{Inputs, Role};
use crate::columns::features::{Expected, Features, Signature};
use crate::columns::labels::{Classes, Labels};
use crate::columns::name::Name;
use crate::columns::values::broadcast;
use crate::error::Result;
use crate::options::{Options, Shares};

/// All that is known of the rows apart from their features.
pub struct Annotations {
    pub members: [Members; 2],
    pub classes: Classes,
    pub marginals: Marginals,
    /// With given shares in class order.
    pub settings: Settings,
}

/// The members' points on each side.
pub fn read_points(
    inputs: &Inputs,
    options: &Options,
    settings: &Settings,
) -> Result<([Array2<f64>; 2], Signature, Annotations)> {
    let (missing, limit) = (options.missing, settings.memory_limit);
    let column = inputs.require(Role::Features)?;
    let features = Features::read(column, Side::Source, None, limit)?;
    let signature = features.signature.clone();
    let (mut members, own_target) = match inputs.get(Role::IsTarget) {
        Some(is_target) => (split_by_flag(column, is_target, missing)?, None),
        None => {
            let target = inputs.require(Role::Target)?;
            let members = [Members::all(column, Side::Source), Members::all(target, Side::Target)];
            let expected = (members[0].len > column.null_count())
                .then_some(Expected { signature: &signature, owner: "the source" });
            (members, Some(Features::read(target, Side::Target, expected, limit)?))
        }
    };
    for (features, Members { name, rows, .. }) in
        [&features, own_target.as_ref().unwrap_or(&features)].iter().zip(&mut members)
    {
        features.screen(rows, name, missing)?;
    }
    let annotations = annotate(inputs, members, options, settings)?;
    let [source, target] = &annotations.members;
    let target = match own_target {
        Some(features) => features.into_rows(&target.rows),
        None => features.select(&target.rows),
    };
    Ok(([features.into_rows(&source.rows), target], signature, annotations))
}

/// A cost matrix, given as one array for each source row.
pub fn read_cost(
    inputs: &Inputs,
    options: &Options,
    settings: &Settings,
) -> Result<(Array2<f64>, Annotations)> {
    let column = inputs.require(Role::Cost)?;
    let cost = Features::read(column, Side::Source, None, settings.memory_limit)?;
    let n = cost.signature.width;
    let target = Members { name: Name::of(column, Side::Target), len: n, rows: (0..n).collect() };
    let members = [Members::all(column, Side::Source), target];
    let annotations = annotate(inputs, members, options, settings)?;
    Ok((cost.into_rows(&annotations.members[0].rows), annotations))
}

/// Reads the labels and weights, and leaves out the rows that lack them.
fn annotate(
    inputs: &Inputs,
    members: [Members; 2],
    options: &Options,
    settings: &Settings,
) -> Result<Annotations> {
    let ([mut source, mut target], missing) = (members, options.missing);
    let weights = source.weights(inputs, Role::Weight, missing)?;
    let target_weights = target.weights(inputs, Role::TargetWeight, missing)?;
    let column = inputs.require(Role::Label)?;
    let name = Name::of(column, Side::Source);
    let labels = Labels::read(&broadcast(column, source.len, Side::Source)?, &source.rows, name)?;
    missing.apply(&mut source.rows, labels.name(), |row| labels.is_missing(row))?;
    let classes = labels.classes()?;

    let mut marginals = Marginals::new(
        labels.numbered(&source.rows, &classes, "", "")?.into_iter().flatten().collect(),
    );
    marginals.weights = source.own_weights(weights)?;
    marginals.target_weights = target.own_weights(target_weights)?;
    if let Some((column, name)) = target.column(inputs, Role::TargetLabel)? {
        let known = Labels::read(&column, &target.rows, name)?;
        marginals.target_labels = Some(known.numbered(
            &target.rows,
            &classes,
            "the source",
            "correct it, or set it to null",
        )?);
    }
    let mut settings = settings.clone();
    if let Some(Shares::Given(given)) = &options.class_shares {
        settings.class_shares = ClassShares::Given(classes.order_shares(given, labels.name())?);
    }
    Ok(Annotations { members: [source, target], classes, marginals, settings })
}
