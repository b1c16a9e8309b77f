//! The committee's verdict on every row of the target, and what it asks of the plan.

use ndarray::{Array1, Array2};

use crate::adapt::committee::Committee;
use crate::adapt::shares::{differ_clearly, labelled_masses};
use crate::learn::classifier::Classifier;
use crate::solver::layout::{Layout, with_mass};
use crate::solver::marginals::class_totals;
use crate::support::constants::NEGLIGIBLE;
use crate::support::parallel::in_batches;
use crate::support::selection::effective_count;
use crate::support::{Monitor, Result};
use crate::table::sampler::Sampler;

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
        let classify = |rows: &[usize], mut probabilities: Array2<f64>| {
            let (mut shares, mut predicted) =
                (Array1::<f64>::zeros(count), Vec::with_capacity(rows.len()));
            for (k, (&row, mut odds)) in rows.iter().zip(probabilities.rows_mut()).enumerate() {
                // A counted row stands in the sample several times over.
                if k > 0 && rows[k - 1] == row {
                    continue;
                }
                if let Some(class) =
                    known.and_then(|known| known[row]).filter(|&class| (class as usize) < count)
                {
                    odds.fill(0.0);
                    odds[class as usize] = 1.0;
                }
                shares.scaled_add(masses[row], &odds);
                let class = (0..count)
                    .fold(0, |best, class| if odds[class] > odds[best] { class } else { best });
                let top = std::mem::take(&mut odds[class]);
                predicted.push((
                    row,
                    class as u32,
                    top - odds.fold(0.0, |next, &other| other.max(next)),
                ));
            }
            (shares, predicted)
        };
        let batches = in_batches(&others, monitor, |rows| {
            classify(rows, committee.probabilities(&committee.place(target, rows)))
        })?;
        let (mut classes, mut margins, mut shares) =
            (vec![0; masses.len()], vec![0.0; masses.len()], Array1::zeros(count));
        for (of_batch, predicted) in [classify(sampled, probabilities)].into_iter().chain(batches) {
            shares += &of_batch;
            predicted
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
    pub fn shares(&self, are_clear: bool) -> Vec<f64> {
        let (expected, won) = (self.expected.clone(), self.won());
        let half_a_row = 0.5 / effective_count(self.masses);
        let keeps_all =
            won.iter().zip(&expected).all(|(&won, &share)| won > 0.0 || share < half_a_row);
        if are_clear && keeps_all && !differ_clearly(&won, &expected, self.masses) {
            won
        } else {
            expected
        }
    }

    /// Holds each row to its class. Where its share leaves a class too little room, its surest
    /// rows come first, and the transport places the others.
    pub fn hold(&self, layout: &mut Layout, order: &Sampler, sure: f64) {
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
            if room[class as usize] >= layout.b[j] * (1.0 - NEGLIGIBLE) {
                room[class as usize] -= layout.b[j];
                layout.pinned[j] =
                    layout.labels.binary_search(&class).ok().map(|class| class as u32);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solver::marginals::Marginals;

    #[test]
    fn a_class_that_wins_no_row_keeps_its_share_and_the_surest_rows_are_held_first() {
        let margins = (0..10).map(f64::from).collect();
        let posterior = Posterior {
            classes: vec![0; 10],
            expected: vec![0.7, 0.3],
            margins,
            masses: &[0.1; 10],
        };
        let shares = posterior.shares(true);
        assert_eq!(shares, [0.7, 0.3]);
        let mut layout = Layout::new(&Marginals::new(vec![0, 1]), [2, 10], Some(&shares)).unwrap();
        posterior.hold(&mut layout, &Sampler::as_given(10), 1.0);
        assert_eq!(layout.pinned, [vec![None; 3], vec![Some(0); 7]].concat());
    }
}
