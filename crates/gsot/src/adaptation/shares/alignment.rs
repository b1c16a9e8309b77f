//! The class shares under which a shift and a scale alone lay the source over the target.
//!
//! A transport with the wrong shares can confirm them: it moves a class's surplus onto another
//! class's cluster, where that surplus is then counted. A rigid motion cannot do that.

use ndarray::{Array1, Array2, Axis, aview1};

use super::prior::with_prior;
use crate::geometry::points::point;
use crate::solver::classes::Classes;
use crate::support::parallel;
use crate::support::vectorized;

const MOST_STEPS: usize = 6;
/// With more classes than this, none can pull the mean far, and one start is enough.
const MOST_TILTED_STARTS: usize = 12;

/// The inner products from which any such alignment's distances follow.
pub struct Alignment<'a> {
    classes: &'a Classes,
    /// Of source rows with target rows.
    products: Array2<f64>,
    /// Of source rows with class means.
    mean_products: Array2<f64>,
    squared_norms: Array1<f64>,
    /// Row `l` averages over the rows of class `l`.
    averages: Array2<f64>,
    target_variance: f64,
}

impl<'a> Alignment<'a> {
    /// The source's rows are sorted by class.
    pub fn new(source: &Array2<f64>, target: &Array2<f64>, classes: &'a Classes) -> Self {
        let target = target - &(target.sum_axis(Axis(0)) / target.nrows() as f64);
        let mut averages = Array2::zeros((classes.count(), source.nrows()));
        for (class, rows) in classes.iter().enumerate() {
            rows.clone().for_each(|row| averages[[class, row]] = 1.0 / rows.len() as f64);
        }
        let (products, mean_products) =
            rayon::join(|| source.dot(&target.t()), || source.dot(&averages.dot(source).t()));
        Self {
            classes,
            products: products.as_standard_layout().into_owned(),
            mean_products,
            squared_norms: source.map_axis(Axis(1), |row| row.dot(&row)),
            averages,
            target_variance: target.iter().map(|y| y * y).sum::<f64>() / target.nrows() as f64,
        }
    }

    /// Iterates the counts from several starts, and returns the shares that fit most closely.
    pub fn best_shares(&self, own: &[f64]) -> Vec<f64> {
        let tilted = if own.len() <= MOST_TILTED_STARTS { own.len() } else { 0 };
        let ends = parallel::map(1 + tilted, (1 + tilted) * self.products.len(), |start| {
            let mut shares = own.to_vec();
            if let Some(class) = start.checked_sub(1) {
                shares.iter_mut().for_each(|share| *share /= 2.0);
                shares[class] += 0.5;
            }
            let (mut counts, mut misfit) = self.classify(&shares);
            for _ in 0..MOST_STEPS {
                let next = with_prior(&counts, own);
                if next == shares {
                    break;
                }
                shares = next;
                (counts, misfit) = self.classify(&shares);
            }
            (misfit, shares)
        });
        ends.into_iter()
            .min_by(|x, y| x.0.total_cmp(&y.0))
            .map_or_else(|| own.to_vec(), |best| best.1)
    }

    /// Matches the means and total variances under the given shares. Returns each class's share
    /// of the target rows' nearest neighbours, and their total squared distance up to a constant.
    fn classify(&self, shares: &[f64]) -> (Vec<f64>, f64) {
        let masses = aview1(shares).dot(&self.averages);
        let along_mean = self.mean_products.dot(&aview1(shares));
        let radii = &self.squared_norms - 2.0 * &along_mean + masses.dot(&along_mean);
        let variance = masses.dot(&radii);
        let gain = if variance > 0.0 { (self.target_variance / variance).sqrt() } else { 0.0 };
        let n = self.products.ncols();
        let (mut best, mut nearest, mut own) = (vec![f64::INFINITY; n], vec![0; n], vec![0.0; n]);
        for (class, rows) in self.classes.iter().enumerate() {
            own.fill(f64::INFINITY);
            vectorized!(|_simd| for row in rows.clone() {
                let radius = gain * gain * radii[row];
                for (own, product) in own.iter_mut().zip(point(&self.products, row)) {
                    let distance = radius - 2.0 * gain * product;
                    *own = if distance < *own { distance } else { *own };
                }
            });
            for j in (0..n).filter(|&j| own[j] < best[j]).collect::<Vec<_>>() {
                (best[j], nearest[j]) = (own[j], class);
            }
        }
        let mut counts = vec![0.0; shares.len()];
        nearest.iter().for_each(|&class| counts[class] += 1.0 / n as f64);
        (counts, best.iter().sum())
    }
}
