//! The effects of covariates, estimated within the batches so that no batch's effect is in them.

use std::collections::BTreeMap;

use ndarray::{Array1, Array2, Axis, aview1, s};
use serde::{Deserialize, Serialize};

use super::design::{Design, RowDesign};
use crate::geometry::points::{in_standard_layout, select};
use crate::support::constants::{BATCH_ROWS, ENOUGH_ROWS};
use crate::support::linear::{inverse, scatter};
use crate::support::{Monitor, Result, ensure, proceed};

/// Each class gets effects of its own if that leaves enough rows for each, and at most so many to solve for.
const MOST_EFFECTS: usize = 64;
/// Less than this share of a covariate's variance is rounding.
const NOTHING: f64 = 1e-9;
/// An effect that is seen within the batches is carried across them, and so is its error. A covariate
/// is refused if it varies this many times more across them, and the error would also shift them by
/// this many deviations of the noise.
const MOST_ACROSS: f64 = 10.0;
const MOST_ERROR: f64 = 0.25;

/// What turns a row's covariates into the terms that have effects.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Covariates {
    pub means: Vec<f64>,
    /// Each batch's means, which stand in for gaps.
    pub fills: Vec<Vec<f64>>,
    /// The classes that have effects of their own, with their means.
    pub classes: Vec<(u32, Vec<f64>)>,
}

impl Covariates {
    pub fn new(known: &RowDesign, design: &Design) -> Self {
        let counted = || (0..design.weights.len()).filter(|&row| design.weights[row] > 0.0);
        let means_of = |rows: &[usize], usual: &[f64]| -> Vec<f64> {
            let mean = |(k, (_, values)): (usize, &(String, Vec<f64>))| {
                let given = || rows.iter().map(|&row| values[row]).filter(|value| !value.is_nan());
                // From one of the values, so that a constant has just that mean.
                let Some(first) = given().next() else {
                    return usual.get(k).copied().unwrap_or(0.0);
                };
                first + given().map(|value| value - first).sum::<f64>() / given().count() as f64
            };
            known.covariates.iter().enumerate().map(mean).collect()
        };
        let means = means_of(&counted().collect::<Vec<_>>(), &[]);
        let mut classes: BTreeMap<u32, Vec<usize>> = BTreeMap::new();
        for (class, row) in counted().filter_map(|row| Some((design.classes[row]?, row))) {
            classes.entry(class).or_default().push(row);
        }
        let most = MOST_EFFECTS.min(classes.values().map(Vec::len).sum::<usize>() / ENOUGH_ROWS);
        if !(1..=most).contains(&(classes.len() * means.len())) {
            classes.clear();
        }
        Self {
            fills: design.members(counted()).iter().map(|rows| means_of(rows, &means)).collect(),
            classes: classes.iter().map(|(&class, rows)| (class, means_of(rows, &means))).collect(),
            means,
        }
    }

    pub fn count(&self) -> usize {
        self.means.len() * (1 + self.classes.len())
    }

    /// The covariates about their means, and then about each class's means within that class.
    pub fn terms(&self, known: &RowDesign, rows: &[usize]) -> Array2<f64> {
        Array2::from_shape_fn((rows.len(), self.count()), |(position, term)| {
            let (row, k, class) =
                (rows[position], term % self.means.len(), term / self.means.len());
            let given = known.covariates[k].1[row];
            let value =
                if given.is_nan() { self.fills[known.batches[row] as usize][k] } else { given };
            match class.checked_sub(1).map(|class| &self.classes[class]) {
                None => value - self.means[k],
                Some((class, means)) if known.class(row) == Some(*class) => value - means[k],
                Some(_) => 0.0,
            }
        })
    }
}

/// Least squares within each cell, which is the rows of one batch and class.
pub struct Estimator<'a> {
    weights: &'a [f64],
    cells: Vec<usize>,
    /// The terms' means in each cell, and each row's terms about those.
    means: Array2<f64>,
    centred: Array2<f64>,
    inverse: Array2<f64>,
}

