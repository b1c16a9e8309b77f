//! Laying each class over its estimated place in the target.

use ndarray::{Array1, Array2, Axis, aview1};

use super::context::Context;
use crate::geometry::points::point;
use crate::map::field::Field;
use crate::solver::layout::with_mass;
use crate::solver::marginals::class_totals;
use crate::support::Side;
use crate::support::constants::HANDFUL;
use crate::support::selection::effective_count;

/// Where the classes lie in both tables, outliers aside.
pub struct ClassMeans {
    /// Each class's mass in either table, as a column.
    masses: [Array2<f64>; 2],
    /// Its mass times its mean.
    sums: [Array2<f64>; 2],
    /// The mass of the belief that a class drifted just as the others did, which is worth a handful of rows.
    prior: f64,
}

impl ClassMeans {
    /// From the class of each row of either table.
    pub fn of_tables(context: &Context, source: &Array2<f64>, classes: [&[u32]; 2]) -> Self {
        let Context { tables, comparison, .. } = context;
        let masses = [&comparison.layout.masses(Side::Source)[..], &comparison.target_masses[..]];
        Self::new(context, [source, &tables.domains[Side::Target]], classes, masses)
    }

    pub fn new(
        context: &Context,
        points: [&Array2<f64>; 2],
        classes: [&[u32]; 2],
        masses: [&[f64]; 2],
    ) -> Self {
        let (Context { tables, scales, .. }, count) = (context, context.samples().classes);
        let sums = |side: usize| {
            let mut sums = Array2::<f64>::zeros((count, points[side].ncols()));
            for row in with_mass(masses[side]) {
                let values = scales.coordinates[side].limits.clipped(point(points[side], row));
                let sums = sums
                    .row_mut(classes[side][row] as usize)
                    .into_slice()
                    .expect("standard layout");
                sums.iter_mut()
                    .zip(values)
                    .for_each(|(sum, value)| *sum += masses[side][row] * value);
            }
            sums
        };
        Self {
            masses: [0, 1].map(|side| {
                Array1::from(class_totals(classes[side], masses[side], count)).insert_axis(Axis(1))
            }),
            sums: [0, 1].map(sums),
            prior: HANDFUL as f64 / effective_count(masses[1]).max(tables.counts[1]),
        }
    }

    /// Stretches all rows, and takes each class to the mean of its rows in the target.
    pub fn of_classes(&self, stretch: &[f64]) -> Field {
        let [before, after] = &self.masses;
        let means = &self.sums[0] / &before.mapv(|total| total.max(f64::MIN_POSITIVE));
        let pulls = &self.sums[1] - means * aview1(stretch) * after;
        Field::of_classes(
            stretch.to_vec(),
            (&pulls + pulls.sum_axis(Axis(0)) * self.prior) / (after + self.prior),
        )
    }

    /// Stretches all rows, and takes their mean to the target's.
    pub fn of_all(&self, stretch: &[f64]) -> Field {
        let [from, to] = self.sums.each_ref().map(|sums| sums.sum_axis(Axis(0)));
        Field::of_classes(stretch.to_vec(), (to - from * aview1(stretch)).insert_axis(Axis(0)))
    }

    /// From 0 to 1 for each class, how far its place in the target rests on rows of its own.
    pub fn support(&self) -> Vec<f64> {
        self.masses[1].iter().map(|mass| mass / (mass + self.prior)).collect()
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn a_class_goes_to_its_rows_and_one_without_any_as_the_others_do() {
        // The classes lie at 0 and 10. Only the first is in the target, at 3.
        let means = ClassMeans {
            masses: [array![[0.5], [0.5]], array![[1.0], [0.0]]],
            sums: [array![[0.0], [5.0]], array![[3.0], [0.0]]],
            prior: 0.25,
        };
        assert_eq!(means.of_classes(&[1.0]).offsets, array![[3.0], [3.0]]);
        assert_eq!(
            (means.of_all(&[2.0]).offsets, means.support()),
            (array![[-7.0]], vec![0.8, 0.0])
        );
    }
}
