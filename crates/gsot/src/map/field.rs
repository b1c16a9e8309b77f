//! A smooth movement: each row follows the nearby prototypes of the class that it looks like.

use ndarray::{Array2, aview1};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::geometry::kernels::combination::add_combination;
use crate::geometry::points::{flat, in_standard_layout, point};
use crate::learn::prototypes::Prototypes;
use crate::support::constants::BATCH_ROWS;
use crate::support::parallel::Spares;

/// A row `x` goes to `slopes · x` plus its prototypes' mean offset.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Field {
    pub slopes: Vec<f64>,
    pub prototypes: Prototypes,
    /// A row for each prototype.
    #[serde(with = "crate::support::packed")]
    pub offsets: Array2<f64>,
}

/// What some rows look like: each one's class, and its place among the prototypes.
pub struct Assignment {
    pub classes: Vec<u32>,
    pub places: Array2<f64>,
}

impl Assignment {
    /// For a field that moves each class as a whole.
    pub fn of_classes(classes: Vec<u32>) -> Self {
        Self { places: Array2::zeros((classes.len(), 0)), classes }
    }

    /// For a field that moves all rows alike.
    pub fn alike(rows: usize) -> Self {
        Self::of_classes(vec![0; rows])
    }
}

impl Field {
    /// With one offset for each class.
    pub fn of_classes(slopes: Vec<f64>, offsets: Array2<f64>) -> Self {
        Self {
            slopes,
            prototypes: Prototypes::of_classes(offsets.nrows()),
            offsets: in_standard_layout(offsets),
        }
    }

    /// Takes each prototype to the mean destination of its rows. They keep their spread about it,
    /// times the `slopes`, so the plan's noise does not become theirs.
    pub fn fit(
        [origins, destinations]: [&Array2<f64>; 2],
        assignment: &Assignment,
        masses: &[f64],
        slopes: Vec<f64>,
    ) -> Self {
        let classes = assignment.classes.iter().max().map_or(0, |&last| last as usize + 1);
        let (prototypes, groups) =
            Prototypes::of(&assignment.places, &assignment.classes, masses, classes);
        let [starts, ends] = [origins, destinations].map(|points| groups.means(points));
        Self { offsets: ends - starts * aview1(&slopes), slopes, prototypes }
    }

    /// This share of this movement, and the rest of one that moves all rows alike.
    pub fn blended(self, share: f64, common: &Self) -> Self {
        let slopes = &aview1(&self.slopes) * share + &aview1(&common.slopes) * (1.0 - share);
        Self {
            slopes: slopes.to_vec(),
            offsets: self.offsets * share + &common.offsets * (1.0 - share),
            ..self
        }
    }

    /// The way back, for a field that moves each class as a whole.
    pub fn inverted(&self) -> Self {
        Self::of_classes(
            self.slopes.iter().map(|slope| 1.0 / slope).collect(),
            -&self.offsets / aview1(&self.slopes),
        )
    }

    pub fn moves_rows_alike(&self) -> bool {
        self.prototypes.count() == 1
    }

    pub fn apply(&self, points: &mut Array2<f64>, assignment: &Assignment) {
        let (width, spares) = (points.ncols(), Spares::<Vec<(usize, f64)>>::default());
        let runs = points
            .as_slice_mut()
            .expect("points are kept in standard layout")
            .par_chunks_mut(BATCH_ROWS * width);
        runs.enumerate().for_each(|(run, rows)| {
            spares.with(|near| {
                for (row, values) in (run * BATCH_ROWS..).zip(rows.chunks_mut(width)) {
                    self.prototypes.near(
                        point(&assignment.places, row),
                        assignment.classes[row],
                        near,
                    );
                    near.iter_mut().for_each(|entry| entry.0 *= width);
                    values.iter_mut().zip(&self.slopes).for_each(|(value, slope)| *value *= slope);
                    add_combination(near, flat(&self.offsets), values);
                }
            })
        });
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::table::testing::clouds;

    #[test]
    fn new_rows_follow_the_class_that_they_look_like() {
        let ((origins, classes), (mut rows, new_classes)) =
            (clouds(&[100; 2], 0), clouds(&[9; 2], 1));
        let ways = array![[1., 2., 3., 4., 5.], [-5., 0., 0., 0., 50.]];
        let moved = |rows: &Array2<f64>, classes: &[u32]| {
            Array2::from_shape_fn(rows.dim(), |(row, k)| {
                1.5 * rows[[row, k]] + ways[[classes[row] as usize, k]]
            })
        };
        let (ends, expected) = (moved(&origins, &classes), moved(&rows, &new_classes));
        let field = Field::fit(
            [&origins, &ends],
            &Assignment { classes, places: origins.clone() },
            &[1.0; 200],
            vec![1.5; 5],
        );
        let assignment = Assignment { classes: new_classes, places: rows.clone() };
        field.apply(&mut rows, &assignment);
        assert!((rows - expected).iter().all(|error| error.abs() < 1e-9));
    }

    #[test]
    fn classes_come_back_and_a_blend_goes_part_of_each_way() {
        let (field, assignment) = (
            Field::of_classes(vec![2.0], array![[1.0], [7.0]]),
            Assignment::of_classes(vec![1, 0]),
        );
        let mut rows = array![[1.0], [3.0]];
        field.apply(&mut rows, &assignment);
        assert_eq!(rows, array![[9.0], [7.0]]);
        field.inverted().apply(&mut rows, &assignment);
        field
            .blended(0.5, &Field::of_classes(vec![1.0], array![[0.0]]))
            .apply(&mut rows, &assignment);
        assert_eq!(rows, array![[5.0], [5.0]]);
    }
}
