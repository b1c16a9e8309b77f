//! The masses of the rows, and the order in which the solvers take them.

use super::classes::Classes;
use super::marginals::Marginals;
use crate::support::{Error, Result, Side, ensure};

/// The rows that have mass, with the source's sorted by class.
#[derive(Clone, Debug)]
pub struct Layout {
    /// The caller's `m` and `n`.
    pub shape: [usize; 2],
    /// The caller's position of each of the solver's rows.
    pub rows: Vec<usize>,
    /// The same for columns; ascending.
    pub columns: Vec<usize>,
    pub classes: Classes,
    /// The caller's number for each of the solver's classes; ascending.
    pub labels: Vec<u32>,
    pub a: Vec<f64>,
    pub b: Vec<f64>,
    pub pinned: Vec<Option<u32>>,
    /// The mass of each of the caller's classes.
    pub shares: Vec<f64>,
}

/// Blocks address the entries of a tile of columns with 32 bits.
pub const MOST_ROWS: usize = 50_000_000;

impl Layout {
    pub fn new(marginals: &Marginals, [m, n]: [usize; 2], shares: Option<&[f64]>) -> Result<Self> {
        let labels = &marginals.labels;
        ensure!(labels.len() == m, "there are {} labels for {m} source rows", labels.len());
        let mut a = masses(marginals.weights.as_deref(), m, Side::Source)?;
        let b = masses(marginals.target_weights.as_deref(), n, Side::Target)?;
        let count = marginals.class_count();
        ensure!(count <= m, "classes must be numbered below the {m} source rows");
        let by_class = |a: &[f64]| {
            let mut sums = vec![0.0; count];
            labels.iter().zip(a).for_each(|(&class, mass)| sums[class as usize] += mass);
            sums
        };
        if let Some(shares) = shares {
            ensure!(
                shares.len() == count,
                "there are {} class_shares for {count} classes",
                shares.len()
            );
            let (own, total) = (by_class(&a), shares.iter().sum::<f64>());
            for (row, (&class, mass)) in labels.iter().zip(&mut a).enumerate() {
                let (share, own) = (shares[class as usize] / total, own[class as usize]);
                if share > 0.0 && own == 0.0 {
                    let fault = "is of a class that has a share but no weight; give the class a share of 0 or a weight";
                    return Err(Error::Row { side: Side::Source, row, fault });
                }
                *mass = if share > 0.0 { *mass / own * share } else { 0.0 };
            }
            let unused = |class: usize| shares[class] > 0.0 && own[class] == 0.0;
            ensure!(!(0..count).any(unused), "class_shares gives a share to a class without rows");
        }
        let shares = by_class(&a);

        let mut rows = with_mass(&a);
        rows.sort_by_key(|&row| labels[row]);
        let runs = || rows.chunk_by(|&x, &y| labels[x] == labels[y]);
        let class_labels: Vec<u32> = runs().map(|run| labels[run[0]]).collect();
        let columns = with_mass(&b);
        let mut pinned = vec![None; columns.len()];
        if let Some(known) = &marginals.target_labels {
            ensure!(
                known.len() == n,
                "there are {} target labels for {n} target rows",
                known.len()
            );
            let mut needs = vec![0.0; count];
            for (pin, &j) in pinned.iter_mut().zip(&columns) {
                let Some(class) = known[j] else { continue };
                ensure!((class as usize) < count, "target row {j} has the unknown class {class}");
                needs[class as usize] += b[j];
                *pin = class_labels.binary_search(&class).ok().map(|at| at as u32);
            }
            for (class, (&needed, &available)) in (0..).zip(needs.iter().zip(&shares)) {
                if needed > available * (1.0 + 1e-10) {
                    return Err(Error::Infeasible { class, needed, available });
                }
            }
        }
        Ok(Self {
            shape: [m, n],
            classes: Classes::from_sizes(runs().map(<[usize]>::len)),
            labels: class_labels,
            a: rows.iter().map(|&row| a[row]).collect(),
            b: columns.iter().map(|&column| b[column]).collect(),
            rows,
            columns,
            pinned,
            shares,
        })
    }

    /// The caller's positions of one side's rows that have mass.
    pub fn kept(&self, side: Side) -> &[usize] {
        match side {
            Side::Source => &self.rows,
            Side::Target => &self.columns,
        }
    }

    pub fn masses(&self, side: Side) -> &[f64] {
        match side {
            Side::Source => &self.a,
            Side::Target => &self.b,
        }
    }

    /// The solver's position of each of the caller's rows.
    pub fn positions(&self, side: Side) -> Vec<Option<usize>> {
        let mut positions = vec![None; self.shape[side as usize]];
        for (position, &row) in self.kept(side).iter().enumerate() {
            positions[row] = Some(position);
        }
        positions
    }

    /// The caller's positions of one side's rows that have no mass.
    pub fn massless(&self, side: Side) -> Vec<usize> {
        let positions = self.positions(side);
        (0..positions.len()).filter(|&row| positions[row].is_none()).collect()
    }
}

/// Masses too small to square count as none.
fn with_mass(masses: &[f64]) -> Vec<usize> {
    (0..masses.len()).filter(|&row| masses[row] > 1e-100).collect()
}

fn masses(weights: Option<&[f64]>, count: usize, side: Side) -> Result<Vec<f64>> {
    ensure!(count > 0, "the {side} has no rows");
    ensure!(
        count <= MOST_ROWS,
        "the {side} has {count} rows, and the limit is {MOST_ROWS}; fit on a sample"
    );
    let Some(weights) = weights else {
        return Ok(vec![1.0 / count as f64; count]);
    };
    ensure!(weights.len() == count, "there are {} weights for {count} {side} rows", weights.len());
    if let Some(row) = weights.iter().position(|w| !(w.is_finite() && *w >= 0.0)) {
        return Err(Error::Row { side, row, fault: "has a negative or non-finite weight" });
    }
    let largest = weights.iter().copied().fold(0.0, f64::max);
    ensure!(largest > 0.0, "every weight of the {side} is zero");
    let total: f64 = weights.iter().map(|weight| weight / largest).sum();
    Ok(weights.iter().map(|weight| weight / largest / total).collect())
}
