//! The committee's verdict on every row of the target, and what it asks of the plan.

use ndarray::Array2;
use rayon::prelude::*;

use super::committee::Committee;
use super::learners::winners;
use super::sample::order::RowOrder;
use super::shares::labelled_masses;
use crate::solver::layout::{Layout, with_mass};
use crate::solver::marginals::class_totals;
use crate::support::{Monitor, Result, proceed};

/// What `classify` makes of the rows, a few at a time, as each has a number for each class.
pub fn in_batches<T: Send>(
    rows: &[usize],
    monitor: &dyn Monitor,
    classify: impl Fn(&[usize]) -> T + Sync,
) -> Result<Vec<T>> {
    const BATCH: usize = 1_024;
    rows.par_chunks(BATCH).map(|rows| proceed(monitor).map(|()| classify(rows))).collect()
}

pub struct Posterior {
    /// Each row's most probable class.
    pub classes: Vec<u32>,
    /// Its probability less the next one's. It is infinite for a labelled row.
    margins: Vec<f64>,
    /// The masses of the rows that belong to some class, summing to 1.
    pub masses: Vec<f64>,
}

impl Posterior {
    /// The committee's `probabilities` for the `sampled` rows are known already.
    pub fn new(
        committee: &Committee,
        target: &Array2<f64>,
        (sampled, probabilities): (&[usize], Array2<f64>),
        masses: Vec<f64>,
        known: Option<&[Option<u32>]>,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let mut others = masses.clone();
        sampled.iter().for_each(|&row| others[row] = 0.0);
        let others = with_mass(&others);
        let judge = |mut probabilities: Array2<f64>| {
            let classes = winners(&probabilities);
            let verdicts =
                probabilities.rows_mut().into_iter().zip(classes).map(|(mut row, class)| {
                    let top = std::mem::take(&mut row[class as usize]);
                    (class, top - row.fold(0.0, |next, &other| other.max(next)))
                });
            verdicts.collect::<Vec<_>>()
        };
        let batches =
            in_batches(&others, monitor, |rows| judge(committee.probabilities(target, rows)))?;
        let (mut classes, mut margins) = (vec![0; masses.len()], vec![0.0; masses.len()]);
        let verdicts = judge(probabilities).into_iter().chain(batches.into_iter().flatten());
        let rows = sampled.iter().chain(&others).zip(verdicts);
        for (&row, verdict) in rows.filter(|&(&row, _)| masses[row] > 0.0) {
            let label = known.and_then(|known| known[row]);
            (classes[row], margins[row]) = label.map_or(verdict, |class| (class, f64::INFINITY));
        }
        Ok(Self { classes, margins, masses })
    }

    /// The share of the target that each of `count` classes wins.
    pub fn shares(&self, count: usize) -> Vec<f64> {
        class_totals(&self.classes, &self.masses, count)
    }

    /// Holds each row to its class. Where given shares leave a class too little room, its surest
    /// rows come first, and the transport places the others.
    pub fn hold(&self, layout: &mut Layout, order: &RowOrder) {
        let labelled = labelled_masses(layout);
        let mut room: Vec<f64> =
            layout.shares.iter().zip(labelled).map(|(share, held)| share - held).collect();
        let mut surest = order.arrange(&layout.columns);
        surest.retain(|&j| layout.pinned[j].is_none() && self.masses[layout.columns[j]] > 0.0);
        surest.sort_by(|&x, &y| {
            self.margins[layout.columns[y]].total_cmp(&self.margins[layout.columns[x]])
        });
        for j in surest {
            let class = self.classes[layout.columns[j]];
            // The slack keeps rounding from deciding when rows fill the room exactly.
            if room[class as usize] >= layout.b[j] * (1.0 - 1e-6) {
                room[class as usize] -= layout.b[j];
                layout.pinned[j] =
                    layout.labels.binary_search(&class).ok().map(|class| class as u32);
            }
        }
    }
}
