//! Small positive definite systems, which do not earn a linear algebra library its build time.

use ndarray::{Array1, Array2, ArrayView1, Axis};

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
        row[i] = rest.max(1e-14 * matrix[[i, i]]).max(1e-200).sqrt();
        let (earlier, own) = inverse.split_at_mut(i * size);
        own[i] = 1.0;
        for (j, other) in earlier.chunks(size).enumerate() {
            own.iter_mut().zip(&other[..=j]).for_each(|(own, other)| *own -= row[j] * other);
        }
        own[..=i].iter_mut().for_each(|own| *own /= row[i]);
    }
    Array2::from_shape_vec((size, size), inverse).expect("sized above")
}

/// For vectors too short to be worth a choice of instruction set. `right` may be the longer.
#[inline(always)]
pub fn plain_dot(left: &[f64], right: &[f64]) -> f64 {
    let (lefts, left_rest) = left.as_chunks::<4>();
    let (rights, right_rest) = right[..left.len()].as_chunks::<4>();
    let mut sums = [0.0; 4];
    for (left, right) in lefts.iter().zip(rights) {
        sums = std::array::from_fn(|k| sums[k] + left[k] * right[k]);
    }
    let terms = left_rest.iter().zip(right_rest);
    terms.fold((sums[0] + sums[2]) + (sums[1] + sums[3]), |sum, (x, y)| sum + x * y)
}

/// Of a triangular matrix with a positive diagonal.
pub fn log_determinant(triangular: &Array2<f64>) -> f64 {
    // One logarithm serves as many factors as are sure to stay in range.
    let (mut sum, mut product) = (0.0, 1.0);
    for &value in triangular.diag() {
        if (1e-100..1e100).contains(&value) && (1e-100..1e100).contains(&product) {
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
