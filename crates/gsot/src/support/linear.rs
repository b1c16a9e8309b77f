//! Small positive definite systems. Most have at most 20 rows, where faer is slower than this, and it
//! would add a sixth to the build.

use ndarray::{Array1, Array2, ArrayView1, Axis};

use super::constants::{ROUNDING, TINY};
use super::short::plain_dot;

/// The lower triangular `W` with `Wᵀ W = matrix⁻¹`: the inverse of the Cholesky factor.
pub fn whitening(matrix: &Array2<f64>) -> Array2<f64> {
    let size = matrix.nrows();
    let (mut factor, mut inverse) = (vec![0.0; size * size], vec![0.0; size * size]);
    for i in 0..size {
        let (earlier, row) = factor.split_at_mut(i * size);
        for j in 0..i {
            let other = &earlier[j * size..][..=j];
            row[j] = (matrix[[i, j]] - plain_dot(&row[..j], other)) / other[j];
        }
        // Rounding can take a pivot to zero or below.
        let rest = matrix[[i, i]] - plain_dot(&row[..i], row);
        row[i] = rest.max(ROUNDING * matrix[[i, i]]).max(TINY * TINY).sqrt();
        let (earlier, unit) = inverse.split_at_mut(i * size);
        unit[i] = 1.0;
        for (j, other) in earlier.chunks(size).enumerate() {
            unit.iter_mut().zip(&other[..=j]).for_each(|(value, other)| *value -= row[j] * other);
        }
        unit[..=i].iter_mut().for_each(|value| *value /= row[i]);
    }
    Array2::from_shape_vec((size, size), inverse).expect("sized above")
}

/// Of a triangular matrix with a positive diagonal.
pub fn log_determinant(triangular: &Array2<f64>) -> f64 {
    // One logarithm serves as many factors as are sure to stay in range.
    let (mut sum, mut product) = (0.0, 1.0);
    for &value in triangular.diag() {
        if (TINY..1.0 / TINY).contains(&value) && (TINY..1.0 / TINY).contains(&product) {
            product *= value;
        } else {
            sum += value.ln();
        }
    }
    sum + f64::ln(product)
}

/// Of a positive definite matrix.
pub fn inverse(matrix: &Array2<f64>) -> Array2<f64> {
    let whitening = whitening(matrix);
    whitening.t().dot(&whitening)
}

/// `matrix⁻¹ right`
pub fn solve_positive(matrix: &Array2<f64>, right: &Array1<f64>) -> Array1<f64> {
    let whitening = whitening(matrix);
    whitening.t().dot(&whitening.dot(right))
}

/// `Σ weight · row rowᵀ`
pub fn scatter(rows: &Array2<f64>, weights: ArrayView1<f64>) -> Array2<f64> {
    (rows * &weights.insert_axis(Axis(1))).t().dot(rows)
}

/// Adds `amount` to the diagonal.
pub fn with_ridge(mut matrix: Array2<f64>, amount: f64) -> Array2<f64> {
    matrix.diag_mut().mapv_inplace(|value| value + amount);
    matrix
}

/// Solves systems in `rowsᵀ rows + ridge`, through the smaller of the two Gram matrices.
pub struct Ridge {
    /// Kept if they are fewer than their columns, for Woodbury's identity.
    rows: Option<Array2<f64>>,
    inverse: Array2<f64>,
    ridge: f64,
}

impl Ridge {
    pub fn new(rows: Array2<f64>, ridge: f64) -> Self {
        let is_wide = rows.nrows() < rows.ncols();
        let gram = if is_wide { rows.dot(&rows.t()) } else { rows.t().dot(&rows) };
        Self { inverse: inverse(&with_ridge(gram, ridge)), rows: is_wide.then_some(rows), ridge }
    }

    pub fn solve(&self, right: &Array1<f64>) -> Array1<f64> {
        match &self.rows {
            Some(rows) => (right - self.inverse.dot(&rows.dot(right)).dot(rows)) / self.ridge,
            None => self.inverse.dot(right),
        }
    }

    /// The number of directions in which the rows outweigh the ridge.
    pub fn freedom(&self) -> f64 {
        self.inverse.nrows() as f64 - self.ridge * self.inverse.diag().sum()
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::{Ridge, solve_positive, with_ridge};
    use crate::support::testing::assert_close;

    #[test]
    fn a_solution_satisfies_its_system() {
        let (matrix, right) =
            (array![[4., 1., -2.], [1., 3., 0.5], [-2., 0.5, 6.]], array![1., -2., 3.]);
        let product = matrix.dot(&solve_positive(&matrix, &right));
        product.iter().zip(&right).for_each(|(&found, &expected)| assert_close(found, expected));
    }

    #[test]
    fn a_ridge_system_is_solved_for_wide_and_for_long_rows() {
        let wide = array![[4., 1., -2.], [1., 3., 0.5]];
        for rows in [wide.clone(), wide.reversed_axes()] {
            let (right, matrix) =
                (rows.row(0).mapv(f64::cos), with_ridge(rows.t().dot(&rows), 0.3));
            let product = matrix.dot(&Ridge::new(rows, 0.3).solve(&right));
            product
                .iter()
                .zip(&right)
                .for_each(|(&found, &expected)| assert_close(found, expected));
        }
    }
}
