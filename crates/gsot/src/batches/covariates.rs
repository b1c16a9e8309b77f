//! The effects of covariates, estimated within the batches so that no batch's effect is in them.

use std::collections::HashMap;

use ndarray::{Array1, Array2, Axis, aview1};

use super::design::Design;
use crate::support::{Result, ensure};

/// Each class gets effects of its own if that leaves this many rows for each, and few enough in all.
const ROWS_AN_EFFECT: usize = 20;
const MOST_EFFECTS: usize = 64;
/// Less than this share of a covariate's variance is rounding.
const NOTHING: f64 = 1e-9;

/// One row for each independent covariate.
pub struct Covariates {
    /// Their values, combined so that the estimates below are their effects.
    values: Array2<f64>,
    /// The weights that give an effect from a column.
    estimators: Array2<f64>,
}

impl Covariates {
    pub fn new(given: &[(String, Vec<f64>)], design: &Design) -> Result<Self> {
        let (weights, rows) = (aview1(&design.weights), design.weights.len());
        let cells: Vec<_> = design.batches.iter().zip(&design.classes).collect();
        let known: Vec<Array1<f64>> = given.iter().map(|own| filled(&own.1, design)).collect();
        let (mut overall, mut in_batches) = (Basis::default(), Basis::default());
        for ((name, _), values) in given.iter().zip(&known) {
            let varies = overall.add(centred(values, &vec![(); rows], design), values, design);
            ensure!(
                in_batches.add(centred(values, &design.batches, design), values, design) || !varies,
                "the covariate {name:?} is wholly determined by the batches, given any others, so its effect cannot be told from \
                 theirs; leave it out and lose its effect, or add a batch that has several of its values"
            );
        }
        let mut classes: Vec<u32> = (0..rows)
            .filter(|&row| weights[row] > 0.0)
            .filter_map(|row| design.classes[row])
            .collect();
        let most = MOST_EFFECTS.min(classes.len() / ROWS_AN_EFFECT);
        classes.sort_unstable();
        classes.dedup();
        classes.truncate(if classes.len() * known.len() <= most { classes.len() } else { 0 });
        let mut basis = Basis::default();
        for values in &known {
            basis.add(centred(values, &cells, design), values, design);
        }
        for (values, &class) in
            known.iter().flat_map(|own| classes.iter().map(move |class| (own, class)))
        {
            let mut own = centred(values, &design.classes, design);
            own.iter_mut()
                .zip(&design.classes)
                .for_each(|(value, own)| *value *= f64::from(*own == Some(class)));
            basis.add(centred(&own, &cells, design), &own, design);
        }
        let stacked = |parts: &[Array1<f64>]| {
            Array2::from_shape_fn((parts.len(), rows), |(k, row)| parts[k][row])
        };
        Ok(Self { values: stacked(&basis.values), estimators: stacked(&basis.centred) * weights })
    }

    /// What the covariates add to each row of these columns; `None` without covariates.
    pub fn effects(&self, columns: &Array2<f64>) -> Option<Array2<f64>> {
        (self.values.len_of(Axis(0)) > 0)
            .then(|| self.values.t().dot(&self.estimators.dot(columns)))
    }
}

/// Centred covariates, made orthonormal, and the same combinations of their values.
#[derive(Default)]
struct Basis {
    centred: Vec<Array1<f64>>,
    values: Vec<Array1<f64>>,
}

impl Basis {
    /// Whether the covariate adds anything to the earlier ones.
    fn add(&mut self, mut centred: Array1<f64>, values: &Array1<f64>, design: &Design) -> bool {
        let product = |x: &Array1<f64>, y: &Array1<f64>| (x * y).dot(&aview1(&design.weights));
        let (size, mut values) = (product(values, values), values.clone());
        for (earlier, its_values) in self.centred.iter().zip(&self.values) {
            let along = product(earlier, &centred);
            centred.scaled_add(-along, earlier);
            values.scaled_add(-along, its_values);
        }
        let rest = product(&centred, &centred);
        if rest > NOTHING * size {
            self.centred.push(centred / rest.sqrt());
            self.values.push(values / rest.sqrt());
        }
        rest > NOTHING * size
    }
}

/// The values about their mean, with their batch's mean in each gap.
fn filled(values: &[f64], design: &Design) -> Array1<f64> {
    let rows =
        || (0..values.len()).filter(|&row| !values[row].is_nan() && design.weights[row] > 0.0);
    // From one of the values, so that a constant becomes exactly zero.
    let least = rows().map(|row| values[row]).fold(f64::MAX, f64::min);
    let mean = |rows: &[usize]| aview1(rows).mapv(|row| values[row] - least).mean();
    let overall = mean(&rows().collect::<Vec<_>>()).unwrap_or(f64::NAN);
    let means: Vec<f64> =
        design.members(rows()).iter().map(|rows| mean(rows).unwrap_or(overall)).collect();
    let value = |(value, &batch): (&f64, &u32)| {
        if value.is_nan() { means[batch as usize] } else { value - least }
    };
    values
        .iter()
        .zip(&design.batches)
        .map(value)
        .map(|own| if overall.is_nan() { 0.0 } else { own - overall })
        .collect()
}

/// The values less the mean of their group.
fn centred<G: Copy + Eq + std::hash::Hash>(
    values: &Array1<f64>,
    groups: &[G],
    design: &Design,
) -> Array1<f64> {
    let mut sums: HashMap<G, [f64; 2]> = HashMap::new();
    for ((value, group), weight) in values.iter().zip(groups).zip(&design.weights) {
        let [sum, total] = sums.entry(*group).or_default();
        (*sum, *total) = (*sum + weight * value, *total + weight);
    }
    let mean = |group: &G| sums[group][0] / sums[group][1].max(f64::MIN_POSITIVE);
    values.iter().zip(groups).map(|(value, group)| value - mean(group)).collect()
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::batches::design::Batches;

    #[test]
    fn a_slope_is_found_within_the_batches_and_a_confounded_covariate_is_refused() {
        let design = Design::new(&Batches::new(vec![0, 0, 1, 1]), 4).unwrap();
        let named = |values: [f64; 4]| ("age".to_owned(), values.to_vec());
        let covariates =
            Covariates::new(&[named([1., 2., 3., 4.]), named([2., 4., 6., 8.])], &design).unwrap();
        let effects = covariates.effects(&array![[2.], [4.], [106.], [108.]]).unwrap();
        assert!(
            (effects - array![[-3.], [-1.], [1.], [3.]]).iter().all(|error| error.abs() < 1e-9)
        );
        assert!(
            Covariates::new(&[named([1., 2., 3., 4.]), named([1., 2., 8., 9.])], &design).is_err()
        );
    }
}
