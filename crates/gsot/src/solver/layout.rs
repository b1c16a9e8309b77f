//! The masses of the rows, and the order in which the solvers take them.

use super::classes::Classes;
use super::marginals::{Marginals, class_totals};
use crate::geometry::kd_order::arrange;
use crate::geometry::kernels::regions::LEAF;
use crate::geometry::points::all_rows;
use crate::geometry::reduced::CostSource;
use crate::support::selection::{normalised, pick};
use crate::support::{Error, Monitor, Result, Side, ensure, proceed};

/// Each of the solver's samples has this many times fewer columns than the problem that it starts.
pub const SAMPLING: usize = 8;

/// The rows that have mass, with the source's sorted by class.
#[derive(Clone, Debug)]
pub struct Layout {
    /// The caller's `m` and `n`.
    pub shape: [usize; 2],
    /// The caller's position of each of the solver's rows.
    pub rows: Vec<usize>,
    /// The same for columns; ascending, unless [`Self::arranged`].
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

impl Layout {
    pub fn new(marginals: &Marginals, shape: [usize; 2], shares: Option<&[f64]>) -> Result<Self> {
        let layout = Self::without_check(marginals, shape, shares)?;
        let mut needs = vec![0.0; layout.shares.len()];
        for (&j, mass) in layout.columns.iter().zip(&layout.b) {
            let class = marginals.target_labels.as_ref().and_then(|known| known[j]);
            class.into_iter().for_each(|class| needs[class as usize] += mass);
        }
        for (class, (&needed, &available)) in (0..).zip(needs.iter().zip(&layout.shares)) {
            if needed > available * (1.0 + 1e-10) {
                return Err(Error::Infeasible { class, needed, available });
            }
        }
        Ok(layout)
    }

    /// As [`Self::new`], but the target's labels may ask more of a class than it has.
    pub fn without_check(
        marginals: &Marginals,
        [m, n]: [usize; 2],
        shares: Option<&[f64]>,
    ) -> Result<Self> {
        let ([mut a, mut b], labels) = (marginals.masses([m, n])?, &marginals.labels);
        ensure!(
            !labels.contains(&Marginals::UNLABELLED),
            "with a cost matrix, every source row needs a label"
        );
        let count = marginals.class_count();
        let by_class = |a: &[f64]| class_totals(labels, a, count);
        if let Some(shares) = shares {
            ensure!(
                shares.len() == count,
                "there are {} class_shares for {count} classes",
                shares.len()
            );
            let (usual, total) = (by_class(&a), shares.iter().sum::<f64>());
            for (row, (&class, mass)) in labels.iter().zip(&mut a).enumerate() {
                let (share, usual) = (shares[class as usize] / total, usual[class as usize]);
                if share > 0.0 && usual == 0.0 {
                    let fault = "is of a class that has a share but no weight; give the class a share of 0 or a weight";
                    return Err(Error::Row { side: Side::Source, row, fault });
                }
                *mass = if share > 0.0 { *mass / usual * share } else { 0.0 };
            }
            let unused = |class: usize| shares[class] > 0.0 && usual[class] == 0.0;
            ensure!(!(0..count).any(unused), "class_shares gives a share to a class without rows");
        }
        let shares = by_class(&a);

        let mut rows = with_mass(&a);
        rows.sort_by_key(|&row| labels[row]);
        let runs = || rows.chunk_by(|&x, &y| labels[x] == labels[y]);
        let class_labels: Vec<u32> = runs().map(|run| labels[run[0]]).collect();
        let known = marginals.target_labels.as_deref().unwrap_or_default();
        if known.contains(&Some(Marginals::NEW_CLASS)) {
            let is_kept = known.iter().map(|&class| f64::from(class != Some(Marginals::NEW_CLASS)));
            b = normalised(b.iter().zip(is_kept).map(|(mass, is_kept)| mass * is_kept).collect());
        }
        let columns = with_mass(&b);
        ensure!(
            !columns.is_empty(),
            "every target row has a label that is not a class of the source; spell the labels as the source does"
        );
        let mut pinned = vec![None; columns.len()];
        if let Some(known) = &marginals.target_labels {
            for (pin, &j) in pinned.iter_mut().zip(&columns) {
                let Some(class) = known[j] else { continue };
                ensure!((class as usize) < count, "target row {j} has the unknown class {class}");

                *pin = class_labels.binary_search(&class).ok().map(|at| at as u32);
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

    /// The mass of each of the caller's rows on one side.
    pub fn masses(&self, side: Side) -> Vec<f64> {
        let mut masses = vec![0.0; self.shape[side as usize]];
        let kept = self.kept(side).iter().zip([&self.a, &self.b][side as usize]);
        kept.for_each(|(&row, &mass)| masses[row] = mass);
        masses
    }

    /// The same layout with neighbouring points side by side, where the solver can make use of that.
    pub fn arranged(&self, costs: &dyn CostSource, monitor: &dyn Monitor) -> Result<Option<Self>> {
        // A class is sorted within itself, so small ones make no regions.
        if self.rows.len() < LEAF * self.classes.count() {
            return Ok(None);
        }
        let points = |side| costs.narrow_points(side, self.kept(side));
        let (Some(source), Some(target)) = (points(Side::Source)?, points(Side::Target)?) else {
            return Ok(None);
        };
        let [mut rows, mut columns] = [&source, &target].map(all_rows);
        self.classes.iter().for_each(|class| arrange(&source, &mut rows[class], LEAF, monitor));
        arrange(&target, &mut columns, SAMPLING, monitor);
        proceed(monitor)?;
        Ok(Some(self.restricted(&rows, &columns)))
    }

    /// The layout of the given ones among the solver's rows and columns. The rows' classes must ascend.
    pub fn restricted(&self, rows: &[usize], columns: &[usize]) -> Self {
        let class = |&row: &usize| self.classes.of_row(row);
        let runs = || rows.chunk_by(|x, y| class(x) == class(y));
        let kept: Vec<usize> = runs().map(|run| class(&run[0])).collect();
        let renumbered = |pin: u32| Some(kept.binary_search(&(pin as usize)).ok()? as u32);
        Self {
            shape: self.shape,
            rows: pick(&self.rows, rows),
            columns: pick(&self.columns, columns),
            classes: Classes::from_sizes(runs().map(<[usize]>::len)),
            labels: pick(&self.labels, &kept),
            a: pick(&self.a, rows),
            b: pick(&self.b, columns),
            pinned: columns.iter().map(|&j| self.pinned[j].and_then(renumbered)).collect(),
            shares: self.shares.clone(),
        }
    }

    /// The solver's rows and columns whose sums are positive, as they were before they were arranged.
    pub fn in_callers_order(&self, sums: &[Vec<f64>; 2]) -> [Vec<usize>; 2] {
        let [mut rows, columns] = Side::BOTH.map(|side| {
            let positions = self.positions(side).into_iter().flatten();
            positions.filter(|&k| sums[side as usize][k] > 0.0).collect::<Vec<_>>()
        });
        rows.sort_by_cached_key(|&row| self.classes.of_row(row));
        [rows, columns]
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
pub fn with_mass(masses: &[f64]) -> Vec<usize> {
    (0..masses.len()).filter(|&row| masses[row] > 1e-100).collect()
}
