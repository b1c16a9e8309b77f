//! The rows as they were given, in a model's file.

use ndarray::Array2;

use super::container::Container;
use crate::adaptation::given_rows::GivenRows;
use crate::adaptation::settings::Settings;
use crate::geometry::domains::Domains;
use crate::geometry::points::flat;
use crate::solver::marginals::Marginals;
use crate::support::{Error, Result, Side, ensure};

pub fn write(
    GivenRows { domains, marginals, target_points, .. }: &GivenRows,
    file: &mut Container,
) {
    for side in Side::BOTH {
        file.put_floats(&format!("given.{side}"), flat(&domains[side]).to_vec());
    }
    file.put_indices("given.target_points", target_points.iter().map(|&row| row as u32).collect());
    let Marginals { labels, weights, target_weights, target_labels, outcomes, target_outcomes } =
        marginals;
    file.put_indices("given.labels", labels.clone());
    if let Some(labels) = target_labels {
        let labels = labels.iter().map(|class| class.unwrap_or(Marginals::UNLABELLED));
        file.put_indices("given.target_labels", labels.collect());
    }
    for (name, values) in NUMBERS.iter().zip([weights, target_weights, outcomes, target_outcomes]) {
        values.iter().for_each(|values| file.put_floats(name, values.clone()));
    }
}

const NUMBERS: [&str; 4] =
    ["given.weights", "given.target_weights", "given.outcomes", "given.target_outcomes"];

/// For a model of `width` features and `classes` classes, whose target has `points` points.
pub fn read(
    file: &Container,
    settings: Settings,
    [width, classes, points]: [usize; 3],
) -> Result<GivenRows> {
    let matrix = |side: Side| {
        let values = file.floats(&format!("given.{side}"))?;
        Array2::from_shape_vec((values.len() / width, width), values)
            .map_err(|_| Error::Invalid(format!("given.{side} has the wrong size")))
    };
    let domains = Domains::new(matrix(Side::Source)?, matrix(Side::Target)?)?;
    let [weights, target_weights, outcomes, target_outcomes] =
        NUMBERS.map(|name| file.floats(name).ok());
    let known = |class: u32| Some(class).filter(|&class| class != Marginals::UNLABELLED);
    let target_labels =
        file.indices("given.target_labels").ok().map(|own| own.into_iter().map(known).collect());
    let labels = file.indices("given.labels")?;
    let marginals =
        Marginals { labels, weights, target_weights, target_labels, outcomes, target_outcomes };
    marginals.masses(domains.shape())?;
    settings.validate()?;
    let target_points: Vec<usize> =
        file.indices("given.target_points")?.into_iter().map(|row| row as usize).collect();
    ensure!(
        marginals.class_count() <= classes
            && target_points.len() == domains.shape()[1]
            && target_points.iter().chain([&points]).is_sorted_by(|x, y| x < y),
        "the given rows do not match the model"
    );
    Ok(GivenRows { domains, marginals, settings, target_points })
}
