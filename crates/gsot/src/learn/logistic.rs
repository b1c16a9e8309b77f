//! Fitting a multinomial logistic regression.

use std::cell::RefCell;

use argmin::core::{CostFunction, Error, Executor, Gradient};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use ndarray::{Array1, Array2};

use crate::geometry::kernels::combination::add_combination;
use crate::geometry::kernels::exponential::decay;
use crate::geometry::kernels::product::{dot, squared_norm};
use crate::geometry::points::{flat, in_standard_layout, point};
use crate::support::constants::TINY;
use crate::support::linear::{whitening, with_ridge};
use crate::support::vectorized;

/// With more, the probabilities would still sharpen, but the classes change no further.
const ITERATIONS: usize = 5;

/// A row of coefficients for each class, under a ridge penalty.
pub fn coefficients(rows: &Array2<f64>, labels: &[u32], classes: usize, ridge: f64) -> Array2<f64> {
    let loss = Loss {
        whitening: whitening(&with_ridge(rows.t().dot(rows) / 2.0, ridge)),
        features: in_standard_layout(rows.t().to_owned()),
        labels,
        ridge,
        last: RefCell::default(),
    };
    let start = Array1::zeros(classes * rows.ncols());
    let search = Executor::new(&loss, LBFGS::new(MoreThuenteLineSearch::new(), ITERATIONS))
        .configure(|state| state.param(start.clone()).max_iters(ITERATIONS as u64));
    // A search fails only where no direction leads down.
    loss.coefficients(&search.run().ok().and_then(|ended| ended.state.best_param).unwrap_or(start))
}

struct Loss<'a> {
    /// With a row for each feature, and one for each class, every loop runs along the points.
    features: Array2<f64>,
    labels: &'a [u32],
    ridge: f64,
    /// Of Böhning's bound on the Hessian. The search goes in its coordinates, where a step of 1 is about right.
    whitening: Array2<f64>,
    /// argmin asks for the value and the gradient at each point in turn.
    last: RefCell<(Array1<f64>, f64, Array1<f64>)>,
}

impl Loss<'_> {
    fn coefficients(&self, at: &Array1<f64>) -> Array2<f64> {
        let depth = self.features.nrows();
        in_standard_layout(
            at.to_shape((at.len() / depth, depth))
                .expect("a row for each class")
                .dot(&self.whitening),
        )
    }

    /// The value and the gradient.
    fn at(&self, at: &Array1<f64>) -> (f64, Array1<f64>) {
        let mut last = self.last.borrow_mut();
        if last.0 != at {
            let (coefficients, count) = (self.coefficients(at), self.labels.len());
            let mut errors = vec![0.0; coefficients.nrows() * count];
            for (scores, coefficients) in errors.chunks_mut(count).zip(coefficients.rows()) {
                let terms: Vec<_> =
                    (0..).step_by(count).zip(coefficients.iter().copied()).collect();
                add_combination(&terms, flat(&self.features), scores);
            }
            softmax_of_columns(&mut errors, &mut vec![0.0; count]);
            let mut value = 0.5 * self.ridge * squared_norm(flat(&coefficients));
            for (row, &class) in self.labels.iter().enumerate() {
                let probability = &mut errors[class as usize * count + row];
                value -= probability.max(TINY).ln();
                *probability -= 1.0;
            }
            let slopes = Array2::from_shape_fn(coefficients.dim(), |(class, k)| {
                dot(point(&self.features, k), &errors[class * count..][..count])
                    + self.ridge * coefficients[[class, k]]
            });
            *last = (at.clone(), value, slopes.dot(&self.whitening.t()).iter().copied().collect());
        }
        (last.1, last.2.clone())
    }
}

impl CostFunction for &Loss<'_> {
    type Param = Array1<f64>;
    type Output = f64;

    fn cost(&self, at: &Array1<f64>) -> Result<f64, Error> {
        Ok(self.at(at).0)
    }
}

impl Gradient for &Loss<'_> {
    type Param = Array1<f64>;
    type Gradient = Array1<f64>;

    fn gradient(&self, at: &Array1<f64>) -> Result<Array1<f64>, Error> {
        Ok(self.at(at).1)
    }
}

/// Turns scores, with a row for each class, into probabilities. `buffer` is as long as a row.
pub fn softmax_of_columns(scores: &mut [f64], buffer: &mut [f64]) {
    let count = buffer.len().max(1);
    vectorized!(|_simd| {
        buffer.fill(f64::NEG_INFINITY);
        for row in scores.chunks(count) {
            for (top, &score) in buffer.iter_mut().zip(row) {
                *top = if score > *top { score } else { *top };
            }
        }
        for row in scores.chunks_mut(count) {
            row.iter_mut().zip(&*buffer).for_each(|(score, top)| *score = decay(*score - top));
        }
        buffer.fill(0.0);
        for row in scores.chunks(count) {
            buffer.iter_mut().zip(row).for_each(|(total, odds)| *total += odds);
        }
        buffer.iter_mut().for_each(|total| *total = 1.0 / *total);
        for row in scores.chunks_mut(count) {
            row.iter_mut().zip(&*buffer).for_each(|(odds, inverse)| *odds *= inverse);
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_intercept_alone_finds_the_log_odds_and_one_class_has_none() {
        let rows = Array2::ones((400, 1));
        let labels: Vec<u32> = (0..400).map(|row| u32::from(row % 4 > 0)).collect();
        let found = coefficients(&rows, &labels, 2, 1e-6);
        assert!((found[[1, 0]] - found[[0, 0]] - 3f64.ln()).abs() < 1e-3, "{found}");
        assert_eq!(coefficients(&rows, &[0; 400], 1, 1.0)[[0, 0]], 0.0);
    }
}