impl<'a> Estimator<'a> {
    /// `None` without covariates.
    pub fn new(
        covariates: &Covariates,
        known: &RowDesign,
        design: &'a Design,
        monitor: &dyn Monitor,
    ) -> Result<Option<Self>> {
        let (count, weights) = (covariates.count(), &design.weights[..]);
        if count == 0 {
            return Ok(None);
        }
        let (mut numbers, mut batches, mut cells) = (BTreeMap::new(), Vec::new(), Vec::new());
        for (&batch, class) in design.batches.iter().zip(&design.classes) {
            cells.push(*numbers.entry((batch, class)).or_insert_with(|| {
                batches.push(batch as usize);
                batches.len() - 1
            }));
        }
        let mut centred = covariates.terms(known, &(0..cells.len()).collect::<Vec<_>>());
        let (means, sizes) = centre(&mut centred, &cells, weights);
        let mut in_cells = Array2::zeros((count, count));
        for (rows, weights) in
            centred.axis_chunks_iter(Axis(0), BATCH_ROWS).zip(weights.chunks(BATCH_ROWS))
        {
            proceed(monitor)?;
            in_cells += &scatter(&rows.to_owned(), aview1(weights));
        }
        let mut of_cells = means.clone();
        let (of_batches, totals) = centre(&mut of_cells, &batches, &sizes);
        let in_batches = &in_cells + &scatter(&of_cells, aview1(&sizes));
        let overall = &in_batches + &scatter(&of_batches, aview1(&totals));
        let scales = overall.diag().to_vec();
        let left = |products: &Array2<f64>| unexplained(products.clone(), &scales, monitor);

        let most = MOST_ACROSS.max(MOST_ERROR.powi(2) * totals.iter().sum::<f64>());
        for (((name, _), whole), within) in
            known.covariates.iter().zip(left(&overall)?).zip(left(&in_batches)?)
        {
            ensure!(
                whole <= (1.0 + most) * within,
                "the covariate {name:?} is {} determined by the batches, given any others, so its effect cannot be told from \
                 theirs; leave it out and lose its effect, or add a batch that has a wide range of its values",
                if within == 0.0 { "wholly" } else { "almost wholly" }
            );
        }
        let kept: Vec<usize> = left(&in_cells)?
            .iter()
            .enumerate()
            .filter(|term| *term.1 > 0.0)
            .map(|term| term.0)
            .collect();
        let mut whole = Array2::zeros((count, count));
        for ((i, j), &value) in
            inverse(&in_cells.select(Axis(0), &kept).select(Axis(1), &kept)).indexed_iter()
        {
            whole[[kept[i], kept[j]]] = value;
        }
        Ok(Some(Self { weights, cells, means, centred, inverse: whole }))
    }

    /// What each term adds to each of these columns.
    pub fn slopes(&self, columns: &Array2<f64>) -> Array2<f64> {
        self.inverse
            .dot(&self.centred.t().dot(&(columns * &aview1(self.weights).insert_axis(Axis(1)))))
    }

    /// What the covariates add to each row of these columns.
    pub fn effects(&self, columns: &Array2<f64>) -> Array2<f64> {
        let slopes = self.slopes(columns);
        self.centred.dot(&slopes)
            + select(&in_standard_layout(self.means.dot(&slopes)), &self.cells)
    }
}

/// Takes its group's mean from each row, and gives the groups' means and weights.
fn centre(rows: &mut Array2<f64>, groups: &[usize], weights: &[f64]) -> (Array2<f64>, Vec<f64>) {
    let count = groups.iter().max().map_or(0, |last| last + 1);
    let (mut means, mut totals) =
        (Array2::zeros((count, rows.ncols())), Array1::from_elem(count, f64::MIN_POSITIVE));
    for ((row, &group), &weight) in rows.rows().into_iter().zip(groups).zip(weights) {
        means.row_mut(group).scaled_add(weight, &row);
        totals[group] += weight;
    }
    means /= &totals.view().insert_axis(Axis(1));
    rows.rows_mut().into_iter().zip(groups).for_each(|(mut row, &group)| row -= &means.row(group));
    (means, totals.to_vec())
}

/// From the terms' products, the sum of squares of each that the earlier ones leave; 0 if that is rounding.
fn unexplained(
    mut products: Array2<f64>,
    scales: &[f64],
    monitor: &dyn Monitor,
) -> Result<Vec<f64>> {
    let eliminate = |(k, scale): (usize, &f64)| {
        proceed(monitor)?;
        let row = products.row(k).to_owned();
        if row[k] <= NOTHING * scale {
            return Ok(0.0);
        }
        for later in k + 1..row.len() {
            products
                .slice_mut(s![later, later..])
                .scaled_add(-row[later] / row[k], &row.slice(s![later..]));
        }
        Ok(row[k])
    };
    scales.iter().enumerate().map(eliminate).collect()
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::batches::design::Batches;

    fn effects(second: [f64; 4]) -> Result<Array2<f64>> {
        let covariates =
            [[1., 2., 3., 4.], second].map(|values| ("age".to_owned(), values.to_vec())).to_vec();
        let batches = Batches { covariates, ..Batches::new(vec![0, 0, 1, 1]) };
        let design = Design::new(&batches, 4)?;
        let known = RowDesign::of(&design.batches, &batches);
        let estimator = Estimator::new(&Covariates::new(&known, &design), &known, &design, &())?;
        Ok(estimator.unwrap().effects(&array![[2.], [4.], [106.], [108.]]))
    }

    #[test]
    fn a_slope_is_found_within_the_batches_and_a_confounded_covariate_is_refused() {
        let found = effects([2., 4., 6., 8.]).unwrap();
        assert!((found - array![[-3.], [-1.], [1.], [3.]]).iter().all(|error| error.abs() < 1e-9));
        for (second, word) in [([1., 2., 8., 9.], "is wholly"), ([1., 2.01, 80., 81.], "almost")] {
            assert!(effects(second).unwrap_err().to_string().contains(word));
        }
    }
}
