//! The spread of squared distances, from covariances.

use ndarray::{Array2, NdFloat};

use super::covariance::{BAND, covariance};
use crate::support::{Monitor, Result, proceed};

/// Single precision leaves a relative error of about 1e-8, and far less than this.
const SINGLE_PRECISION: f64 = 1e-5;

/// The spread of the squared distances between centred points of total variance 1, which is
/// `2 √tr(Σ_source Σ_target)` and needs no pass over the matrix. Its relative error is below `tol`.
pub fn spread_of_squared(
    sides: [(&Array2<f64>, &[f64]); 2],
    tol: f64,
    monitor: &dyn Monitor,
) -> Result<f64> {
    let width = sides[0].0.ncols();
    if tol >= SINGLE_PRECISION && width > BAND {
        let trace = trace(sides, |value| value as f32, monitor)?;
        // Round clouds give `1 / width`. Much less is left by cancellation, which takes the digits.
        if trace > 0.1 / width as f64 {
            return Ok(2.0 * trace.sqrt());
        }
    }
    Ok(2.0 * trace(sides, |value| value, monitor)?.sqrt())
}

fn trace<T: NdFloat + Into<f64>>(
    sides: [(&Array2<f64>, &[f64]); 2],
    narrow: impl Fn(f64) -> T + Sync,
    monitor: &dyn Monitor,
) -> Result<f64> {
    let of = |side: usize| covariance(sides[side].0, sides[side].1, &narrow, monitor);
    let (left, right) = rayon::join(|| of(0), || of(1));
    proceed(monitor)?;
    let products = left.iter().zip(&right).map(|(x, y)| x * y);
    let (trace, size) = products.fold((0.0, 0.0), |(sum, size), p| (sum + p, size + p.abs()));
    Ok(if trace <= 1e-14 * size + 1e-30 { 0.0 } else { trace })
}

#[cfg(test)]
mod tests {
    use ndarray::s;

    use super::*;

    #[test]
    fn a_loose_tolerance_keeps_seven_digits_even_where_the_tables_vary_in_other_directions() {
        let (mut random, masses) = (fastrand::Rng::with_seed(0), [1.0 / 400.0; 400]);
        let mut cloud = || Array2::from_shape_fn((400, 100), |_| 0.35 * (random.f64() - 0.5));
        let (mut source, mut target) = (cloud(), cloud());
        for sign in [None, Some(-1.0)] {
            if let Some(sign) = sign {
                let (left, right) = source.multi_slice_mut((s![.., ..50], s![.., 50..]));
                { left }.assign(&right);
                let (left, right) = target.multi_slice_mut((s![.., ..50], s![.., 50..]));
                { left }.zip_mut_with(&right, |value, other| *value = sign * other + 1e-3 * *value);
            }
            let sides = [(&source, &masses[..]), (&target, &masses[..])];
            let [loose, tight] =
                [1e-4, 1e-10].map(|tol| spread_of_squared(sides, tol, &()).unwrap());
            assert!((loose / tight - 1.0).abs() < 1e-7, "{loose} for {tight}");
        }
    }
}
