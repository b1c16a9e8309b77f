//! The committee's verdict on every row of the target, and what it asks of the plan.

use ndarray::{Array1, Array2};

use crate::adapt::committee::Committee;
use crate::adapt::shares::{differ_clearly, labelled_masses, without_absent};
use crate::solver::layout::{Layout, with_mass};
use crate::solver::marginals::class_totals;
use crate::support::parallel::in_batches;
use crate::support::{Monitor, Result};
use crate::table::order::RowOrder;

pub struct Posterior<'a> {
    /// Each row's most probable class.
    pub classes: Vec<u32>,
    /// Each class's mean probability.
    expected: Vec<f64>,
    /// The most probable class's probability less the next one's.
    margins: Vec<f64>,
    /// The masses of the rows that belong to some class, summing to 1.
    masses: &'a [f64],
}

impl<'a> Posterior<'a> {
    /// The committee's `probabilities` for the `sampled` rows are known already.
    pub fn new(
        committee: &Committee,
        target: &Array2<f64>,
        (sampled, probabilities): (&[usize], Array2<f64>),
        masses: &'a [f64],
        known: Option<&[Option<u32>]>,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let mut others = masses.to_vec();
        sampled.iter().for_each(|&row| others[row] = 0.0);
        let (others, count) = (with_mass(&others), probabilities.ncols());
        let judge = |rows: &[usize], mut probabilities: Array2<f64>| {
            let (mut shares, mut verdicts) =
                (Array1::<f64>::zeros(count), Vec::with_capacity(rows.len()));
            for (k, (&row, mut own)) in rows.iter().zip(probabilities.rows_mut()).enumerate() {
                // A counted row stands in the sample several times over.
                if k > 0 && rows[k - 1] == row {
                    continue;
                }
                if let Some(class) =
                    known.and_then(|known| known[row]).filter(|&class| (class as usize) < count)
                {
                    own.fill(0.0);
                    own[class as usize] = 1.0;
                }
                shares.scaled_add(masses[row], &own);
                let class = (0..count)
                    .fold(0, |best, class| if own[class] > own[best] { class } else { best });
                let top = std::mem::take(&mut own[class]);
                verdicts.push((
                    row,
                    class as u32,
                    top - own.fold(0.0, |next, &other| other.max(next)),
                ));
            }
            (shares, verdicts)
        };
        let batches = in_batches(&others, monitor, |rows| {
            judge(rows, committee.probabilities(&committee.place(target, rows)))
        })?;
        let (mut classes, mut margins, mut shares) =
            (vec![0; masses.len()], vec![0.0; masses.len()], Array1::zeros(count));
        for (own, verdicts) in [judge(sampled, probabilities)].into_iter().chain(batches) {
            shares += &own;
            verdicts
                .into_iter()
                .for_each(|(row, class, margin)| (classes[row], margins[row]) = (class, margin));
        }
        Ok(Self { classes, expected: shares.to_vec(), margins, masses })
    }

    /// The share of the target in which each class is the most probable.
    pub fn won(&self) -> Vec<f64> {
        class_totals(&self.classes, self.masses, self.expected.len())
    }

    /// Each class's mean probability. If classes `are_clear`, the rows that they have won serve as well
    /// where the two agree within chance, and make the plan fall apart into a quick one for each class.
    pub fn shares(&self, are_clear: bool, layout: &Layout) -> Vec<f64> {
        let (expected, won) = (without_absent(self.expected.clone(), layout), self.won());
        let keeps_all = won.iter().zip(&expected).all(|(&won, &share)| won > 0.0 || share == 0.0);
        if are_clear && keeps_all && !differ_clearly(&won, &expected, self.masses) {
            won
        } else {
            expected
        }
    }

    /// Holds each row to its class. Where its share leaves a class too little room, its surest
    /// rows come first, and the transport places the others.
    pub fn hold(&self, layout: &mut Layout, order: &RowOrder, sure: f64) {
        let labelled = labelled_masses(layout);
        let mut room: Vec<f64> =
            layout.shares.iter().zip(labelled).map(|(share, held)| share * sure - held).collect();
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
