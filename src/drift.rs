//! The distance between two tables, and the expected accuracy, as columns.

use gsot::{Distance, ExpectedAccuracy, Lessons, Marginals};
use polars_core::prelude::*;

use crate::columns::labels::{Labels, first_fraction};
use crate::columns::missing::Missing;
use crate::error::{Result, bail};
use crate::inputs::annotations::{Annotations, read_labels};
use crate::inputs::roles::{Inputs, Role};
use crate::inputs::tables::{read_points, require_heights};
use crate::solve::{Job, explain, read_if_any, warn_of_too_few_rows};

pub fn measure(inputs: &Inputs, job: &Job) -> Result<Distance> {
    require_heights(inputs)?;
    // The reference's classes are its own, and need no partners in the source.
    let ([source, target], _, mut known) =
        read_points(&inputs.without(Role::TargetLabel), job.options, job.settings, job.warnings)?;
    let members = &mut known.members[1];
    if let Some((column, name)) = members.column(inputs, Role::TargetLabel)? {
        let outcome = job.options.outcome();
        let (own, _) = read_labels(&column, &name, members, Missing::Keep, outcome, job.warnings)?;
        let class = |class: u32| (class != Marginals::UNLABELLED).then_some(class);
        known.marginals.target_labels = Some(own.labels.into_iter().map(class).collect());
    }
    gsot::distance(source, target, &known.marginals, &known.settings, job.monitor)
        .map_err(|error| explain(error, &known))
}

/// `None` if the rows are too few to judge.
pub fn estimate(inputs: &Inputs, job: &Job, lessons: &Lessons) -> Result<Option<ExpectedAccuracy>> {
    let mut found = None;
    if let Some(([source, target], _, known)) = read_if_any(inputs, job)? {
        let (predicted, marginals) = (predictions(inputs, &known, job)?, &known.marginals);
        found = gsot::expected_accuracy(
            source,
            target,
            marginals,
            &predicted,
            &known.settings,
            lessons,
            job.monitor,
        )
        .map_err(|error| explain(error, &known))?;
    }
    if found.is_none() {
        warn_of_too_few_rows(job.warnings, inputs.require(Role::Target)?);
    }
    Ok(found)
}

/// The class of each target row that takes part.
fn predictions(inputs: &Inputs, known: &Annotations, job: &Job) -> Result<Vec<u32>> {
    let members = &known.members[1];
    let Some((column, name)) = members.column(inputs, Role::Predicted)? else {
        bail!("expected_accuracy needs the predictions");
    };
    if let Some((row, value)) = first_fraction(&column, &members.rows)? {
        bail!(
            "{name} has {value:?} in row {row}, but the predictions must be classes; turn probabilities into the classes that you act on"
        );
    }
    let labels = Labels::read(&column, &members.rows, name.clone())?;
    job.options.missing.apply(&mut members.rows.clone(), &name, |row| labels.is_missing(row))?;
    let classes =
        labels.of_target(&members.rows, &known.classes, "count as wrong", job.warnings)?;
    Ok(classes.into_iter().map(|class| class.unwrap_or(Marginals::UNLABELLED)).collect())
}

/// A row for each group, with nulls for one without a result. With none, this gives the type.
pub fn distances(groups: &[Option<Distance>]) -> Result<Series> {
    let values = |found: &Distance| [found.distance, found.p_value, found.from_shares];
    column(groups, ["distance", "p_value", "from_shares"], values)
}

/// Likewise.
pub fn accuracies(groups: &[Option<ExpectedAccuracy>]) -> Result<Series> {
    column(groups, ["accuracy", "low", "high"], |found| [found.accuracy, found.low, found.high])
}

fn column<T>(groups: &[Option<T>], names: [&str; 3], values: fn(&T) -> [f64; 3]) -> Result<Series> {
    let fields: [Series; 3] = std::array::from_fn(|k| {
        let of_groups = groups.iter().map(|group| Some(values(group.as_ref()?)[k]));
        Series::new(names[k].into(), of_groups.collect::<Vec<_>>())
    });
    Ok(StructChunked::from_series(PlSmallStr::EMPTY, groups.len(), fields.iter())?.into_series())
}
