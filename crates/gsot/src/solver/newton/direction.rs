//! The Newton direction, by preconditioned conjugate gradients.

use ndarray::aview1;

use crate::geometry::kernels::product::dot;
use crate::solver::classes::Classes;
use crate::solver::kernels::block::absolute_sum;
use crate::support::{Result, vectorized};

/// When conjugate gradients stop.
pub struct Accuracy {
    /// The residual, as a share of the gradient.
    pub residual: f64,
    pub products: usize,
}

impl Accuracy {
    pub fn to(residual: f64) -> Self {
        const MOST_PRODUCTS: usize = 200;
        Self { residual, products: MOST_PRODUCTS }
    }
}

/// Jacobi's preconditioner, plus the same over whole classes. A class that shares few columns
/// with the others moves almost freely as a whole, which its rows' own curvature hides.
struct Preconditioner<'a> {
    classes: &'a Classes,
    row_scales: Vec<f64>,
    class_scales: Vec<f64>,
}

impl<'a> Preconditioner<'a> {
    fn new(classes: &'a Classes, diagonal: &[f64], damping: &[f64]) -> Self {
        let (of_rows, of_classes) = diagonal.split_at(damping.len());
        let inverse = |curvature: f64, damping: f64| 1.0 / (curvature.max(0.0) + damping);
        let class_scale = |(rows, &curvature): (std::ops::Range<usize>, &f64)| {
            inverse(curvature, damping[rows].iter().sum())
        };
        Self {
            classes,
            row_scales: of_rows.iter().zip(damping).map(|(&h, &d)| inverse(h, d)).collect(),
            class_scales: classes.iter().zip(of_classes).map(class_scale).collect(),
        }
    }

    fn apply(&self, residual: &[f64], out: &mut [f64]) {
        for (rows, scale) in self.classes.iter().zip(&self.class_scales) {
            let shift = scale * aview1(&residual[rows.clone()]).sum();
            let terms = residual[rows.clone()].iter().zip(&self.row_scales[rows.clone()]);
            out[rows].iter_mut().zip(terms).for_each(|(out, (r, scale))| *out = r * scale + shift);
        }
    }
}

/// Solves `(H + diag(damping)) step = gradient`. `diagonal` holds that of `H` for each row, and then for
/// each class.
pub fn newton_step(
    mut multiply: impl FnMut(&[f64]) -> Result<Vec<f64>>,
    classes: &Classes,
    diagonal: &[f64],
    damping: &[f64],
    gradient: &[f64],
    accuracy: Accuracy,
) -> Result<Vec<f64>> {
    let preconditioner = Preconditioner::new(classes, diagonal, damping);
    let size = |residual: &[f64]| vectorized!(|simd| absolute_sum(simd, residual));
    let goal = accuracy.residual * size(gradient);
    let [mut step, mut direction, mut preconditioned] = [(); 3].map(|()| vec![0.0; gradient.len()]);
    let (mut residual, mut last_energy) = (gradient.to_vec(), f64::INFINITY);
    for _ in 0..accuracy.products {
        preconditioner.apply(&residual, &mut preconditioned);
        let energy = dot(&residual, &preconditioned);
        let kept = energy / std::mem::replace(&mut last_energy, energy);
        direction.iter_mut().zip(&preconditioned).for_each(|(d, p)| *d = p + kept * *d);
        let mut product = multiply(&direction)?;
        for ((product, damping), direction) in product.iter_mut().zip(damping).zip(&direction) {
            *product += damping * direction;
        }
        let length = energy / dot(&direction, &product);
        if !(length > 0.0 && length.is_finite()) {
            break;
        }
        step.iter_mut().zip(&direction).for_each(|(s, d)| *s += length * d);
        residual.iter_mut().zip(&product).for_each(|(r, p)| *r -= length * p);
        if size(&residual) <= goal {
            break;
        }
    }
    Ok(step)
}
