//! All that is known of the rows apart from their features.

use gsot::{ClassShares, Marginals, Settings};
use polars_core::prelude::*;

use super::members::Members;
use super::roles::{Inputs, Role};
use crate::columns::labels::{Classes, Labels, first_fraction, outcomes};
use crate::columns::missing::Missing;
use crate::columns::name::Name;
use crate::columns::values::numbers;
use crate::error::{Result, bail};
use crate::options::{Options, Outcome, Shares};
use crate::warnings::Warnings;

pub struct Annotations {
    pub members: [Members; 2],
    pub classes: Classes,
    pub marginals: Marginals,
    /// With given shares in class order.
    pub settings: Settings,
}

impl Annotations {
    /// Reads the labels and weights, and leaves out the rows that lack them.
    pub fn read(
        inputs: &Inputs,
        members: [Members; 2],
        options: &Options,
        outcome: Outcome,
        settings: &Settings,
        warnings: &Warnings,
    ) -> Result<Self> {
        let ([mut source, mut target], missing, mut settings) =
            (members, options.missing, settings.clone());
        let weights = source.weights(inputs, Role::Weight, missing)?;
        let target_weights = target.weights(inputs, Role::TargetWeight, missing)?;
        let label = source.column(inputs, Role::Label)?;
        let (mut marginals, classes) = match &label {
            Some((column, name)) => {
                let (marginals, classes) =
                    read_labels(column, name, &mut source, missing, outcome, warnings)?;
                if classes.0.is_empty() && !source.rows.is_empty() {
                    bail!(
                        "{name} has no label in any row; pass label=None to adapt without labels"
                    );
                }
                (marginals, classes)
            }
            None => {
                // A problem that is not stated finds its own classes.
                let class = if settings.model_drift { Marginals::UNLABELLED } else { 0 };
                (Marginals::new(vec![class; source.rows.len()]), Classes::numbered(1))
            }
        };
        marginals.weights = source.own_weights(weights)?;
        marginals.target_weights = target.own_weights(target_weights)?;
        if let Some((column, name)) = target.column(inputs, Role::TargetLabel)? {
            marginals.target_labels = Some(if label.is_none() {
                bail!("target_label needs labels in the source too; name them, or leave it out");
            } else if marginals.outcomes.is_some() {
                let (values, starts) =
                    (outcomes(&column, &target.rows, &name)?, marginals.range_starts());
                let values: Vec<f64> = target.rows.iter().map(|&row| values[row]).collect();
                let class = |value: &f64| {
                    (!value.is_nan()).then(|| Marginals::class_of_outcome(&starts, *value))
                };
                marginals.target_outcomes.insert(values).iter().map(class).collect()
            } else {
                Labels::read(&column, &target.rows, name)?.of_target(
                    &target.rows,
                    &classes,
                    "count as a new population, and no source row is moved onto them",
                    warnings,
                )?
            });
        }
        if let Some(Shares::Given(given)) = &options.class_shares {
            let Some((_, name)) = label.filter(|_| marginals.outcomes.is_none()) else {
                bail!(
                    "class_shares names classes, but the source has no label or a numeric one; use weight= instead"
                );
            };
            settings.class_shares = ClassShares::Given(classes.order_shares(given, &name)?);
        }
        if inputs.get(Role::Multiplicity).is_some()
            && marginals.weights.is_none()
            && marginals.outcomes.is_none()
            && settings.model_drift
            && settings.class_shares == ClassShares::Auto
        {
            // Weights that only undo a draw say nothing about the shares.
            settings.class_shares = ClassShares::Estimate;
        }
        weigh_back(&mut marginals.weights, inputs.get(Role::Multiplicity), &source.rows)?;
        weigh_back(
            &mut marginals.target_weights,
            inputs.get(Role::TargetMultiplicity),
            &target.rows,
        )?;
        source.warn_of_losses(warnings);
        target.warn_of_losses(warnings);
        Ok(Self { members: [source, target], classes, marginals, settings })
    }
}

pub fn read_labels(
    column: &Series,
    name: &Name,
    source: &mut Members,
    missing: Missing,
    outcome: Outcome,
    warnings: &Warnings,
) -> Result<(Marginals, Classes)> {
    let is_fractional = outcome == Outcome::Auto && first_fraction(column, &source.rows)?.is_some();
    let (marginals, classes) = if is_fractional || outcome == Outcome::Numeric {
        let values = outcomes(column, &source.rows, name)?;
        if missing != Missing::Keep {
            source.require(name, missing, |row| values[row].is_nan())?;
        }
        let marginals = Marginals::numeric(source.rows.iter().map(|&row| values[row]).collect());
        let classes = Classes::numbered(marginals.class_count());
        (marginals, classes)
    } else {
        let labels = Labels::read(column, &source.rows, name.clone())?;
        if missing != Missing::Keep {
            source.require(name, missing, |row| labels.is_missing(row))?;
        }
        let classes = labels.classes(warnings);
        let numbers = labels.numbered(&source.rows, &classes, "", "")?.into_iter();
        (
            Marginals::new(numbers.map(|class| class.unwrap_or(Marginals::UNLABELLED)).collect()),
            classes,
        )
    };
    Ok((marginals, classes))
}

fn weigh_back(
    weights: &mut Option<Vec<f64>>,
    multiplicities: Option<&Series>,
    rows: &[usize],
) -> Result<()> {
    if let Some(multiplicities) = multiplicities.map(numbers).transpose()? {
        let weights = weights.get_or_insert_with(|| vec![1.0; rows.len()]);
        weights.iter_mut().zip(rows).for_each(|(weight, &row)| *weight *= multiplicities[row]);
    }
    Ok(())
}
