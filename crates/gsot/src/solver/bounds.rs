//! The safe bounds on a block's norm `z = |max(α_l + β_j − c[l,j], 0)|₂` (Ida et al. 2023).
//!
//! A block of the plan is zero exactly when `z ≤ l1`.

use super::kernels::block::positive;

/// How one class's potentials have moved since a snapshot.
#[derive(Clone, Copy, Debug)]
pub struct Movement {
    /// `|max(Δα, 0)|₂`
    pub up: f64,
    /// `|Δα|₂ + |min(Δα, 0)|₂`
    pub against: f64,
}

impl Movement {
    pub fn between(snapshot: &[f64], alpha: &[f64]) -> Self {
        let (mut up, mut down) = (0.0, 0.0);
        for (now, then) in alpha.iter().zip(snapshot) {
            up += positive(now - then).powi(2);
            down += positive(then - now).powi(2);
        }
        Self { up: up.sqrt(), against: (up + down).sqrt() + down.sqrt() }
    }
}

/// Lemma 1: an upper bound on `z`, from its value at the snapshot. `root_size` is `√g`.
#[inline(always)]
pub fn upper(norm: f64, up: f64, root_size: f64, beta_change: f64) -> f64 {
    norm + up + root_size * positive(beta_change)
}

/// Lemma 4: a lower bound on `z`, from [`lower_base`] at the snapshot.
#[inline(always)]
pub fn lower(base: f64, against: f64, root_size: f64, beta_change: f64) -> f64 {
    base - against - root_size * (beta_change.abs() + positive(-beta_change))
}

/// The paper's `k − o`, from the squared norms of a block's positive and negative parts.
#[inline(always)]
pub fn lower_base(positive_squares: f64, negative_squares: f64) -> f64 {
    (positive_squares + negative_squares).sqrt() - negative_squares.sqrt()
}

/// [`upper`] solved for `Δβ`: how far a zero block's entries can all rise and leave it zero.
#[inline(always)]
pub fn headroom(norm: f64, l1: f64, root_size: f64) -> f64 {
    (l1 - norm) / root_size
}

#[cfg(test)]
mod tests {
    use super::*;

    fn squares(values: impl Iterator<Item = f64>) -> f64 {
        values.map(|value| value.max(0.0).powi(2)).sum()
    }

    #[test]
    fn the_bounds_enclose_the_true_norm() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut informative = 0;
        for _ in 0..20_000 {
            let size = random.usize(1..12);
            let reach = 10f64.powi(random.i32(-3..1));
            let offset = 2.0 * random.f64() - 1.0;
            let then: Vec<f64> = (0..size).map(|_| offset + random.f64() - 0.5).collect();
            let now: Vec<f64> = then.iter().map(|f| f + reach * (random.f64() - 0.5)).collect();
            let beta_change = reach * (random.f64() - 0.5);
            let root_size = (size as f64).sqrt();

            let truth = squares(now.iter().map(|f| f + beta_change)).sqrt();
            let (above, below) = (squares(then.iter().copied()), squares(then.iter().map(|f| -f)));
            let moved = Movement::between(&then, &now);
            let high = upper(above.sqrt(), moved.up, root_size, beta_change);
            let low = lower(lower_base(above, below), moved.against, root_size, beta_change);
            assert!(low <= truth + 1e-12 && truth <= high + 1e-12);
            informative += usize::from(low > 0.9 * high);

            let l1 = above.sqrt() + random.f64();
            let rise = headroom(above.sqrt(), l1, root_size);
            assert!(squares(then.iter().map(|f| f + rise)).sqrt() <= l1 + 1e-12);
        }
        assert!(informative > 1_000);
    }
}
