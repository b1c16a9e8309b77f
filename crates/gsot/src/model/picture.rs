//! What a picture of a model shows.

use ndarray::{Array2, Axis, s};

use super::fitted::Model;
use crate::geometry::points::select;
use crate::learn::classifier::winners;
use crate::solver::marginals::Marginals;
use crate::support::selection::pick;
use crate::support::{Monitor, Result, Side};

/// The solved rows of both tables, with their gaps filled.
#[derive(Debug)]
#[non_exhaustive]
pub struct Picture {
    /// The source's rows as they were given.
    pub before: Array2<f64>,
    /// The same rows, moved.
    pub after: Array2<f64>,
    /// The target's rows.
    pub target: Array2<f64>,
    /// Each source row's class, and the most probable one of each target row. A source row without a
    /// label has the most probable one where it arrives.
    pub classes: [Vec<u32>; 2],
    /// Each source row's [weight](Model::weights).
    pub weights: Vec<f64>,
    /// The probability of each target row's class.
    pub confidences: Vec<f64>,
    /// Each side's rows in its table.
    pub rows: [Vec<u32>; 2],
    /// What each feature is multiplied by when rows are compared.
    pub gains: Vec<f64>,
}

impl Model {
    /// For drawing the model.
    pub fn picture(&self, monitor: &dyn Monitor) -> Result<Picture> {
        let (given, mapper) = (self.given_rows()?, self.mapper(monitor)?);
        let complete = |side: Side| {
            let rows = given.domains[side].slice(s![..given.points[side as usize].len(), ..]);
            mapper.model.metadata().complete(side, rows)
        };
        let (before, target) = (complete(Side::Source)?, complete(Side::Target)?);
        let mut labels = given.marginals.labels[..before.nrows()].to_vec();
        let after = mapper.moved(before.view(), &labels, monitor)?;
        let unknown: Vec<usize> =
            (0..labels.len()).filter(|&row| labels[row] == Marginals::UNLABELLED).collect();
        let guesses = mapper.predict(select(&after, &unknown).view(), monitor)?;
        unknown.into_iter().zip(guesses).for_each(|(row, class)| labels[row] = class);
        let probabilities = mapper.class_shares(target.view(), monitor)?;
        Ok(Picture {
            classes: [labels, winners(&probabilities)],
            weights: pick(&self.weights(), &given.points[0]),
            confidences: probabilities
                .fold_axis(Axis(1), 0.0, |top, &probability| probability.max(*top))
                .to_vec(),
            rows: Side::BOTH.map(|side| {
                self.in_table(
                    side,
                    given.points[side as usize].iter().map(|&point| point as u32).collect(),
                )
            }),
            gains: mapper.model.target_coordinates().gains,
            before,
            after,
            target,
        })
    }
}
